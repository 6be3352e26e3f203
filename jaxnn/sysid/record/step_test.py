"""The start of a step test: every input holds still, and the plant is likely to be at rest."""

import numpy as np

from jaxnn.sysid.record.experiments import Record

# An input has moved once it has gone this share of its range.
_MOVE = 0.1
_LEAST_LEAD = 3
# An input that crosses the middle of its range more often can spare its first move.
_MOST_CROSSINGS = 4


def lead(record: Record) -> int:
    """The samples before the first move, or 0 if the record is no step test."""
    if len(record.lengths) > 1 or np.isnan(record.u[0]).any():
        return 0
    low, high = np.nanmin(record.u, axis=0), np.nanmax(record.u, axis=0)
    moved = np.abs(record.u - record.u[0]) > _MOVE * (high - low)
    sample, channel = divmod(int(moved.argmax()), len(low))
    u = record.u[:, channel]
    crossings = np.diff(u[~np.isnan(u)] > (low + high)[channel] / 2).sum()
    return sample if sample >= _LEAST_LEAD and crossings <= _MOST_CROSSINGS else 0


def resting_inputs(record: Record) -> np.ndarray:
    """From the first half of the lead, since a ramp begins before it counts as a move."""
    return np.nanmedian(record.u[: lead(record) // 2 + 1], axis=0)
