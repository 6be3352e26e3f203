"""Choosing μ and the order from the fitting data alone."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from jaxnn.sysid.plant import Plant
from jaxnn.sysid.refine import NOISE_FLOOR, Estimate, complete, refine, solve_definite
from jaxnn.sysid.subspace import dynamics, observability

# Lightly damped plants need a weak penalty, and short or drifting records a strong one.
_PENALTIES = (0.3, 3.0)
# However long the record, each further state must lower the expected error by 1%.
_LEAST_COST_OF_A_STATE = 0.01
# The score is not monotone in the order, so the search looks this far beyond the best.
_PATIENCE = 4


class Choice(NamedTuple):
    plant: Plant
    mu: float
    score: float


def choose(
    u: np.ndarray,
    y: np.ndarray,
    cleaned: Mapping[float, np.ndarray],
    rows: int,
    orders: range,
    tried: Callable[[int], None],
) -> Choice:
    """The model with the lowest expected error, given the cleaned outputs for each μ.

    `tried` is told how many of `orders` are done.
    """
    bases = [
        (mu, observability(u, x, rows, past))
        for mu, x in cleaned.items()
        for past in _pasts(u, y, rows, orders[-1])
    ]
    probe, state_cost = _probe(u), _cost_of_a_state(u, y)
    choices = []
    for done, order in enumerate(orders, 1):
        start, mu = _best_start(u, y, bases, order)
        for penalty in _PENALTIES:
            estimate = refine(start, u, y, penalty)
            score = np.log(_expected_error(estimate, probe)) + state_cost * order
            choices.append(Choice(estimate.plant, mu, score))
        tried(done)
        best = min(choices, key=lambda choice: choice.score)
        if order >= best.plant.order + _PATIENCE:
            break
    return best


def _cost_of_a_state(u: np.ndarray, y: np.ndarray) -> float:
    """What BIC charges beyond the expected error, which like AIC overfits short records."""
    entries, present = u.shape[1] + y.shape[1] + 1, np.sum(~np.isnan(y))
    return max(float(entries * (np.log(present) - 2) / (2 * present)), _LEAST_COST_OF_A_STATE)


def _pasts(u: np.ndarray, y: np.ndarray, rows: int, order: int) -> list[int]:
    """No instruments, and also half a window of them if the record has room."""
    past = rows // 2
    spare = len(u) - (rows + past) - rows * u.shape[1]
    return [0, past] if spare > max(order, past * (u.shape[1] + y.shape[1])) else [0]


def _best_start(
    u: np.ndarray, y: np.ndarray, bases: list[tuple[float, np.ndarray]], order: int
) -> tuple[Plant, float]:
    # A record cannot show a time constant much longer than itself.
    slowest = 1 - max(1 / len(u), 1e-5)
    starts = [(*complete(*dynamics(G, y.shape[1], order, slowest), u, y), mu) for mu, G in bases]
    plant, _, mu = min(starts, key=lambda start: start[1])
    return plant, mu


def _probe(u: np.ndarray) -> np.ndarray:
    """A longer input with the spectrum of u, whose channels no longer move together."""
    rng = np.random.default_rng(0)
    pieces = [
        np.column_stack([rng.choice([-1, 1]) * np.roll(c, rng.integers(len(u))) for c in u.T])
        for _ in range(int(np.clip(2000 // len(u), 1, 4)))
    ]
    return np.concatenate(pieces)


def _expected_error(estimate: Estimate, probe: np.ndarray) -> float:
    """Akaike's final prediction error, with the variance of the model measured on the probe.

    Errors on the record, cross-validated or not, cannot expose a model that leans on inputs which
    happened to move together, or on a slow pole that happened to follow a drift. The probe does.
    """
    J = estimate.plant.jacobian(probe)
    variance = [
        np.trace(solve_definite(estimate.information, output.T @ output)) / len(probe)
        for output in J.swapaxes(0, 1)
    ]
    return float(np.sqrt(estimate.mean_square + 2 * np.abs(variance) + NOISE_FLOOR).mean())
