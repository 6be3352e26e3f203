"""The rows of the report's tables, in the units of the record."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxnn._support.names import name_and_unit
from jaxnn.cli.findings import Findings
from jaxnn.io import Record
from jaxnn.plot.dynamics import Band, responding
from jaxnn.sysid.model import ARRAYS, StateSpace
from jaxnn.sysid.result import percent, set_aside

Row = dict[str, Any]


def channels(findings: Findings, record: Record) -> Iterator[Row]:
    result, holdout, inputs = findings.result, findings.holdout, len(record.inputs)
    fits = {"fit": result.fits, "last_quarter": result.held_out_fits}
    fits["held_out"] = None if holdout is None else holdout.fits
    signals, outliers = [*result.u.T, *result.y.T], set_aside(result).sum(axis=0)
    for index, (name, signal) in enumerate(
        zip(record.inputs + record.outputs, signals, strict=True)
    ):
        output = index - inputs
        yield {
            "name": name,
            "role": "input" if output < 0 else "output",
            "unit": _unit(record, name),
            "least": np.nanmin(signal),
            "greatest": np.nanmax(signal),
            "missing": np.isnan(signal).sum(),
            "outliers": outliers[index],
        } | {k: "" if output < 0 or v is None else percent(v[output]) for k, v in fits.items()}


def pairs(findings: Findings, record: Record, band: Band | None, per: str = "") -> Iterator[Row]:
    """A gain, or with `per` a slope, for each pair of channels that move."""
    if band is None:
        return
    for o, i in np.argwhere(responding(findings.result)):
        source, target = record.inputs[i], record.outputs[o]
        above, below = _unit(record, target), _unit(record, source)
        parts = [above or f"unit of {target}", below or f"unit of {source}"] * bool(above or below)
        unit = " per ".join([*parts, per] if parts and per else parts) or f"per {per}" * bool(per)
        yield {"input": source, "output": target, "unit": unit} | _estimate(band, (o, i))


def delays(findings: Findings, record: Record) -> Iterator[Row]:
    samples, dt = findings.dynamics.delays, findings.result.model.dt or 1
    times = Band(*np.multiply(samples, dt))
    for i in np.flatnonzero(responding(findings.result).any(axis=0)):
        yield {"input": record.inputs[i], "samples": samples.value[i]} | _estimate(times, i, 6)


def modes(findings: Findings) -> Iterator[Row]:
    found = findings.dynamics.modes
    for index, pole in enumerate(found.poles):
        yield {
            "pole": _number(pole.real, 5) + f" ± {pole.imag:.4g}j" * bool(pole.imag),
            "time_constant": _estimate(found.time_constants, index, 3),
            "period": _estimate(found.periods, index, 3) if pole.imag else None,
            "damping": _estimate(found.dampings, index, 2) if pole.imag else None,
        }


def matrices(model: StateSpace) -> dict[str, np.ndarray]:
    """Without the delay lines, which may be hundreds of states."""
    own = model.delayed(0)
    return {name: np.atleast_2d(getattr(own, name)) for name in ARRAYS if getattr(own, name).size}


def _unit(record: Record, name: str) -> str:
    return record.units.get(name) or name_and_unit(name)[1]


def _estimate(band: Band, index: Any, digits: int = 4) -> Row:
    if band.low[index] == -np.inf and band.high[index] == np.inf:
        return {"value": "not determined", "interval": "unbounded"}
    value, low, high = (_number(part[index], digits) for part in band)
    return {"value": value, "interval": "unknown" if low == "nan" else f"{low} to {high}"}


def _number(value: float, digits: int) -> str:
    rounded = float(f"{value:.{digits}g}") + 0.0  # So that 1200 is not 1.2e+03, nor 0 negative.
    return f"{rounded:g}".replace("inf", "∞").replace("-", "−")
