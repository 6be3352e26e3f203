"""A model's responses, gains and modes with their intervals, in the units of its record."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxnn.sysid import Identification
from jaxnn.sysid.model import StateSpace
from jaxnn.sysid.shared.options import as_level, as_whole
from jaxnn.sysid.shared.plant import integrating

_FEWEST_SAMPLES, _FREQUENCIES = 20, 200
# A step is followed for this many time constants of a mode that decays, or that grows.
_SETTLED, _GROWN = 5, 3
_TINY = 1e-300


class Band(NamedTuple):
    """Values and the ends of their intervals, which are NaN if they are unknown."""

    value: np.ndarray
    low: np.ndarray
    high: np.ndarray


class Modes(NamedTuple):
    """One entry for each real pole or complex pair, the slowest first."""

    poles: np.ndarray
    time_constants: Band  # negative if the mode grows; an end is infinite if it may not decay
    periods: Band
    dampings: Band


class Dynamics(NamedTuple):
    """The last two axes of a response or a gain are (outputs, inputs)."""

    level: float
    times: np.ndarray
    step: Band
    frequencies: np.ndarray
    magnitude: Band
    phase: Band  # in degrees, unwrapped
    gains: Band | None  # None without a steady state
    slopes: Band | None  # at the end of the step response, if the plant may be integrating
    modes: Modes
    delays: Band  # in samples


def dynamics(
    result: Identification,
    level: float = 0.95,
    samples: int | None = None,
    frequencies: ArrayLike | None = None,
) -> Dynamics:
    """All at once, because each call of `interval` builds hundreds of models."""
    model, level, dt = result.model, as_level(level), result.model.dt or 1
    samples = _horizon(result) if samples is None else as_whole(samples, "samples", 2)
    cycles = _frequencies(result, samples) if frequencies is None else _positive(frequencies)
    response, poles = model.frequency_response(cycles), model.poles()
    poles = poles[poles.imag >= 0]
    settles, drifts = abs(poles[0]) < 1, integrating(poles, max(result.lengths)).any()

    def measure(other: StateSpace) -> dict[str, np.ndarray]:
        step, own = other.step_response(samples), other.frequency_response(cycles)
        # The nearest poles, so that models of another order have a say too.
        near = other.poles()
        near = near[np.abs(near[:, None] - poles).argmin(axis=0)]
        decay, angle = -np.log(np.abs(near) + _TINY), np.abs(np.angle(near))
        return {
            "step": step,
            "slopes": (step[-1] - step[-2]) / dt,
            "gains": other.gains() if settles else np.zeros(0),
            "magnitude": np.abs(own),
            # A point on the unit circle does not jump where an angle wraps.
            "direction": np.exp(1j * np.angle(own)),
            "radius": np.abs(near),
            "angle": angle,
            "damping": decay / (np.hypot(decay, angle) + _TINY),
        }

    found = measure(model)
    try:
        low, high = result.interval(measure, level)
        delays = result.delay_interval(level)
    except ValueError:  # The responses are still worth showing.
        low = high = {name: np.full_like(value, np.nan) for name, value in found.items()}
        delays = (np.full(len(model.delays), np.nan),) * 2
    bands = {name: Band(found[name], low[name], high[name]) for name in found}
    return Dynamics(
        level=level,
        times=np.arange(samples) * dt,
        step=bands["step"],
        frequencies=cycles,
        magnitude=_clipped(bands["magnitude"], 0, np.inf),
        phase=_phase(response, np.outer(cycles * dt, model.delays), bands["direction"]),
        gains=bands["gains"] if settles else None,
        slopes=bands["slopes"] if drifts else None,
        modes=_modes(poles, bands["radius"], bands["angle"], bands["damping"], dt),
        delays=Band(np.array(model.delays, int), *delays),
    )


def responding(result: Identification) -> np.ndarray:
    """Whether both channels of each pair (output, input) move in the record."""
    u, y = (np.nanmax(s, axis=0) > np.nanmin(s, axis=0) for s in (result.u, result.y))
    return np.outer(y, u)


def _horizon(result: Identification) -> int:
    """The samples in which a step shows its shape, and no more than the record can vouch for."""
    model, longest = result.model, max(result.lengths)
    delay = int(np.max(model.delays, where=responding(result).any(axis=0), initial=0))
    ramps = integrating(model.poles(), longest)
    constants = model.time_constants()[~ramps] / (model.dt or 1)
    if (growing := -constants[constants < 0]).size:
        span = _GROWN * growing.min()
    else:
        least = max(_FEWEST_SAMPLES, delay * (2 if ramps.any() else 0.5))
        span = max(_SETTLED * constants.max(initial=0), least)
    return delay + int(min(span, longest)) + 2


def _frequencies(result: Identification, samples: int) -> np.ndarray:
    """From well below the slowest corner to the Nyquist frequency, and at each resonance."""
    lowest = min(0.05 / samples, 0.005)
    peaks = np.angle(result.model.poles()) / (2 * np.pi)
    cycles = np.union1d(np.geomspace(lowest, 0.5, _FREQUENCIES), peaks[peaks > lowest])
    return cycles / (result.model.dt or 1)


def _positive(frequencies: ArrayLike) -> np.ndarray:
    cycles = np.asarray(frequencies, dtype=np.float64)
    if cycles.ndim != 1 or len(cycles) < 2 or not np.all(cycles > 0):
        raise ValueError(
            "frequencies must be two or more positive numbers, for a logarithmic axis."
        )
    return np.sort(cycles)


def _phase(response: np.ndarray, turns: np.ndarray, direction: Band) -> Band:
    """The delays, which lag by `turns`, may turn too fast to be unwrapped, so they go in last."""
    lag = 2 * np.pi * turns[:, None, :]
    own = np.unwrap(np.angle(response * np.exp(1j * lag)), axis=0)
    own -= 2 * np.pi * (own[0] > 0.75 * np.pi)  # A negative gain starts at −180°.
    reach = np.minimum(np.abs(direction.high - direction.value), np.pi)
    return Band(*np.degrees([own - lag, own - lag - reach, own - lag + reach]))


def _modes(poles: np.ndarray, radius: Band, angle: Band, damping: Band, dt: float) -> Modes:
    """The intervals are mapped from those of the poles, where they are nearly symmetric."""
    with np.errstate(divide="ignore"):
        value, low, high = dt / np.log(1 / np.array(_clipped(radius, 0, np.inf)))
        period, longest, shortest = 2 * np.pi * dt / np.array(_clipped(angle, 0, np.pi))
    grows = radius.value > 1
    low = np.where(grows & (radius.low <= 1), -np.inf, low)
    high = np.where(~grows & (radius.high >= 1), np.inf, high)
    periods = Band(period, shortest, longest)
    return Modes(poles, Band(value, low, high), periods, _clipped(damping, -1, 1))


def _clipped(band: Band, least: float, most: float) -> Band:
    return Band(*np.clip(band, least, most))
