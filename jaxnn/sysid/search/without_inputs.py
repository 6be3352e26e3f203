"""Models of outputs alone, by stochastic realization (Fazel et al., 2013, section 5)."""

from collections.abc import Iterator

import numpy as np

from jaxnn.sysid import choice
from jaxnn.sysid.candidates.covariances import cleaned_covariances, sample_covariances
from jaxnn.sysid.candidates.starts import eligible, slowest_pole
from jaxnn.sysid.candidates.subspace import dynamics, markov_subspace, stabilised
from jaxnn.sysid.choice import Candidate, Found, Report
from jaxnn.sysid.record.experiments import Record
from jaxnn.sysid.record.sizes import require_memory, sizes, stretch_length, validation_split
from jaxnn.sysid.refinement import innovations as kalman
from jaxnn.sysid.refinement.descent import Criterion, refine
from jaxnn.sysid.refinement.innovations import Innovations
from jaxnn.sysid.refinement.noise import forecast_gaps
from jaxnn.sysid.shared.options import Options
from jaxnn.sysid.shared.plant import Plant
from jaxnn.sysid.shared.signals import mean_square

_CRITERION = Criterion(0.3)


def search(record: Record, rows: int | None, options: Options, report: Report) -> Found:
    excerpt = record.cut(record.liveliest(stretch_length(record)))
    rows, _, orders = sizes(excerpt, rows, options.order, "classical")
    require_memory(record, rows, options.mus, columns=rows * record.y.shape[1])
    if options.rule == "validation":
        split = validation_split(excerpt)
        order = _stages(excerpt, rows, orders, options, None, split).best.plant.order
        orders = range(order, order + 1)
    return _stages(record, rows, orders, options, report, None)


def _stages(
    record: Record, rows: int, orders: range, options: Options, report: Report, split: int | None
) -> Found:
    """Candidates, refinement and choice. With `split`, samples from there on are only scored."""
    fitted = record.cut(slice(split))
    excerpt = fitted.cut(fitted.liveliest(stretch_length(record)))
    y, limit, spread = excerpt.y, slowest_pole(excerpt, options), mean_square(excerpt.y)
    covariances = sample_covariances(fitted, 2 * rows - 1)
    cleaned = cleaned_covariances(covariances, len(fitted.y), rows, options.mus)
    subspaces = {mu: [markov_subspace(x, rows)] for mu, x in cleaned.items()}

    def rounds() -> Iterator[list[Candidate]]:
        for done, order in enumerate(orders, 1):
            if not (mus := eligible(subspaces, order, orders, options)):
                continue
            fits, errors = {}, {}
            for mu, [(basis, _)] in subspaces.items():
                fits[mu] = kalman.kalman_gain(*dynamics(basis, y.shape[1], order, limit), y)
                errors[mu] = np.sqrt(fits[mu].variances[spread > 0] / spread[spread > 0]).mean()
            mu = min(mus, key=errors.__getitem__)
            fit = fits[mu] if options.refine == "none" else _refined(fits[mu], y, limit)
            if split is None:
                entries, count = 2 * order * y.shape[1], int(np.sum(~np.isnan(kalman.countable(y))))
                score = choice.information_criterion(options.rule, fit.variances, entries, count)
            else:
                error = mean_square((record.y - fit.predictions(record.y))[split:])
                score = np.log(np.sqrt(error).mean()) + choice.LEAST_COST_OF_A_STATE * order
            plant = Plant(fit.A, np.zeros((order, 1)), fit.C, np.zeros((len(fit.C), 0)))
            if report is not None:
                report(done / (len(orders) + 1))
            yield [Candidate(plant, mu, errors, _CRITERION, score)]

    best = choice.choose(rounds(), options, plain=False)
    fit = kalman.kalman_gain(best.plant.A, best.plant.C, y)
    response = fit.predictions(record.y)
    return Found(
        best=best,
        innovations=fit,
        rows=rows,
        cleaned=record._replace(y=np.where(np.isnan(record.y), response, record.y)),
        response=response,
        outliers=np.zeros(record.y.shape, bool),
        values_before=markov_subspace(covariances, rows).values,
        values_after=subspaces[best.mu][0].values,
    )


def _refined(fit: Innovations, y: np.ndarray, limit: float | None) -> Innovations:
    """The least prediction error over A and C too: the predictor is a plant with y as its input."""
    start, drive = kalman.predictor(fit.A, fit.C, fit.K), kalman.from_past(forecast_gaps(y))
    closed, K, C, _ = refine(start, drive, kalman.countable(y), _CRITERION).plant
    A = closed + K @ C if limit is None else stabilised(closed + K @ C, limit)
    return min(fit, kalman.kalman_gain(A, C, y), key=lambda fit: np.log(fit.variances).sum())
