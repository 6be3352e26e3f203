"""`read_record`: from a log to evenly sampled inputs and outputs."""

import math
import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np

from jaxnn.io.alignment import aligned, declared_grid
from jaxnn.io.arrays import read_frame
from jaxnn.io.formats import read_table
from jaxnn.io.layout import Layout
from jaxnn.io.numbers import channel
from jaxnn.io.stamps import DATE_ORDERS
from jaxnn.io.table import ENCODING_HINT, Table
from jaxnn.io.timing import find_time, logged_stamps, overlooked_times, time_grid

if TYPE_CHECKING:
    import pandas as pd

Columns = str | int | Sequence[str | int]
_DECIMALS = {"point": ".", "comma": ",", ".": ".", ",": ","}


@dataclass(frozen=True, kw_only=True, eq=False)
class Record:
    """Evenly sampled signals, in which NaN marks a missing sample.

    Attributes:
        u: The inputs, shaped (samples, inputs).
        y: The outputs, shaped (samples, outputs).
        dt: The sample time, or None if it is unknown.
        start: The time of the first sample; 0 unless the file gives its times as numbers.
        time_unit: "s" for dates, else what the time column states, or "".
        stamps: The text of each time column that holds dates or times of day, by name. There is
            one for each sample, blank where the log skips it.
        inputs: The name of each input.
        outputs: The name of each output.
        units: The unit of each column that has one in a row of units, by name.
        rows_read: The rows of the file. Skipped stamps add samples, and repeated ones merge.
    """

    u: np.ndarray
    y: np.ndarray
    dt: float | None
    start: float
    time_unit: str
    stamps: dict[str, tuple[str, ...]]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    units: dict[str, str]
    rows_read: int


def read_record(
    source: "str | os.PathLike[str] | pd.DataFrame",
    inputs: Columns,
    outputs: Columns,
    *,
    time: Columns | Literal[False] | None = None,
    missing: str | float | Sequence[str | float] = (),
    delimiter: str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    header: int | None = None,
    first_line: int | None = None,
) -> Record:
    """Read columns of a text table, a LabVIEW, .xlsx, .mat or .npz file, or a DataFrame.

    Whatever is None is found from the content. Messages name each keyword as the flag of
    `jaxnn identify` that sets it.

    Args:
        source: The file or the DataFrame.
        inputs: The columns: names, or numbers counted from 1. It may be empty.
        outputs: Likewise, at least one.
        time: The time column, or a date and a time-of-day column. False takes the rows as evenly
            spaced.
        missing: Further cells that mark a missing sample, such as -9999 or "Bad Input".
        delimiter: One character, "tab" or "space".
        decimal: "point" or "comma".
        dates: The order in dates such as 01/02/03: "dmy", "mdy" or "ymd".
        encoding: A Python codec name.
        sheet: A sheet's name, or its number counted from 1.
        header: The line of the names, or 0 if there is none.
        first_line: The line of the first sample.

    Returns:
        The signals on an even grid of times, with NaN in their gaps.

    Raises:
        ValueError: The content is unusable or ambiguous; the message names the line and the remedy.
        OSError: The file cannot be opened.
    """
    for flag, value, choices in (("decimal", decimal, _DECIMALS), ("dates", dates, DATE_ORDERS)):
        if value is not None and value not in choices:
            raise ValueError(f"--{flag} is {value!r}. Give one of {', '.join(map(repr, choices))}.")
    keys = {"inputs": _listed(inputs), "outputs": _listed(outputs)}
    keys["time"] = [] if time is None or time is False else _listed(time)
    marks = [str(mark) for mark in _listed(missing)]
    if isinstance(source, str | os.PathLike):
        wanted = [key.strip() for some in keys.values() for key in some if isinstance(key, str)]
        table = read_table(
            Path(source),
            Layout(wanted, header, first_line, marks),
            delimiter=delimiter,
            encoding=encoding,
            sheet=None if sheet is None else str(sheet),
        )
    elif hasattr(source, "iloc") and hasattr(source, "columns"):
        table = read_frame(source)
    else:
        raise TypeError(f"source is a {type(source).__name__}. Pass a path or a DataFrame.")
    if decimal is not None:
        table.decimal = _DECIMALS[decimal]

    u, y, clock = _columns(table, keys)
    values = np.empty((len(table.lines), len(u + y)))
    for index, column in enumerate(u + y):
        values[:, index] = channel(table, column, marks)
    if time is None and all(column in table.clocks for column in u + y):
        signals, grid = aligned(table, u + y, values)
    else:
        clock = find_time(table, u + y) if time is None else clock
        grid = (
            time_grid(table, clock, values, dates, marks) if clock else declared_grid(table, u + y)
        )
        if time is None and not clock:
            grid = grid._replace(remarks=(*grid.remarks, *overlooked_times(table, u + y)))
        signals = grid.spread(values)
    for remark in grid.remarks:
        warnings.warn(remark, stacklevel=2)
    if table.guessed_encoding and not all(table.name(column).isascii() for column in u + y):
        warnings.warn(ENCODING_HINT, stacklevel=2)
    return Record(
        u=signals[:, : len(u)],
        y=signals[:, len(u) :],
        dt=None if math.isnan(grid.dt) else grid.dt,
        start=grid.start,
        time_unit=grid.unit,
        stamps=logged_stamps(table, clock, grid),
        inputs=tuple(map(table.name, u)),
        outputs=tuple(map(table.name, y)),
        units={table.name(column): table.unit(column) for column in u + y if table.unit(column)},
        rows_read=len(values),
    )


def _listed(value: object) -> list:
    return [value] if np.ndim(value) == 0 else list(value)  # type: ignore[arg-type, call-overload]


def _columns(table: Table, keys: dict[str, list[str | int]]) -> list[list[int]]:
    found = []
    for flag, some in keys.items():
        try:
            found.append([column for key in some for column in table.find(key)])
        except ValueError as error:
            raise ValueError(f"--{flag}: {error}") from None
    if not keys["outputs"]:
        raise ValueError("--outputs is empty. Give at least one column.")
    everything = [column for columns in found for column in columns]
    for column in everything:
        if everything.count(column) > 1:
            raise ValueError(
                f"{table.name(column)!r} is given twice. "
                "Put it once in --inputs, --outputs or --time."
            )
    return found
