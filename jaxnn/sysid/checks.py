"""Stage 5: warnings about poor channels, solves that failed and a bad fit."""

from collections.abc import Iterator

import numpy as np

from jaxnn.sysid.candidates.subspace import hankel
from jaxnn.sysid.choice import Found
from jaxnn.sysid.record.experiments import Names, Record
from jaxnn.sysid.record.units import Units
from jaxnn.sysid.shared.signals import constant_channels, fit_percent, interpolated

# What is left of a repeated channel, or of a missing direction, is below this share of its size.
_NEGLIGIBLE = 1e-3
_WINDOW = 10


def complaints(units: Units, names: Names, found: Found) -> Iterator[str]:
    yield from _channels(units.record, names)
    solved = set(map(units.given_mu, found.best.mu_errors))
    if units.asked is not None and (lost := set(units.asked) - solved):
        listed = ", ".join(f"{mu:g}" for mu in sorted(lost))
        yield f"The solve did not converge at mu = {listed}, which is left out."
    if np.nanmean(fit_percent(units.record.y, found.response)) < -1:
        yield "The model fits the record worse than its mean does. Do not rely on it."


def _channels(record: Record, names: Names) -> Iterator[str]:
    for channel in np.flatnonzero(constant_channels(record.y)).tolist():
        yield f"{names.output(channel)} is constant, so it has no fit."
    if not record.u.size:
        return
    fate = "ignores it" if record.offset else "can only use it as an offset"
    u, kept = interpolated(record.u), list[int]()
    for channel, constant in enumerate(constant_channels(u)):
        label = names.input(channel)
        if constant:
            yield f"{label} is constant, so the model {fate}."
        elif sources := _sources(record.u, kept, channel):
            yield (
                f"{label} repeats {' and '.join(map(names.input, sources))}, so their effects "
                "cannot be told apart. Drop one, or move them independently."
            )
        else:
            kept.append(channel)
            if reason := _weakness(u[:, channel], record):
                yield (
                    f"{label} barely excites the plant: {reason}. Its effect is poorly known; "
                    "record it with more steps or more frequencies."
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
    if np.count_nonzero(energies > _NEGLIGIBLE**2 * energies[-1]) <= 2:
        return "from sample to sample it is no richer than a ramp or one sinusoid"
    return None
