"""Models of outputs alone, by stochastic realization (Fazel et al., 2013, section 5)."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxnn.sysid import choice
from jaxnn.sysid.candidates.covariances import cleaned_covariances, sample_covariances
from jaxnn.sysid.candidates.starts import eligible, slowest_pole
from jaxnn.sysid.candidates.subspace import dynamics, markov_subspace, stabilised
from jaxnn.sysid.record.experiments import Record
from jaxnn.sysid.record.sizes import require_memory, sizes, stretch_length, validation_split
from jaxnn.sysid.record.structure import Structure
from jaxnn.sysid.refinement import innovations as kalman
from jaxnn.sysid.refinement.descent import Criterion, Objective, refine
from jaxnn.sysid.refinement.innovations import Innovations
from jaxnn.sysid.search.found import Found, Model, Report
from jaxnn.sysid.shared.forecasting import forecast_gaps
from jaxnn.sysid.shared.options import Options
from jaxnn.sysid.shared.plant import Plant
from jaxnn.sysid.shared.signals import mean_square

_CRITERION = Criterion(0.3)
_PATIENCE = 4


class _Candidate(NamedTuple):
    fit: Innovations
    mu: float
    mu_errors: dict[float, float]
    order: int
    score: float


def search(record: Record, rows: int | None, options: Options, report: Report) -> Found:
    excerpt = record.cut(record.liveliest(stretch_length(record)))
    rows, _, orders = sizes(excerpt, rows, options.order, "classical")
    solves = options.mus is None or bool(options.mus.any())
    require_memory(record, rows, solves, columns=rows * record.y.shape[1])
    if options.rule == "validation":
        split = validation_split(excerpt)
        order = _stages(excerpt, rows, orders, options, lambda share: None, split).model.plant.order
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

    def rounds() -> Iterator[_Candidate]:
        for done, order in enumerate(orders, 1):
            if not (mus := eligible(subspaces, order, orders, options)):
                continue
            fits, errors = {}, {}
            for mu, [(basis, _, _)] in subspaces.items():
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
            report(done / (len(orders) + 1))
            yield _Candidate(fit, mu, errors, order, score)

    best = choice.best(
        choice.searched(rounds(), np.inf if options.rule == "threshold" else _PATIENCE)
    )
    fit = kalman.kalman_gain(best.fit.A, best.fit.C, y)
    closed, K, C, _ = kalman.predictor(fit.A, fit.C, fit.K)
    # Each experiment starts from a state of zero, and the offset is the mean.
    B = np.hstack([K, np.zeros((len(K), len(record.lengths)))])
    plant = Plant(closed, B, C, np.zeros((len(C), len(C) + record.offset)))
    model = Model(Structure((), (), predictor=True), plant, (), _CRITERION)
    return Found(
        record=record,
        model=model,
        witnesses=[(model, 0.0)],
        mu=best.mu,
        mu_errors=best.mu_errors,
        rows=rows,
        cleaned=np.where(np.isnan(record.y), fit.predictions(record.y), record.y),
        values_before=markov_subspace(covariances, rows).values,
        values_after=subspaces[best.mu][0].values,
    )


def _refined(fit: Innovations, y: np.ndarray, limit: float | None) -> Innovations:
    """The least prediction error over A and C too: the predictor is a plant with y as its input."""
    start, drive = kalman.predictor(fit.A, fit.C, fit.K), kalman.from_past(forecast_gaps(y))
    goal = Objective(drive, kalman.countable(y), np.zeros(len(y), int), _CRITERION)
    closed, K, C, _ = refine(goal, start).plant
    A = closed + K @ C if limit is None else stabilised(closed + K @ C, limit)
    return min(fit, kalman.kalman_gain(A, C, y), key=lambda fit: np.log(fit.variances).sum())
