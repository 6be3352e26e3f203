"""Scores of models, from the fitting data alone, and the choice of an order."""

from collections.abc import Iterable, Sequence
from typing import Protocol, TypeVar

import numpy as np

from jaxnn.sysid.candidates.starts import too_unstable
from jaxnn.sysid.record.experiments import Record
from jaxnn.sysid.refinement.noise import of_each
from jaxnn.sysid.refinement.timing import Timed, charge, drift
from jaxnn.sysid.shared.plant import radius
from jaxnn.sysid.shared.signals import NOISE_FLOOR

# However long the record, each further state must lower the simulation error by 1%,
LEAST_COST_OF_A_STATE = 0.01
# or the prediction error, which changes less, by this much.
_LEAST_COST_IN_PREDICTION = 0.003
# A model's weight falls by e when its expected error rises by this share.
_TOLERANCE = 0.25
# Real inputs stray much further from the record's than the probe does.
VARIANCE_WEIGHT = 10


class Scored(Protocol):
    @property
    def order(self) -> int: ...
    @property
    def score(self) -> float: ...


S = TypeVar("S", bound=Scored)


def searched(rising: Iterable[S], patience: float) -> list[S]:
    """Models of rising order, drawn until they are `patience` orders beyond the best."""
    found: list[S] = []
    for model in rising:
        found.append(model)
        if model.order >= best(found).order + patience:
            break
    if not found:
        raise too_unstable()
    return found


def best(found: Iterable[S]) -> S:
    return min(found, key=lambda model: np.nan_to_num(model.score, nan=np.inf))


def information_criterion(
    rule: str | None, variances: np.ndarray, entries: int, count: int
) -> float:
    """AIC, or else BIC, of `count` errors, divided by twice their number."""
    cost = 2 if rule == "aic" else np.log(count)
    return float(np.log(variances + NOISE_FLOOR).mean() / 2 + entries * cost / (2 * count))


def entries_of_a_state(record: Record, timed: Timed) -> int:
    """Those that a change of basis cannot remove."""
    unused = timed.structure.push + timed.structure.starts_at_rest(record)
    return timed.estimate.plant.B.shape[1] - unused + record.y.shape[1]


def evidence(record: Record, timed: Timed, like: Timed | None = None) -> float:
    """Half the BIC of the one-step prediction, with the degrees of its noise or of `like`'s."""
    estimate, counts = timed.estimate, timed.estimate.objective.counts
    experiment = estimate.objective.experiment
    noises = of_each(estimate.point.error, experiment, (like or timed).estimate.point.noise)
    each = np.log(counts.sum()) / 2
    state = max(entries_of_a_state(record, timed) * each, _LEAST_COST_IN_PREDICTION * counts.sum())
    sizes = state * estimate.plant.order + charge(timed.structure, estimate.objective)
    # As in the corrected AIC, parameters cost more where there are few samples to each.
    sizes /= max(1 - 1.5 * sizes / each / counts.sum(), 0.1)
    return sum(noise.evidence for noise in noises) + sizes


def weights(
    record: Record,
    models: Sequence[Timed],
    evidences: Sequence[float],
    expected: np.ndarray,
    power: float,
) -> np.ndarray:
    """Each model's share of each output of an average.

    The evidence alone is too sure of itself on a real plant, which is in no class of models. So it
    counts by a power, not an exponential, beside each output's `expected` variance in simulation.
    """
    orders = np.array([model.estimate.plant.order for model in models])
    count = models[0].estimate.objective.counts.sum()
    costs = orders * entries_of_a_state(record, models[0]) * np.log(count) / count
    logs = -power * np.log1p(np.subtract(evidences, min(evidences))) - costs / _TOLERANCE
    # A state beyond the likeliest order may lower the simulation error by imitating the noise.
    logs -= np.maximum(orders - orders[np.argmin(evidences)], 0)
    return shares(expected, logs[:, None])


def shares(expected: np.ndarray, logs: np.ndarray | float = 0.0) -> np.ndarray:
    """Of models with these expected variances, (models, outputs), and logarithms of a prior."""
    logs = logs - np.log(expected) / (2 * _TOLERANCE)
    sizes = np.exp(logs - np.max(logs, axis=0))
    return sizes / sizes.sum(axis=0)


def expected_variances(record: Record, timed: Timed, weight: float = 2) -> np.ndarray:
    """Akaike's final prediction error, with the variance of the model measured on a probe.

    Errors on the record, cross-validated or not, cannot expose a model that leans on inputs which
    happened to move together, or on a slow pole that happened to follow a drift. The probe does.
    """
    plant, covariance = timed.estimate.plant, timed.estimate.covariance()
    longest = 4 if radius(plant.A) < 1 else 1
    probed = probe(timed.structure.applied(record), int(np.clip(2000 // len(record.u), 1, longest)))
    variance = np.zeros(record.y.shape[1])
    for J in plant.jacobian(probed.drive()):
        variance += [np.vdot(covariance, rows.T @ rows) for rows in J.swapaxes(0, 1)]
    residual = timed.estimate.mean_square + drift(timed)
    return residual + weight * np.abs(variance) / len(probed.u) + NOISE_FLOOR


def probe(record: Record, copies: int) -> Record:
    """An input with the spectrum of the record's, whose channels no longer move together."""
    rng, u = np.random.default_rng(0), record.u
    pieces = [
        np.column_stack([rng.choice([-1, 1]) * np.roll(c, rng.integers(len(u))) for c in u.T])
        for _ in range(copies)
    ]
    lengths = (*record.lengths[:-1], record.lengths[-1] + (copies - 1) * len(u))
    outputs = np.zeros((copies * len(u), record.y.shape[1]))
    return record._replace(u=np.concatenate(pieces), y=outputs, lengths=lengths, bounds=None)
