"""The outputs that a model shows to be wild."""

import numpy as np

from jaxnn.sysid import choice
from jaxnn.sysid.record.experiments import Record
from jaxnn.sysid.search.found import Model, response
from jaxnn.sysid.search.orders import Fit
from jaxnn.sysid.search.views import search_views
from jaxnn.sysid.shared.options import Options
from jaxnn.sysid.shared.signals import NOISE_FLOOR, mean_square
from jaxnn.sysid.survey import spikes

# An outlier is this many standard deviations from the model, as the median error measures them.
_OUTLIER_DISTANCE = 4.5
_MEDIAN_TO_DEVIATION = 1.4826


def spikes_shown(record: Record, suspects: np.ndarray, fit: Fit) -> tuple[np.ndarray, bool]:
    """The spikes that a model shows, and whether new ones were large enough to mislead it."""
    model = Model.of(fit.predicting)
    if model.structure.predictor:
        return suspects, False
    errors = record.y - response(record, model)
    excess = spikes.isolated(record, errors, spikes.least_size(record))
    wild = (excess != 0) | (suspects & np.isnan(errors))
    steps = np.diff(np.where(wild, np.nan, errors), axis=0)
    return wild, bool(np.any(mean_square(excess * ~suspects) > mean_square(steps) / 2))


def far_samples(record: Record, smoothed: np.ndarray) -> np.ndarray:
    """The samples far from a model that is fitted to `smoothed`, then to the samples near that."""
    options, feedback = Options(mus=np.zeros(1)), (False,) * record.u.shape[1]
    target = np.where(np.isnan(record.y), np.nan, smoothed)
    for _ in range(2):
        whole = record._replace(y=target, bounds=None)
        best = choice.best(search_views(whole, None, options, feedback, lambda share: None)[1])
        error = record.y - response(record, Model.of(best.simulating))
        distance = np.abs(error - np.nanmedian(error, axis=0))
        deviation = _MEDIAN_TO_DEVIATION * np.nanmedian(distance, axis=0) + np.sqrt(NOISE_FLOOR)
        far = distance > _OUTLIER_DISTANCE * deviation
        target = np.where(far, np.nan, record.y)
    return far
