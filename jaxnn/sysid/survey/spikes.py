"""Isolated wild readings."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxnn.sysid.record.experiments import Record
from jaxnn.sysid.shared.signals import NOISE_FLOOR, interpolated
from jaxnn.sysid.survey.pace import correlation

# A run of up to this many samples can be a spike.
_LONGEST = 2
# A spike stands this many times further from its neighbours than 19 samples in 20 do.
_DISTANCE = 3.5
# A reading is far out at this many times the range that holds 8 in 10: five deviations, if normal.
_RANGES = 2


def isolated(record: Record, signals: np.ndarray, floors: np.ndarray) -> np.ndarray:
    """By how much each spike stands out, which is over its floor, and zero elsewhere."""
    excess = np.zeros(signals.shape)
    for channel, signal in enumerate(signals.T):
        seen = ~np.isnan(signal)
        pieces = np.split(signal, record.starts[1:])
        offsets = np.concatenate([_from_median(piece[~np.isnan(piece)]) for piece in pieces])
        if len(offsets) >= 20:
            limit = max(_DISTANCE * np.quantile(np.abs(offsets), 0.95), floors[channel])
            excess[seen, channel] = np.where(np.abs(offsets) > limit, offsets, 0)
    return excess


def least_size(record: Record) -> np.ndarray:
    """Of a spike that could matter. An output that is mostly at rest has no spikes."""
    # A mean would lose the signal in the rounding of a code such as 1e20.
    offsets = interpolated(levelled(record)[:, record.u.shape[1] :])
    spread = np.diff(np.quantile(offsets, [0.1, 0.9], axis=0), axis=0)[0]
    return np.where(spread > 0, spread / 6, np.inf)


def suspects(record: Record) -> np.ndarray:
    """Spikes as large as the output itself, unless they follow jumps of an input."""
    excess = isolated(record, record.y, 3 * least_size(record))
    jumps = np.diff(np.nan_to_num(record.u), axis=0, prepend=np.nan_to_num(record.u[:1]))
    for spikes in excess.T:
        if spikes.any():
            likeness = correlation(1.0 * (spikes != 0)[:, None], np.abs(jumps))[: len(spikes) // 3]
            sizes = np.sqrt(np.count_nonzero(spikes)) * np.linalg.norm(jumps, axis=0)
            spikes *= not np.any(likeness > 0.6 * sizes + NOISE_FLOOR)
    return excess != 0


def levelled(record: Record) -> np.ndarray:
    """The inputs and the outputs side by side, less their medians in each experiment."""
    pieces = np.split(np.ma.masked_invalid(np.hstack([record.u, record.y])), record.starts[1:])
    return np.vstack([(piece - np.ma.median(piece, axis=0)).filled(np.nan) for piece in pieces])


def far_out(offsets: np.ndarray) -> np.ndarray:
    """The readings that lie far outside the usual range of their channel."""
    low, high = np.nanquantile(offsets, [0.1, 0.9], axis=0)
    return np.abs(offsets) > _RANGES * (high - low)


def runs(record: Record, marked: np.ndarray) -> list[tuple[int, slice]]:
    """Each channel's unbroken runs of marked samples, within one experiment."""
    goes_on = marked & np.roll(marked, 1, axis=0) & (record.ages > 0)[:, None]
    channels, firsts = np.nonzero((marked & ~goes_on).T)
    lasts = np.nonzero((marked & ~np.roll(goes_on, -1, axis=0)).T)[1]
    return [(int(c), slice(a, b + 1)) for c, a, b in zip(channels, firsts, lasts, strict=True)]


def _from_median(values: np.ndarray) -> np.ndarray:
    if len(values) <= 2 * _LONGEST:
        return 0 * values
    windows = sliding_window_view(np.pad(values, _LONGEST, "reflect"), 2 * _LONGEST + 1)
    return values - np.median(windows, axis=1)
