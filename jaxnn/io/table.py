"""A table of text cells, whatever file it came from, and the numbers in its columns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

_MISSING = {"", "nan", "na", "n/a", "#n/a"}
_NAMES_SHOWN = 30


def as_float(cell: str) -> float | None:
    """The number in a cell: NaN if it marks a missing sample, and None if it is text."""
    if cell.lower() in _MISSING:
        return math.nan
    try:
        # Python would read the tag 1_2 as twelve.
        return None if "_" in cell else float(cell)
    except ValueError:
        return None


@dataclass(frozen=True)
class Table:
    """Cells stay text until they are asked for, so unused columns may hold anything."""

    header: Sequence[str] | None
    rows: Sequence[Sequence[str]]
    lines: Sequence[int]  # where each row stands in the file

    def name(self, column: int) -> str:
        return (self.header[column] if self.header else "") or f"column {column + 1}"

    def find(self, key: str) -> int:
        """The index of the column with this name, or else with this number, counting from 1."""
        width = len(self.rows[0])
        named = [column for column, name in enumerate(self.header or ()) if name == key]
        if len(named) == 1:
            return named[0]
        if named:
            numbers = ", ".join(str(column + 1) for column in named)
            raise ValueError(f"Columns {numbers} are all named {key!r}. Give one by its number.")
        if key.isdecimal() and 1 <= int(key) <= width:
            return int(key) - 1
        choices = f"a number from 1 to {width}"
        if self.header is None:
            raise ValueError(f"There is no column {key!r}, and no header row. Give {choices}.")
        names = ", ".join(map(repr, self.header[:_NAMES_SHOWN])) + ", ..." * (width > _NAMES_SHOWN)
        raise ValueError(f"There is no column {key!r}. Give {choices}, or one of {names}.")

    def signal(self, columns: Sequence[int], *, gaps: bool) -> np.ndarray:
        """These columns, shaped (samples, channels). Only with `gaps` may cells be missing."""
        return np.column_stack([self._numbers(column, gaps) for column in columns])

    def _numbers(self, column: int, gaps: bool) -> np.ndarray:
        values = np.empty(len(self.rows))
        for index, row in enumerate(self.rows):
            value = as_float(row[column])
            if value is None or math.isinf(value):
                raise ValueError(
                    f"Line {self.lines[index]}: {self.name(column)!r} holds {row[column][:40]!r}, "
                    "which is not a finite number. Correct it, or write NaN for a missing output."
                )
            values[index] = value
        missing = np.isnan(values)
        if missing.all():
            raise ValueError(f"{self.name(column)!r} has no samples. Leave that column out.")
        if missing.any() and not gaps:
            raise ValueError(
                f"Line {self.lines[int(missing.argmax())]}: {self.name(column)!r} has no value, "
                "and only outputs may be missing. Fill the gap, or cut the record there."
            )
        return values
