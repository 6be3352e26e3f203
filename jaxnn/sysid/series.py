"""Models of outputs alone, by stochastic realization (Fazel et al., 2013, section 5)."""

from typing import NamedTuple

import jax
import numpy as np

from jaxnn import problems
from jaxnn.sysid import selection, sweep
from jaxnn.sysid.innovations import Innovations, countable, from_past, kalman_gain, predictor
from jaxnn.sysid.noise import forecast_gaps
from jaxnn.sysid.options import Options
from jaxnn.sysid.plant import Plant
from jaxnn.sysid.realization import markov_subspace
from jaxnn.sysid.record import Record
from jaxnn.sysid.refine import Criterion, refine
from jaxnn.sysid.search import Found, Report, validation_split
from jaxnn.sysid.signals import mean_square
from jaxnn.sysid.sizes import require_memory, sizes, stretch_length
from jaxnn.sysid.subspace import dynamics, stabilised


class _Fit(NamedTuple):
    A: np.ndarray
    C: np.ndarray
    innovations: Innovations

    @property
    def variances(self) -> np.ndarray:
        return np.diag(self.innovations.covariance)

    def predictions(self, y: np.ndarray) -> np.ndarray:
        return predictor(self.A, self.C, self.innovations.K).simulate(from_past(forecast_gaps(y)))


def search(record: Record, rows: int | None, options: Options, report: Report) -> Found:
    excerpt = record.cut(record.liveliest(stretch_length(record)))
    rows, _, orders = sizes(excerpt, rows, options.order, "classical")
    require_memory(record, rows, options.mus, columns=rows * record.y.shape[1])
    if options.rule == "validation":
        order = len(
            _choose(excerpt, rows, orders, options, None, validation_split(excerpt)).plant.A
        )
        orders = range(order, order + 1)
    return _choose(record, rows, orders, options, report, None)


def _choose(
    record: Record, rows: int, orders: range, options: Options, report: Report, split: int | None
) -> Found:
    """With `split`, the samples from there on are only scored."""
    fitted = record.cut(slice(split))
    excerpt = fitted.cut(fitted.liveliest(stretch_length(record)))
    y, limit = excerpt.y, selection.slowest_pole(excerpt, options)
    covariances = _covariances(fitted, 2 * rows - 1)
    cleaned = _cleaned(covariances, len(fitted.y), rows, options)
    subspaces = {mu: markov_subspace(x, rows) for mu, x in cleaned.items()}
    spread, found = mean_square(y), []
    for done, order in enumerate(orders, 1):
        eligible = selection.eligible(subspaces, order, orders, options)
        if not eligible:
            continue
        fits = {}
        for mu, (basis, _) in subspaces.items():
            A, C = dynamics(basis, y.shape[1], order, limit)
            fits[mu] = _Fit(A, C, kalman_gain(A, C, y))
        errors = {
            mu: np.sqrt(fit.variances[spread > 0] / spread[spread > 0]).mean()
            for mu, fit in fits.items()
        }
        mu = min(eligible, key=errors.__getitem__)
        fit = fits[mu] if options.refine == "none" else _refined(fits[mu], y, limit)
        if split is None:
            entries, count = 2 * order * y.shape[1], int(np.sum(~np.isnan(countable(y))))
            score = selection.information_criterion(options.rule, fit.variances, entries, count)
        else:
            error = mean_square((record.y - fit.predictions(record.y))[split:])
            score = np.log(np.sqrt(error).mean()) + selection.LEAST_COST_OF_A_STATE * order
        found.append((score, fit, mu, errors))
        _, fit, mu, errors = min(found, key=lambda candidate: candidate[0])
        if report is not None:
            report(done / (len(orders) + 1))
        if options.rule != "threshold" and order >= len(fit.A) + selection.PATIENCE:
            break
    _, fit, mu, errors = min(found, key=lambda candidate: candidate[0])
    response = fit.predictions(record.y)
    return Found(
        plant=Plant(fit.A, np.zeros((len(fit.A), 1)), fit.C, np.zeros((len(fit.C), 0))),
        innovations=fit.innovations,
        rows=rows,
        mu=mu,
        mu_errors=errors,
        cleaned=record._replace(y=np.where(np.isnan(record.y), response, record.y)),
        response=response,
        outliers=np.zeros(record.y.shape, bool),
        values_before=markov_subspace(covariances, rows).values,
        values_after=subspaces[mu].values,
    )


def _covariances(record: Record, lags: int) -> np.ndarray:
    """E y[t + lag] y[t]ᵀ for lags 1, 2, …, from the pairs that are present."""
    y, seen = np.nan_to_num(record.y), 1.0 - np.isnan(record.y)
    covariances = []
    for lag in range(1, lags + 1):
        inside = record.windows(lag + 1)[:, None]
        pairs = (seen[lag:] * inside).T @ seen[:-lag]
        if not pairs.all():
            raise ValueError(
                f"The outputs have no two samples {lag} apart, which {(lags + 1) // 2} block rows "
                "need. Lower rows, or pass a record with more samples."
            )
        covariances.append((y[lag:] * inside).T @ y[:-lag] / pairs)
    return np.array(covariances)


def _cleaned(
    covariances: np.ndarray, samples: int, rows: int, options: Options
) -> dict[float, np.ndarray]:
    # A sample covariance is wrong by a few times 1 / √samples.
    mus = np.geomspace(0.1, 10, 5) / np.sqrt(samples * rows) if options.mus is None else options.mus
    cleaned = {0.0: covariances} if (mus == 0).any() else {}
    if mus.any():
        with jax.enable_x64(True):
            problem = lambda mu: problems.stochastic_realization(covariances, mu, rows=rows)
            cleaned |= sweep.solve_each(problem, mus[mus > 0], sweep.TIGHT)
    return {mu: x[: len(covariances)] for mu, x in cleaned.items()}


def _refined(fit: _Fit, y: np.ndarray, limit: float | None) -> _Fit:
    """The least prediction error over A and C too: the predictor is a plant with y as its input."""
    start, drive = predictor(fit.A, fit.C, fit.innovations.K), from_past(forecast_gaps(y))
    closed, K, C, _ = refine(start, drive, countable(y), Criterion(0.3)).plant
    A = closed + K @ C if limit is None else stabilised(closed + K @ C, limit)
    refined = _Fit(A, C, kalman_gain(A, C, y))
    return min(fit, refined, key=lambda fit: np.log(fit.variances).sum())
