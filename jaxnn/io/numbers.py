"""The numbers in a column of a table."""

import itertools
import math
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from jaxnn._support.names import folded
from jaxnn.io.cells import Cell, as_number, as_text, is_missing, tidy
from jaxnn.io.layout import ROWS_TO_SNIFF
from jaxnn.io.table import Table

_QUALITY = re.compile(r"quality|status|qual|flag")
_BAD = {"b", "bad"}
_SENTINELS = (-999, -999.25, -999.9, -9999, -9999.9, -99999, -32768, 9999, 99999, 9.9e37, 9.91e37)


def numbers(table: Table, column: int, missing: Sequence[str] = ()) -> np.ndarray:
    """The column as floats, with NaN for blank cells and for those listed in `missing`."""
    cells = table.columns[column]
    if isinstance(cells, np.ndarray):
        values = cells.astype(float)
    else:
        marks = {tidy(mark).lower() for mark in missing}
        texts = {cell: tidy(cell) for cell in dict.fromkeys(cells) if isinstance(cell, str)}
        texts = {c: t for c, t in texts.items() if not is_missing(t) and t.lower() not in marks}
        decimal = table.decimal or _decimal_mark(table, column, texts)
        parsed = {cell: as_number(text, decimal) for cell, text in texts.items()}
        # Infinity stands for whatever is no number, until the check below.
        known = {cell: math.inf if value is None else value for cell, value in parsed.items()}
        values = np.array([known.get(c, math.nan) if isinstance(c, str) else c for c in cells])
    for mark in missing:
        text = tidy(mark).replace(",", ".")
        value = float(text) if re.fullmatch("[-+]?inf", text, re.I) else as_number(text, ".")
        if value is not None:
            values[values == _as_stored(value, cells)] = np.nan
    values[_marked_bad(table, column)] = np.nan
    if np.isinf(values).any():
        row = int(np.isinf(values).argmax())
        could_be_heading = row == 0 and table.row_word == "Line"
        raise ValueError(
            f"{table.where(row)}: {table.name(column)!r} holds {as_text(cells[row])[:40]!r}, which "
            f"is not a finite number. Correct it, or list it in --missing if it marks a gap"
            + (", or set the decimal mark with --decimal." if _has_mark(cells[row]) else ".")
            + (" If the samples start later, add --first-line." if could_be_heading else "")
        )
    return values


def channel(table: Table, column: int, missing: Sequence[str]) -> np.ndarray:
    """`numbers` of an input or an output, with a warning for each thing that looks wrong."""
    values, name = numbers(table, column, missing), table.name(column)
    if np.isnan(values).all():
        raise ValueError(f"{name!r} has no samples. Leave that column out.")
    if (bad := _marked_bad(table, column)).size:
        warnings.warn(
            f"{name!r} has {bad.size} sample(s) that {table.name(column + 1)!r} marks as bad, the "
            f"first on {table.where(bad[0]).lower()}. They count as missing.",
            stacklevel=3,
        )
    if cut := [row for row, length in table.short_rows.items() if length <= column]:
        warnings.warn(
            f"{len(cut)} line(s) end before {name!r}, the first on {table.where(cut[0]).lower()}. "
            "Those samples count as missing.",
            stacklevel=3,
        )
    suspect = np.isin(values, _as_stored(_SENTINELS, table.columns[column]))
    if suspect.any() and (rest := values[~suspect & ~np.isnan(values)]).size:
        far = suspect & (np.abs(values - np.median(rest)) > 3 * np.ptp(rest))
        if far.any():
            row = int(far.argmax())
            warnings.warn(
                f"{table.where(row)}: {name!r} holds {values[row]:g}, far from its other values. "
                f"If that marks a gap, add --missing={values[row]:g}.",
                stacklevel=3,
            )
    return values


def _as_stored(marks: float | Sequence[float], cells: Sequence[Cell] | np.ndarray) -> np.ndarray:
    """Rounded as the column is: in single precision, -999.9 is another number."""
    with np.errstate(over="ignore"):
        return np.array(marks).astype(getattr(cells, "dtype", float))


def _marked_bad(table: Table, column: int) -> np.ndarray:
    """The rows rejected by a historian's quality column, which follows the one that it rates."""
    rated = column + 1 < len(table.names) and _QUALITY.search(folded(table.names[column + 1]))
    flags = table.columns[column + 1] if rated else ()
    return np.flatnonzero(
        [isinstance(flag, str) and flag.strip().lower() in _BAD for flag in flags]
    )


def _has_mark(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(re.search(r"\d[.,]\d", cell))


def _proven_marks(texts: Iterable[str]) -> Iterator[str]:
    """For each cell that is a number under only one decimal mark, that mark."""
    return (
        marks[0]
        for text in texts
        if len(marks := [mark for mark in ".," if as_number(text, mark) is not None]) == 1
    )


def _decimal_mark(table: Table, column: int, texts: dict[str, str]) -> str:
    """What the column proves, or else the rest of the table. `1,234` alone proves nothing."""
    marked = [text for text in texts.values() if "," in text or "." in text]
    if proven := list(itertools.islice(_proven_marks(marked), ROWS_TO_SNIFF)):
        return max(".,", key=proven.count)
    unclear = {text for text in marked if as_number(text, ".") is not None}
    if not unclear:
        return "."
    others = (cell for cells in table.columns for cell in cells[:ROWS_TO_SNIFF])
    elsewhere = set(_proven_marks(tidy(cell) for cell in others if isinstance(cell, str)))
    if len(elsewhere) == 1:
        return elsewhere.pop()
    # Where semicolons leave the mark free, it is decimal if every cell has it.
    marks = {mark for mark in ".," if any(mark in text for text in unclear)}
    everywhere = len(marked) == len(texts)
    if marks == {"."} and (everywhere or table.delimiter != ";"):
        return "."
    if marks == {","} and table.delimiter == ";":
        return ","
    cells = table.columns[column]
    row = next(row for row, cell in enumerate(cells) if texts.get(str(cell)) in unclear)
    text = texts[str(cells[row])]
    raise ValueError(
        f"{table.where(row)}: {text!r} in {table.name(column)!r} could be "
        f"{as_number(text, '.'):g} or {as_number(text, ','):g}. "
        "Add --decimal point or --decimal comma."
    )
