"""Whether an input obeys a PID law in an output.

Granger's test is blind to that, since the input's past then gives the output's away. A plant with a
direct term obeys a like law, but only as closely as its noise allows, and in its largest moves too.
"""

import numpy as np

from jaxnn.sysid.record.experiments import Record
from jaxnn.sysid.shared.signals import NOISE_FLOOR

# The share of an input's moves that an exact law may leave, and one that only its kicks break.
_EXACT, _LOOSE = 2e-3, 0.3
_OWN_LAGS, _REWEIGHTINGS = 6, 12
# In usual errors of the law: a change of the set point, and the least action on the level.
_KICK, _SIGNIFICANT = 6, 4
_MOST_KICKS = 0.1
# The quantile that is a usual size. It is above the median, as a rounded input often stands still.
_USUAL = 0.7
# An input whose usual move is below this share of their deviation is held between steps.
_STILL = 0.05
_LEAST_LEVELS = 10


def is_controlled(record: Record, u: np.ndarray, y: np.ndarray, used: np.ndarray) -> bool:
    """`y` has no gaps. Only the samples that are `used` count."""
    moves = -np.diff(record.earlier(u, np.arange(_OWN_LAGS + 2)))
    table = np.hstack([moves[:, :1], record.earlier(y, np.arange(3)), moves[:, 1:2]])
    changes = np.diff(table, axis=0, prepend=table[:1])
    kicks = _kicks(changes, used)
    steady = used & ~kicks
    if np.quantile(np.abs(moves[steady, 0]), _USUAL) <= _STILL * np.std(moves[steady, 0]):
        return False
    # The set point is the law's constant, so each of its values gets another.
    stretch = np.unique((np.cumsum(kicks) + record.experiment)[steady], return_inverse=True)[1]
    rows = np.hstack([table, moves[:, 1:]])[steady]
    means = np.array([np.bincount(stretch, own) for own in rows.T]) / np.bincount(stretch)
    move, columns, past = np.hsplit(rows - means.T[stretch], [1, table.shape[1]])
    inverse = np.linalg.pinv(columns, rcond=1e-6)
    taps = inverse @ move[:, 0]
    left = np.var(move[:, 0] - columns @ taps)
    # A sinusoid obeys any law, but its own past foretells it as well.
    alone = np.var(move - past @ np.linalg.lstsq(past, move)[0])
    if left >= _LOOSE * alone - NOISE_FLOOR:
        return False

    jumps, unexplained = np.abs(moves[:, 0]), np.abs(changes @ np.r_[1, -taps])
    # A jump that breaks the law is a set point's, unless the output jumps with it.
    large = used & (jumps > _KICK * np.quantile(jumps[steady], _USUAL))
    if large.any() and kicks.any():
        return bool(np.median(unexplained[large] / jumps[large]) > 0.5)
    doubt = _SIGNIFICANT * np.sqrt(left) * np.linalg.norm(inverse[:3].sum(axis=0))
    integrates = abs(taps[:3].sum()) > max(_EXACT * np.abs(taps[:3]).sum(), doubt)
    in_u = np.diff(np.r_[0, 1, -taps[3], 0])
    rounding = (_digit(u) ** 2 * in_u @ in_u + _digit(y) ** 2 * taps[:3] @ taps[:3]) / 12
    # Where all surprises may be rounding, it excuses nothing.
    excused = 1.5 * rounding * (rounding < _LOOSE * alone)
    return bool(integrates and left < _EXACT * alone + excused)


def _kicks(changes: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Where the first column breaks its law in the others. In changes, no set point is needed."""
    target, columns = changes[used, 0], changes[used, 1:]
    error, kicks = target, np.zeros(len(changes), bool)
    for _ in range(_REWEIGHTINGS):
        usual = max(np.quantile(np.abs(error), _USUAL), 1e-3 * np.std(target), 1e-8)
        weights = 1 / (1 + (error / (2 * usual)) ** 2)
        error = target - columns @ np.linalg.lstsq(columns * weights[:, None], target * weights)[0]
    kicks[used] = np.abs(error) > _KICK * usual
    return kicks & (kicks.mean() <= _MOST_KICKS)


def _digit(signal: np.ndarray) -> float:
    """The least distance between readings, unless they are the few levels of a test."""
    gaps = np.diff(np.unique(signal))
    return float(gaps.min()) if gaps.size >= _LEAST_LEVELS else 0.0
