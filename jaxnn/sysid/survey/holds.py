"""Readings that were not measured: held by a slow or stuck sensor, or filled in by a historian.

Taken as measured, such readings add a delay and bend the dynamics. Rounding repeats readings too,
but it also leaves many steps of one digit, and a signal comes to rest by such a step.
"""

import numpy as np

from jaxnn.sysid.record.experiments import Record
from jaxnn.sysid.shared.signals import Standardised, forward_filled
from jaxnn.sysid.survey.pace import correlation

# Fewer stale readings do no harm, and fewer fresh ones give no model.
_LEAST_SHARE, _LEAST_STALE, _LEAST_FRESH = 0.02, 10, 20
# A step below this share of the range counts as small, however fine the digits are.
_FINEST = 1e-4
# If no step is below this share of the usual one, readings are kept within a band. They are then
# near enough, unless it is wider than the second share of the output's deviation.
_DEAD_BAND, _WIDE_BAND = 0.25, 0.3
_LEAST_STRAIGHT, _LEAST_CORNERS = 0.25, 12
_TOGETHER = 0.9
_NEARBY_LAGS = np.arange(-6, 7)


def stale(record: Record) -> np.ndarray:
    """The repeated readings of each output that is held."""
    steps = steps_of(record, record.y)
    repeats = steps == 0
    for y, own, marked in zip(record.y.T, steps.T, repeats.T, strict=True):
        is_held = _is_held(y, own)
        marked &= is_held and not (
            _follows_inputs(record, own) or _moves_with_an_input(record, own)
        )
    return repeats


def straight(record: Record) -> np.ndarray:
    """The readings of each output that lie on lines between fewer real ones."""
    steps = steps_of(record, record.y)
    bends = np.abs(np.diff(steps, axis=0, append=np.nan))
    marked = np.zeros(steps.shape, bool)
    for channel, (y, own, bend) in enumerate(zip(record.y.T, steps.T, bends.T, strict=True)):
        if len(levels := np.unique(y[~np.isnan(y)])) < _LEAST_FRESH:
            continue
        small = _within_rounding(y, levels)
        is_sloping = (bend <= small) & (np.abs(own) > small)
        corners, slight = np.sum(bend > 4 * small), np.sum((bend > small) & (bend <= 4 * small))
        # A smooth curve has bends of every size.
        is_cornered = corners >= max(_LEAST_CORNERS, 3 * slight)
        is_drawn = is_cornered and is_sloping.mean() >= _LEAST_STRAIGHT
        if is_drawn and not _follows_inputs(record, own):
            marked[:, channel] = bend <= small
    return marked


def steps_of(record: Record, signals: np.ndarray) -> np.ndarray:
    steps = np.diff(signals, axis=0, prepend=np.nan)
    steps[record.starts] = np.nan
    return steps


def _is_held(y: np.ndarray, steps: np.ndarray) -> bool:
    repeats, levels = steps == 0, np.unique(y[~np.isnan(y)])
    if not repeats.any() or len(levels) < _LEAST_FRESH:
        return False
    small = _within_rounding(y, levels)
    entries = np.maximum.accumulate(np.where(repeats, 0, np.arange(len(y))))
    # A plant can really stop short at a limit, or at zero.
    abrupt = repeats & (np.abs(steps[entries]) > small) & ~np.isin(y, [0, levels[0], levels[-1]])
    chances, moves = np.sum(~repeats & (np.abs(steps) <= small)), np.abs(steps[np.abs(steps) > 0])
    if not chances and moves.size and moves.min() > _DEAD_BAND * np.median(moves):
        return bool(moves.min() > _WIDE_BAND * np.nanstd(y) and abrupt.sum() >= _LEAST_STALE)
    return abrupt.sum() >= max(_LEAST_STALE, _LEAST_SHARE * len(y), 2 * chances, repeats.sum() / 2)


def _within_rounding(y: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """At each reading, the largest change that may be only rounding."""
    return 2.5 * np.interp(y, levels, _last_digits(levels))


def _last_digits(levels: np.ndarray) -> np.ndarray:
    """The resolution at each level. In text with a fixed number of digits it grows by decades."""
    floor = _FINEST * np.ptp(levels)
    decades = np.unique(np.log10(np.abs(levels) + floor) // 1, return_inverse=True)[1]
    finest = np.full(decades.max() + 1, np.ptp(levels))
    np.minimum.at(finest, np.minimum(decades[:-1], decades[1:]), np.diff(levels))
    return np.maximum(finest[decades], floor)


def _moves_with_an_input(record: Record, steps: np.ndarray) -> bool:
    """Whether the output moves just when an input has stepped, or has been on, a fixed time before.

    It then really rests in between, as a dosed level does. Steps at the same sample are a logger's.
    """
    moves, u = np.nan_to_num(steps) != 0, np.nan_to_num(forward_filled(record.u))
    switches, is_on = np.diff(u, axis=0, prepend=u[:1]) != 0, u != 0

    def at_each_lag(events: np.ndarray) -> np.ndarray:
        shared = correlation(1.0 * moves[:, None], 1.0 * events)[: len(u) // 3]
        return shared > _TOGETHER * np.maximum(moves.sum(), events.sum(axis=0))

    after_steps = at_each_lag(switches)
    is_on = np.c_[is_on, is_on.any(axis=1)]
    while_on = at_each_lag(is_on) & (is_on.mean(axis=0) < _TOGETHER)
    return bool(np.any(after_steps & ~after_steps[0]) or while_on.any())


def _follows_inputs(record: Record, steps: np.ndarray) -> bool:
    """Whether the inputs explain the steps, as those of a gain or an integrator without noise."""
    u = Standardised.of(np.nan_to_num(forward_filled(record.u))).values
    is_seen, steps = ~np.isnan(steps), np.nan_to_num(steps)
    jumps, bends = (np.diff(each, axis=0, prepend=each[:1]) for each in (u, steps[:, None]))
    # An integrator bends where its input jumps, and a gain where its input bends.
    causes = jumps, np.diff(jumps, axis=0, prepend=jumps[:1])
    lags = [np.abs(correlation(bends, own)[: len(u) // 3]).argmax(axis=0) for own in causes]
    near = np.maximum(np.hstack([own[:, None] + _NEARBY_LAGS for own in lags]), 0)
    blocks = [record.earlier(*each) for each in zip(u.T, near, strict=True)]
    known = is_seen & (record.ages > near.max())  # Earlier steps answer inputs before the record.
    table, steps = np.hstack([*blocks, record.levels])[known], steps[known]
    left = steps - table @ np.linalg.lstsq(table, steps)[0]
    return bool(np.linalg.norm(left) < 0.2 * np.linalg.norm(steps))
