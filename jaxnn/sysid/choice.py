"""Stage 4: choosing μ and the order from the fitting data alone."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from jaxnn.sysid.candidates.starts import Start, too_unstable
from jaxnn.sysid.record.experiments import Record
from jaxnn.sysid.refinement.descent import Criterion, Estimate, solve_definite
from jaxnn.sysid.refinement.innovations import Innovations
from jaxnn.sysid.shared.options import Options
from jaxnn.sysid.shared.plant import Plant, radius
from jaxnn.sysid.shared.signals import NOISE_FLOOR

# However long the record, each further state must lower the error by 1%.
LEAST_COST_OF_A_STATE = 0.01
# The score is not monotone in the order, so the search looks this far beyond the best.
_PATIENCE = 4
_MANY_GAPS = 0.1

# Told the share of the work that is done.
Report = Callable[[float], None] | None


class Candidate(NamedTuple):
    plant: Plant
    mu: float
    mu_errors: dict[float, float]
    criterion: Criterion
    score: float
    # The BIC of the one-step prediction error, if the candidate has a model of the noise.
    evidence: float = np.inf


class Found(NamedTuple):
    """The chosen model and the evidence for it, in standardised units."""

    best: Candidate
    innovations: Innovations
    rows: int
    cleaned: Record
    response: np.ndarray
    outliers: np.ndarray
    values_before: np.ndarray
    values_after: np.ndarray


def choose(rounds: Iterable[list[Candidate]], options: Options, plain: bool) -> Candidate:
    """The best of `rounds`, which are of rising order and are drawn only while it may improve.

    A `plain` method is cheap, and its rule is expected to see them all.
    """
    thorough, found = options.rule == "threshold" or (options.rule and plain), []
    for candidates in rounds:
        found += candidates
        if not thorough and found[-1].plant.order >= _best(found, options).plant.order + _PATIENCE:
            break
    if not found:
        raise too_unstable()
    return _best(found, options)


def scored(
    start: Start,
    estimate: Estimate,
    record: Record,
    options: Options,
    held_out: Callable[[Plant], float] | None,
) -> Candidate:
    """A refinement of `start` with its scores. `held_out` replaces the score of the rule."""
    plant, coloured = estimate.plant, estimate.criterion.coloured
    # The free entries that a state adds, and the samples that are present.
    entries = record.u.shape[1] + record.y.shape[1] + len(record.lengths)
    count = int(np.sum(~np.isnan(record.y)))

    def by_rule(rule: str, predicted: bool) -> float:
        variances, lags = estimate.mean_square, 0
        if predicted:
            variances = np.array([model.innovation for model in estimate.noise.outputs])
            lags = sum(model.lags for model in estimate.noise.outputs)
        return information_criterion(rule, variances, entries * plant.order + lags, count)

    # Short runs between gaps hide slow noise, so a noise model would overrate its own accuracy.
    if coloured and options.refine == "auto" and np.isnan(record.y).mean() > _MANY_GAPS:
        score = np.inf
    elif held_out is not None:
        score = held_out(plant)
    elif options.rule is not None:
        score = by_rule(options.rule, options.refine == "prediction")
    else:
        # What BIC charges beyond the expected error, which like AIC overfits short records.
        cost = max(entries * (np.log(count) - 2) / (2 * count), LEAST_COST_OF_A_STATE)
        score = np.log(_expected_error(estimate, record)) + cost * plant.order
    score = np.inf if np.isnan(score) else score
    evidence = by_rule("bic", predicted=True) if coloured else np.inf
    return Candidate(plant, *start[1:], estimate.criterion, score, evidence)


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
