"""Whether inputs answer the outputs, by Granger's test or by the law of a controller."""

import numpy as np
import scipy.special

from jaxnn.sysid.record.experiments import Record
from jaxnn.sysid.shared.forecasting import forecast_gaps
from jaxnn.sysid.shared.signals import NOISE_FLOOR
from jaxnn.sysid.survey.controllers import is_controlled
from jaxnn.sysid.survey.pace import centred, correlation

_LAGS = 4
_OWN_LAGS = 20
_CHANCE = 1e-4
_REWEIGHTINGS = 8
_REGULAR, _LONGEST_PERIOD = 0.8, 300
# An input whose usual surprise is below this share of its steps is held still between them.
_FINEST = 0.01
# One whose surprises are all below this share follows a plan, as a sweep does. The outputs foretell
# it only by remembering more of its past.
_PLANNED = 0.1


def answering(record: Record, known: np.ndarray) -> tuple[bool, ...]:
    """Which inputs follow the outputs. `known` marks the inputs that were measured."""
    (samples, inputs), outputs = record.u.shape, record.y.shape[1]
    own = int(np.clip(samples // (8 * inputs), 1, _OWN_LAGS))
    lags = int(np.clip(samples // (20 * outputs), 1, _LAGS))
    # A filled input has seen the future, and the outputs know more of it than the filling does.
    measured = record.earlier(known, np.arange(own + 1)).all(axis=(1, 2))
    used = (record.ages >= own) & measured
    if used.sum() < 2 * (own * inputs + lags * outputs) + 10:
        return (False,) * inputs

    def past(signal: np.ndarray, count: int) -> np.ndarray:
        return record.earlier(signal, np.arange(1, count + 1)).reshape(samples, -1)[used]

    y, levels = forecast_gaps(record.y), record.levels[used]
    moves = np.diff(record.u, axis=0, prepend=record.u[:1])
    timetables = [_timetable(record, move)[used] for move in moves.T]
    before = np.hstack([past(record.u, own), *timetables, levels])
    return tuple(
        _foretold(u[used], before, past(centred(record, y), lags), _PLANNED * np.std(move[used]))
        or any(is_controlled(record, u, one, used) for one in y.T)
        for u, move in zip(record.u.T, moves.T, strict=True)
    )


def _timetable(record: Record, move: np.ndarray) -> np.ndarray:
    """For an input that switches on or off at a fixed period: the phase, and its move a period ago.

    The outputs would otherwise foretell such an input, merely by telling the time.
    """
    for edges in (1.0 * (move > 0), 1.0 * (move < 0)):
        sums = correlation(edges, edges)[: min(len(move) // 8 + 1, _LONGEST_PERIOD)]
        periods = np.flatnonzero(sums > _REGULAR * sums[0])[1:]
        if periods.size and periods[0] > _LAGS and edges.mean() * periods[0] < 1.1:
            phases = record.ages[:, None] % periods[0] == np.arange(1, periods[0])
            return np.hstack([phases, record.earlier(move, periods[:1])])
    return np.zeros((len(move), 0))


def _foretold(u: np.ndarray, known: np.ndarray, news: np.ndarray, least: float) -> bool:
    """The steps of a set point would drown the feedback between them, so they weigh little.

    An input whose surprises are below `least` follows a plan.
    """
    weights, both = np.ones((len(u), 1)), np.column_stack([u, news])
    for _ in range(_REWEIGHTINGS):
        weighted = known * weights
        gram = weighted.T @ known + 1e-10 * len(u) * np.eye(known.shape[1])
        left = both - known @ np.linalg.solve(gram, weighted.T @ both)
        typical = max(np.median(np.abs(left[:, 0])), _FINEST * np.std(left[:, 0]), 1e-8)
        weights = 1 / (1 + (left[:, :1] / (4 * typical)) ** 2)
    if np.median(np.abs(left[:, 0])) <= max(_FINEST * np.std(left[:, 0]), 1e-8):
        left = both - known @ np.linalg.lstsq(known, both, rcond=1e-10)[0]
        weights = np.full_like(weights, np.mean(left[:, 0] ** 2) > NOISE_FLOOR)
    if np.std(left[:, 0]) < least:
        return False
    scores = left[:, 1:] * left[:, :1] * weights
    explained = scores @ np.linalg.lstsq(scores, np.ones(len(u)), rcond=1e-8)[0]
    return bool(scipy.special.chdtrc(news.shape[1], explained.sum()) < _CHANCE)
