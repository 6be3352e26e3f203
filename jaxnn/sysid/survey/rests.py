"""Stretches in which a noisy log stands still: a frozen logger, a shutdown, a sensor's limit."""

import numpy as np

from jaxnn.sysid.record.experiments import Record
from jaxnn.sysid.survey.holds import steps_of
from jaxnn.sysid.survey.spikes import runs

_LONG_RUN, _LEAST_MOVING, _LEAST_LEVELS = 10, 40, 20
_LEAST_SHARE, _LEAST_PILE = 0.02, 10
# Noise about a level at the limit touches it for two samples on average.
_STAY = 4


def frozen(record: Record) -> np.ndarray:
    """The rows in which no channel moves, and a noisy output stops where nothing could hold it."""
    rows, (spans, is_noisy) = np.zeros(len(record.y), bool), _standstills(record)
    if not spans:
        return rows
    steps = steps_of(record, record.y)
    sizes = np.abs(np.nan_to_num(steps))
    usual = np.ma.median(np.ma.masked_equal(sizes, 0), axis=0).filled(0)
    limits = [np.zeros_like(record.y[0]), np.nanmin(record.y, axis=0), np.nanmax(record.y, axis=0)]
    for run in spans:
        stops_short = sizes[max(run.start - 3, 0) : run.start].max(axis=0) > 0.2 * usual
        is_inside = (record.y[run.start] != limits).all(axis=0)
        # An output that stays when an input moves on is stuck by itself.
        after = steps[run.stop :][:_LONG_RUN]
        resumes = (after != 0).any(axis=0) | (len(after) < _LONG_RUN)
        rows[run] = np.any(is_noisy & stops_short & is_inside & resumes)
    return rows


def switched_off(record: Record) -> np.ndarray:
    """The rows in which no channel moves, after an input and a noisy output fell at once."""
    rows, (spans, is_noisy) = np.zeros(len(record.y), bool), _standstills(record)
    for run in spans:
        entry = max(run.start - 1, 1)
        u_falls, y_falls = (own[entry] < own[entry - 1] for own in (abs(record.u), abs(record.y)))
        rows[entry : run.stop] = u_falls.any() and np.any(y_falls & is_noisy)
    return rows


def at_limits(record: Record) -> np.ndarray:
    """The readings that pile up at an output's least or largest value, as at the end of a range."""
    repeats, marked = steps_of(record, record.y) == 0, np.zeros(record.y.shape, bool)
    for y, repeated, own in zip(record.y.T, repeats.T, marked.T, strict=True):
        levels = np.unique(y[~np.isnan(y)])
        for limit in levels[[0, -1]] if len(levels) >= _LEAST_LEVELS else ():
            there, elsewhere = y == limit, repeated & ~np.isin(y, levels[[0, -1]])
            stays = there.sum() >= _STAY * np.sum(there & ~repeated)
            is_pile = there.sum() >= max(_LEAST_PILE, _LEAST_SHARE * len(y))
            if stays and is_pile and elsewhere.mean() < 0.5:
                own |= there
    return marked


def _standstills(record: Record) -> tuple[list[slice], np.ndarray]:
    """The long runs of rows that repeat the last, and which outputs are noisy elsewhere."""
    steps = steps_of(record, np.hstack([record.u, record.y]))
    is_still = (steps == 0).all(axis=1, keepdims=True)
    spans = [run for _, run in runs(record, is_still) if run.stop - run.start >= _LONG_RUN]
    moving = np.delete(steps[:, record.u.shape[1] :], np.r_[(*spans,)] if spans else [], axis=0)
    if len(moving) < _LEAST_MOVING:
        return [], np.zeros(record.y.shape[1], bool)
    repeats, turns = np.mean(moving == 0, axis=0), np.mean(moving[1:] * moving[:-1] < 0, axis=0)
    return spans, (repeats < 0.1) & (turns > 0.15)
