"""Whether a fit has left a steady cycle to its noise, such as a daily one."""

import numpy as np

from jaxnn.sysid.refinement.descent import Estimate
from jaxnn.sysid.refinement.noise import Arma
from jaxnn.sysid.shared.plant import ringing
from jaxnn.sysid.shared.signals import NOISE_FLOOR

_LEAST_SHARE = 0.7
# With fewer periods in the record, it could as well be a drift or a slow mode.
_FEWEST_PERIODS = 2.5
# A pole of the plant within this share of its frequency makes it a resonance that was fitted badly.
_NEAR = 0.2
# So that no frequency falls between the transform's.
_PADDING = 8


def has_a_cycle(estimate: Estimate) -> bool:
    """Some output's noise rings where the plant does not, and its error is mostly one sinusoid."""
    experiment, point = estimate.objective.experiment, estimate.point
    longest, own = np.bincount(experiment).max(), np.linalg.eigvals(point.plant.A)

    def rings_alone(noise: Arma) -> bool:
        poles = np.roots(noise.polynomials[0])
        return any(
            np.angle(pole) * longest > 2 * np.pi * _FEWEST_PERIODS
            and np.all(np.abs(own - pole) > _NEAR * np.angle(pole))
            for pole in poles[ringing(poles, longest)]
        )

    return any(
        rings_alone(noise) and _share_of_a_sinusoid(error, experiment) > _LEAST_SHARE
        for noise, error in zip(point.noise, point.error.T, strict=True)
    )


def _share_of_a_sinusoid(error: np.ndarray, experiment: np.ndarray) -> float:
    explained, total = 0.0, NOISE_FLOOR
    for own in np.split(error, np.flatnonzero(np.diff(experiment)) + 1):
        if count := np.count_nonzero(~np.isnan(own)):
            centred = np.nan_to_num(own - np.nanmean(own))
            explained += 2 * np.abs(np.fft.rfft(centred, _PADDING * len(own))).max() ** 2 / count
            total += centred @ centred
    return explained / total
