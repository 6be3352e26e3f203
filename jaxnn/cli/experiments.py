"""Checking that several files are experiments on one plant, and giving them one clock."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import Any

from jaxnn._support.names import folded, name_and_unit, seconds_in
from jaxnn.io import Record

_SAME_TIME = 0.01  # Sample times this close, relatively, are one.


def check_columns(records: Sequence[Record], files: Sequence[Path]) -> None:
    """Refuse channels that are swapped or in other units, and point out other names."""
    for (file, one), (other_file, other) in combinations(zip(files, records, strict=True), 2):
        ours, theirs = one.inputs + one.outputs, other.inputs + other.outputs
        if (len(one.inputs), len(ours)) != (len(other.inputs), len(theirs)):
            raise ValueError(
                f"{file} and {other_file} differ in their number of inputs or outputs. "
                "Give the same channels in each, or fit them apart."
            )
        for a, b in zip(ours, theirs, strict=True):
            where = f"{file} has {a!r} where {other_file} has {b!r}"
            if _moved(a, b, ours, theirs):
                raise ValueError(f"{where}. Give the columns by name, or put them in one order.")
            units = _unit(one, a), _unit(other, b)
            if all(units) and units[0] != units[1]:
                clash = f"{a!r} is in {units[0]!r} in {file}, but in {units[1]!r} in {other_file}"
                if folded(units[0]) != folded(units[1]):
                    raise ValueError(f"{clash}. Convert them to one unit, or fit them apart.")
                # L/s is l/s, but MW is not mW.
                warnings.warn(f"{clash}. They are taken as one unit.", stacklevel=1)
            if _bare(a) != _bare(b) and one is records[0]:
                warnings.warn(f"{where}. They are taken as one channel.", stacklevel=1)


def _moved(a: str, b: str, ours: Sequence[str], theirs: Sequence[str]) -> bool:
    """Whether two channels in one place differ, and either stands elsewhere in the other file."""
    return any(
        form(a) != form(b) and (form(a) in map(form, theirs) or form(b) in map(form, ours))
        for form in (str, _bare)
    )


def _bare(name: str) -> str:
    return folded(name_and_unit(name)[0])


def _unit(record: Record, name: str) -> str:
    return record.units.get(name) or name_and_unit(name)[1]


def with_one_clock(
    records: Sequence[Record], files: Sequence[Path], given: float | None
) -> list[Record]:
    """The records with one sample time, in the first time unit that a file states."""
    unit = next((record.time_unit for record in records if record.time_unit), "")
    timed = [(file, r) for file, r in zip(files, records, strict=True) if r.dt is not None]
    steps = [(record.dt or 0) * _factor(record, unit) for _, record in timed]
    for (file, record), dt in zip(timed, steps, strict=True):
        if not math.isclose(dt, steps[0], rel_tol=_SAME_TIME):
            raise ValueError(
                f"{timed[0][0]} has the sample time {_sample_time(timed[0][1])}, and {file} has "
                f"{_sample_time(record)}. Resample them to one, or fit them apart."
            )
    changes: dict[str, Any] = {"dt": steps[0] if steps and given is None else given}
    changes["time_unit"] = unit
    if steps and not math.isclose(changes["dt"], steps[0], rel_tol=_SAME_TIME):
        replaced = _sample_time(timed[0][1])
        warnings.warn(f"--dt {given:g} replaces the file's {replaced}.", stacklevel=1)
        changes |= {"start": 0.0, "time_unit": ""}
    converted = [replace(r, start=r.start * _factor(r, unit)) for r in records]
    return [replace(record, **changes) for record in converted]


def _factor(record: Record, unit: str) -> float:
    """From the record's time unit to `unit`; NaN if they cannot be compared."""
    own, wanted = folded(record.time_unit), folded(unit)
    if own in ("", wanted):
        return 1.0
    return seconds_in(own) / seconds_in(wanted)


def _sample_time(record: Record) -> str:
    return f"{record.dt:g} {record.time_unit}".strip()
