"""Checking, standardising and comparing time-first signals."""

import warnings
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

# Errors below this variance, relative to the output's, all count as an exact fit.
NOISE_FLOOR = 1e-10


def as_signal(value: Any, name: str, columns: tuple[str, ...] | None = None) -> np.ndarray:
    """A float64 array shaped (samples, channels), in which NaN is the only non-finite value."""
    try:
        if np.iscomplexobj(value):
            raise TypeError("it is complex")
        if isinstance(value, np.ma.MaskedArray):
            value = np.ma.filled(value.astype(np.float64), np.nan)
        if hasattr(value, "iloc"):  # pandas, whose own NA does not convert to a float
            value = _from_pandas(value)
        signal = np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} is not an array of real numbers ({error}). "
            "Pass one shaped (samples,) or (samples, channels)."
        ) from None
    if signal.ndim not in (1, 2) or signal.size == 0:
        raise ValueError(
            f"{name} has shape {signal.shape}. "
            "Pass a non-empty array shaped (samples,) or (samples, channels)."
        )
    signal = signal.reshape(len(signal), -1)
    if np.isinf(signal).any():
        sample, channel = np.argwhere(np.isinf(signal))[0]
        column = f" ({columns[channel]!r})" if columns else ""
        raise ValueError(
            f"{name}[{sample}, {channel}]{column} is infinite. "
            "Correct it, or mark a missing sample with NaN."
        )
    return signal


def _from_pandas(table: Any) -> np.ndarray:
    columns = []
    for label, column in table.items() if table.ndim == 2 else [(table.name, table)]:
        try:
            if column.dtype.kind in "mMc":
                raise TypeError
            columns.append(column.to_numpy(dtype=np.float64, na_value=np.nan))
        except (TypeError, ValueError):
            raise TypeError(f"column {label!r} holds {column.dtype}") from None
    return np.array(columns).T


def in_order(signal: Any, names: tuple[str, ...] | None, name: str) -> Any:
    """A DataFrame with its columns in the order of `names`. Other names count by position."""
    if not names or not hasattr(signal, "iloc") or signal.ndim != 2:
        return signal
    columns = tuple(map(str, signal.columns))
    if len(columns) != len(names):
        return signal
    if set(columns) == set(names) and len(set(names)) == len(names):
        return signal.iloc[:, [columns.index(one) for one in names]]
    if any(c != own and c in names for c, own in zip(columns, names, strict=True)):
        raise ValueError(
            f"{name} has the columns {columns}, but the model has {names}. "
            "Use the model's names, or pass an array in the model's order."
        )
    if set(columns) != set(names) and set(columns) & set(names):
        warnings.warn(
            f"{name} has the columns {columns}, which are taken as the model's {names}. "
            "If that is meant, rename them or pass an array.",
            stacklevel=4,
        )
    return signal


def as_input(u: ArrayLike) -> np.ndarray:
    """Complete inputs, of which a model may have none."""
    if getattr(u, "shape", ())[1:] == (0,):
        return np.zeros(np.shape(u))
    signal = as_signal(u, "u")
    if np.isnan(signal).any():
        sample, channel = np.argwhere(np.isnan(signal))[0]
        raise ValueError(
            f"u[{sample}, {channel}] is NaN, and a model needs complete inputs. "
            "Fill the gaps: `cleaned_u` of an identification, or its cleaned.csv, has none."
        )
    return signal


def constant_channels(signal: np.ndarray) -> np.ndarray:
    """Which channels vary by no more than rounding."""
    spread = np.nanmax(signal, axis=0) - np.nanmin(signal, axis=0)
    return spread <= 4 * np.finfo(np.float64).eps * np.nanmax(np.abs(signal), axis=0)


class Standardised(NamedTuple):
    """signal = offset + scale · values. A constant channel has scale and values zero."""

    values: np.ndarray
    offset: np.ndarray
    scale: np.ndarray

    @classmethod
    def of(cls, signal: np.ndarray) -> Self:
        constant = constant_channels(signal)
        offset = np.nanmean(signal, axis=0)
        scale = np.where(constant, 0.0, _rms(signal - offset))
        return cls((signal - offset) / np.where(constant, np.inf, scale), offset, scale)

    @classmethod
    def uncentred(cls, signal: np.ndarray) -> Self:
        """One scale for all channels, which a model and μ can undo exactly."""
        scale = np.full(signal.shape[1], _rms(signal).max(initial=0))
        return cls(signal / scale, 0 * scale, scale)

    def about(self, offset: np.ndarray) -> Self:
        shift = (self.offset - offset) / np.where(self.scale > 0, self.scale, np.inf)
        return self._replace(values=self.values + shift, offset=offset)

    def restored(self, values: np.ndarray) -> np.ndarray:
        return self.offset + self.scale * values


def interpolated(signal: np.ndarray) -> np.ndarray:
    """Gaps bridged by straight lines. A channel without samples is zero."""
    time, filled = np.arange(len(signal)), np.zeros_like(signal)
    for channel, seen in enumerate(~np.isnan(signal.T)):
        if seen.any():
            filled[:, channel] = np.interp(time, time[seen], signal[seen, channel])
    return filled


def forward_filled(signal: np.ndarray) -> np.ndarray:
    """Each gap holds the reading before it, or at the start the one after."""
    seen = ~np.isnan(signal)
    sources = np.where(seen, np.arange(len(signal))[:, None], seen.argmax(axis=0))
    return np.take_along_axis(signal, np.maximum.accumulate(sources), axis=0)


def means(signal: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Of each channel's samples that are present, under each column of `weights`, or else zero."""
    present = ~np.isnan(signal)
    return weights.T @ np.where(present, signal, 0) / np.maximum(weights.T @ present, 1e-300)


def mean_square(error: np.ndarray) -> np.ndarray:
    """Of each channel's samples that are present, and zero if it has none."""
    return np.nansum(error**2, axis=0) / np.maximum(np.sum(~np.isnan(error), axis=0), 1)


def fit_percent(y: np.ndarray, simulated: np.ndarray) -> np.ndarray:
    """100 (1 − ‖y − simulated‖ / ‖y − mean‖) of each output, on the samples that are present.

    It is NaN for a constant output.
    """
    scale = Standardised.of(y).scale
    return 100 * (1 - _rms(y - simulated) / np.where(scale > 0, scale, np.nan))


def _rms(signal: np.ndarray) -> np.ndarray:
    # Dividing by the peak first keeps the squares from overflowing or vanishing.
    peak = np.maximum(np.nanmax(np.abs(signal), axis=0), np.finfo(np.float64).tiny)
    return peak * np.sqrt(np.nanmean((signal / peak) ** 2, axis=0))
