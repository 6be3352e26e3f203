"""Choosing μ and the order from the fitting data alone."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from jaxnn.sysid.noise import NOISE_FLOOR
from jaxnn.sysid.options import Options
from jaxnn.sysid.plant import MAX_RADIUS, Plant, radius
from jaxnn.sysid.record import Record
from jaxnn.sysid.refine import Criterion, Estimate, complete, refine, solve_definite
from jaxnn.sysid.signals import mean_square
from jaxnn.sysid.subspace import Subspace, count_above, dynamics

# Lightly damped plants need a weak penalty, and short or drifting records a strong one.
_SIMULATION = (Criterion(0.3), Criterion(3.0))
_PREDICTION = (Criterion(0.3, coloured=True),)
_CRITERIA = {
    "auto": _SIMULATION + _PREDICTION,
    "simulation": _SIMULATION,
    "prediction": _PREDICTION,
    "none": (Criterion(0.3, max_steps=0),),
}
# However long the record, each further state must lower the error by 1%.
LEAST_COST_OF_A_STATE = 0.01
# The score is not monotone in the order, so the search looks this far beyond the best.
PATIENCE = 4
_MANY_GAPS = 0.1
# A simulation that grows by more than this over the record has no correct digit left.
_MAX_GROWTH = 1e14


class Candidate(NamedTuple):
    plant: Plant
    criterion: Criterion
    mu: float
    mu_errors: dict[float, float]
    score: float
    # The BIC of the one-step prediction error, if the candidate has a model of the noise.
    evidence: float


def choose(
    record: Record,
    subspaces: Mapping[float, list[Subspace]],
    orders: range,
    options: Options,
    tried: Callable[[int], None],
    held_out: Callable[[Plant], float] | None = None,
) -> Candidate:
    """The best model that starts from one of `subspaces`, which are listed by μ.

    `tried` is told how many of `orders` are done. `held_out` replaces the score of the rule.
    """
    drive, found = record.drive(), list[Candidate]()
    # Short runs between gaps hide slow noise, so a noise model would overrate its own accuracy.
    witness_only = options.refine == "auto" and np.isnan(record.y).mean() > _MANY_GAPS
    for done, order in enumerate(orders, 1):
        mus = eligible({mu: both[0] for mu, both in subspaces.items()}, order, orders, options)
        if not mus or not (start := _start(record, subspaces, mus, order, options)):
            continue
        plant, mu, errors = start
        for criterion in _CRITERIA[options.refine]:
            estimate = refine(plant, drive, record.y, criterion, pole_limit(plant, record, options))
            score = held_out(estimate.plant) if held_out else _score(estimate, record, options)
            evidence = _evidence(estimate, record) if criterion.coloured else np.inf
            score = np.inf if np.isnan(score) or (criterion.coloured and witness_only) else score
            found.append(Candidate(estimate.plant, criterion, mu, errors, score, evidence))
        tried(done)
        # A plain method is cheap, and users expect its rule to have seen every order.
        thorough = options.rule == "threshold" or (options.rule and options.refine == "none")
        if not thorough and order >= _best(found, options).plant.order + PATIENCE:
            break
    if not found:
        raise too_unstable()
    return _best(found, options)


def eligible(
    subspaces: Mapping[float, Subspace], order: int, orders: range, options: Options
) -> list[float]:
    """The values of μ that may give this order: all, unless a threshold ties one to each."""
    return [
        mu
        for mu, (_, values) in subspaces.items()
        if options.rule != "threshold"
        or min(count_above(values, options.threshold), orders[-1]) == order
    ]


def fitted(A: np.ndarray, C: np.ndarray, record: Record, options: Options) -> Plant | None:
    """The whole model with this A and C, or None if it is too unstable to simulate."""
    if radius(A) > _MAX_GROWTH ** (1 / len(record.y)):
        return None
    plain = options.refine == "none" and options.method != "auto"
    return complete(A, C, record.drive(), record.y, ridge=0 if plain else 1e-3)


def too_unstable() -> ValueError:
    return ValueError(
        "Every estimate is so unstable that its simulation over the record loses all accuracy. "
        "Enforce stability, or try another order or a shorter record."
    )


def slowest_pole(record: Record, options: Options) -> float | None:
    """A record cannot show a time constant much longer than itself.

    A model without offsets is the exception: it carries the record's mean in a pole at 1.
    """
    if not options.stable:
        return None
    return 1 - max(1 / len(record.y), 1e-5) if record.offset else MAX_RADIUS


def pole_limit(start: Plant, record: Record, options: Options) -> float:
    if options.stable:
        return 1.0
    return max(radius(start.A), 1) * 1e3 ** (1 / len(record.y))


def information_criterion(
    rule: str | None, variances: np.ndarray, entries: int, count: int
) -> float:
    """AIC, or else BIC, of `count` errors, divided by twice their number."""
    charge = 2 if rule == "aic" else np.log(count)
    return float(np.log(variances + NOISE_FLOOR).mean() / 2 + entries * charge / (2 * count))


def _best(found: list[Candidate], options: Options) -> Candidate:
    """Extra states lower the simulation error by imitating coloured noise, but they do not lower
    the prediction error. So by default the order that predicts best is the highest allowed.
    """
    witness = min(found, key=lambda candidate: candidate.evidence)
    if options.rule is None and witness.evidence < np.inf:
        found = [candidate for candidate in found if candidate.plant.order <= witness.plant.order]
    return min(found, key=lambda candidate: candidate.score)


def _start(
    record: Record,
    subspaces: Mapping[float, list[Subspace]],
    mus: list[float],
    order: int,
    options: Options,
) -> tuple[Plant, float, dict[float, float]] | None:
    """The unrefined model of least simulation error, its μ, and the relative error at each μ."""
    drive, limit = record.drive(), slowest_pole(record, options)
    spread = mean_square(record.y - np.ma.masked_invalid(record.y).mean(axis=0).filled(0))
    varies = spread > NOISE_FLOOR**2
    starts, errors = [], dict.fromkeys(subspaces, np.inf)
    for mu, estimates in subspaces.items():
        for basis, _ in estimates:
            plant = fitted(*dynamics(basis, record.y.shape[1], order, limit), record, options)
            if plant is None:
                continue
            misfit = mean_square(record.y - plant.simulate(drive))
            errors[mu] = min(errors[mu], np.sqrt(misfit[varies] / spread[varies]).mean())
            if mu in mus:
                starts.append((np.log(misfit + NOISE_FLOOR).mean(), plant, mu))
    return (*min(starts, key=lambda start: start[0])[1:], errors) if starts else None


def _counts(record: Record) -> tuple[int, int]:
    """The free entries that a state adds, and the samples that are present."""
    entries = record.u.shape[1] + record.y.shape[1] + len(record.lengths)
    return entries, int(np.sum(~np.isnan(record.y)))


def _innovations(estimate: Estimate) -> tuple[np.ndarray, int]:
    """Each output's variance given its noise model, and the entries of those models."""
    models = estimate.noise.outputs
    return np.array([model.innovation for model in models]), sum(model.lags for model in models)


def _score(estimate: Estimate, record: Record, options: Options) -> float:
    (entries, count), order = _counts(record), estimate.plant.order
    if options.rule is not None:
        predicted = options.refine == "prediction"
        variances, lags = _innovations(estimate) if predicted else (estimate.mean_square, 0)
        return information_criterion(options.rule, variances, entries * order + lags, count)
    # What BIC charges beyond the expected error, which like AIC overfits short records.
    cost = max(entries * (np.log(count) - 2) / (2 * count), LEAST_COST_OF_A_STATE)
    return np.log(_expected_error(estimate, record)) + cost * order


def _evidence(estimate: Estimate, record: Record) -> float:
    (entries, count), (variances, lags) = _counts(record), _innovations(estimate)
    return information_criterion("bic", variances, entries * estimate.plant.order + lags, count)


def _probe(record: Record, copies: int) -> Record:
    """An input with the spectrum of the record's, whose channels no longer move together."""
    rng, u = np.random.default_rng(0), record.u
    pieces = [
        np.column_stack([rng.choice([-1, 1]) * np.roll(c, rng.integers(len(u))) for c in u.T])
        for _ in range(copies)
    ]
    lengths = (*record.lengths[:-1], record.lengths[-1] + (copies - 1) * len(u))
    return record._replace(u=np.concatenate(pieces), lengths=lengths)


def _expected_error(estimate: Estimate, record: Record) -> float:
    """Akaike's final prediction error, with the variance of the model measured on a probe.

    Errors on the record, cross-validated or not, cannot expose a model that leans on inputs which
    happened to move together, or on a slow pole that happened to follow a drift. The probe does.
    """
    longest = 4 if radius(estimate.plant.A) < 1 else 1
    probe = _probe(record, int(np.clip(2000 // len(record.u), 1, longest)))
    variance = np.zeros(record.y.shape[1])
    for J in estimate.plant.jacobian(probe.drive()):
        for output, rows in enumerate(J.swapaxes(0, 1)):
            variance[output] += np.trace(solve_definite(estimate.information, rows.T @ rows))
    expected = estimate.mean_square + 2 * np.abs(variance) / len(probe.u)
    return float(np.sqrt(expected + NOISE_FLOOR).mean())
