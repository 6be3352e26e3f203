"""Channels that are constant, that repeat others, or that barely excite the plant."""

from collections.abc import Iterator

import numpy as np
import scipy.optimize

from jaxnn.sysid.candidates.subspace import hankel
from jaxnn.sysid.record.experiments import Names, Record
from jaxnn.sysid.shared.signals import constant_channels, interpolated
from jaxnn.sysid.survey.pace import correlation

# What is left of a repeated channel, or of a missing direction, is below this share of its size.
_NEGLIGIBLE = 1e-3
_WINDOW = 10
# An input with fewer levels is a series of steps.
_LEVELS_OF_A_CURVE = 9
_FAINT = 0.03
# With fewer gaps, it matters little how an input is filled.
MOST_MISSING = 0.35
# A wave with fewer half periods than this is taken to be slower than any delay.
_HALF_PERIODS, _MIRRORED = 10, 0.97


def complaints(record: Record, names: Names, finds_delays: bool) -> Iterator[str]:
    for channel in np.flatnonzero(constant_channels(record.y)).tolist():
        yield f"{names.output(channel)} is constant, so it has no fit."
    if not record.u.size:
        return
    fate = "ignores it" if record.offset else "can only use it as an offset"
    u, kept = interpolated(record.u), list[int]()
    for channel, constant in enumerate(constant_channels(u)):
        label = names.input(channel)
        if not constant and (share := np.isnan(record.u[:, channel]).mean()) > MOST_MISSING:
            yield (
                f"{label} is missing at {share:.0%} of the samples. Its filling is taken as exact, "
                "so the gain may be further off than its interval shows. If it was held between "
                "its readings, fill it forward. If not, record it more often."
            )
        is_absent = np.logical_and.reduceat(np.isnan(record.u[:, channel]), record.starts)
        if not constant and is_absent.any():
            yield (
                f"{label} has no reading in experiment {is_absent.argmax() + 1} of "
                f"{len(is_absent)}, so it is a guess there. Leave that experiment out."
            )
        if constant:
            yield f"{label} is constant, so the model {fate}."
        elif sources := _sources(record.u, kept, channel):
            yield (
                f"{label} repeats {' and '.join(map(names.input, sources))}, so their effects "
                "cannot be told apart. Drop one, or move them independently."
            )
        else:
            kept.append(channel)
            if copies := [
                c
                for c, y in enumerate(record.y.T)
                if _sources(np.c_[record.u[:, channel], y], [0], 1)
            ]:
                yield (
                    f"{names.output(copies[0])} is a multiple of {label} at every sample. If "
                    "feedback ties them, the model is the controller's inverse. Step the "
                    "set point."
                )
            if reason := _weakness(u[:, channel], record):
                yield (
                    f"{label} barely excites the plant: {reason}. Its effect is poorly known; "
                    "record it with more steps or more frequencies."
                )
            elif finds_delays and (half := _half_period(u[:, channel], record)):
                yield (
                    f"{label} mirrors itself every {half} samples, so a delay longer by that much, "
                    "with a gain of the other sign, fits about as well. Give the delay (--delay), "
                    "or record steps of uneven length."
                )


def _sources(u: np.ndarray, earlier: list[int], channel: int) -> list[int]:
    """The earlier channels of which this one is a combination, if it is one."""
    table = u[:, [*earlier, channel]]
    table = table[~np.isnan(table).any(axis=1)]
    if not earlier or len(table) < 2 * table.shape[1]:
        return []
    table = table - table.mean(axis=0)
    others, own = table[:, :-1], table[:, -1]
    shares = np.linalg.lstsq(others, own)[0]
    if np.linalg.norm(own - others @ shares) >= _NEGLIGIBLE * np.linalg.norm(own):
        return []
    return [c for c, share in zip(earlier, shares, strict=True) if abs(share) > _NEGLIGIBLE]


def _weakness(signal: np.ndarray, record: Record) -> str | None:
    moved = np.count_nonzero(np.abs(signal - np.median(signal)) > _NEGLIGIBLE * np.ptp(signal))
    if moved <= min(3, len(signal) // 20):
        return f"it leaves its resting value in only {moved} sample(s)"
    inside = record.windows(_WINDOW)
    if inside.sum() < 2 * _WINDOW:
        return None
    windows = hankel(signal[:, None], _WINDOW)[inside]
    windows = windows - windows.mean(axis=0)
    energies = np.linalg.eigvalsh(windows.T @ windows)
    if np.count_nonzero(energies > _NEGLIGIBLE**2 * energies[-1]) <= 2 or (
        len(record.lengths) == 1 and _is_rounded_curve(signal)
    ):
        return "from sample to sample it is no richer than a ramp or one sinusoid"
    return None


def _half_period(signal: np.ndarray, record: Record) -> int | None:
    """A short lag at which the signal is its own negative, as a square wave is."""
    centred = signal - signal.mean()
    lags = np.arange(max(record.lengths) // _HALF_PERIODS + 1)
    sums = correlation(centred, centred)[lags]
    correlations = sums / (len(signal) - lags) / centred.var()
    if not (mirrored := np.flatnonzero(correlations < -_MIRRORED)).size:
        return None
    return int(correlations[: 2 * mirrored[0]].argmin())


def _is_rounded_curve(signal: np.ndarray) -> bool:
    """Whether one sinusoid on a ramp leaves no more than rounding, or a sensor's faint noise."""
    levels, time = np.unique(signal), np.linspace(-1, 1, len(signal))
    if len(levels) < _LEVELS_OF_A_CURVE:
        return False
    # Rounding to a step leaves errors of 0.29 steps.
    allowed = max(0.35 * np.diff(levels).min(), _FAINT * signal.std())

    def left(cycles: float) -> float:
        phase = np.pi * cycles * time
        columns = np.column_stack([time**0, time, np.sin(phase), np.cos(phase)])
        return float(np.std(signal - columns @ np.linalg.lstsq(columns, signal)[0]))

    level = signal - np.polyval(np.polyfit(time, signal, 1), time)
    peak = np.abs(np.fft.rfft(level, 4 * len(signal))).argmax() / 4
    near = (max(peak - 0.75, 0.01), peak + 0.75)
    return bool(scipy.optimize.minimize_scalar(left, bounds=near, method="bounded").fun < allowed)
