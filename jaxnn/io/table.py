"""Named columns of cells, whatever file they came from."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from jaxnn._support.names import folded, name_and_unit
from jaxnn.io.cells import Cell

_NAMES_SHOWN = 30
ENCODING_HINT = "The file is not UTF-8 and was read as Windows-1252; --encoding names another."


@dataclass(kw_only=True)
class Table:
    """Cells stay as they are until they are asked for, so unused columns may hold anything."""

    names: Sequence[str]  # blank where there is none
    columns: Sequence[Sequence[Cell] | np.ndarray]
    lines: Sequence[int]  # where each row stands in the file
    units: Sequence[str] = ()
    row_word: str = "Line"
    delimiter: str | None = None
    decimal: str | None = None  # if the file declares it
    # The sample times that it declares for a column, by their names.
    steps: dict[int, dict[str, float]] = field(default_factory=dict)
    # The time of each row in a column that has its own, blank where the column has ended.
    clocks: dict[int, Sequence[Cell]] = field(default_factory=dict)
    paths: Sequence[str] = ()  # each column's name, after those of all the structs around it
    guessed_encoding: bool = False
    groups: dict[str, list[int]] = field(default_factory=dict)  # the columns of each matrix
    short_rows: dict[int, int] = field(default_factory=dict)  # row: the cells that it had
    empty_lines: Sequence[int] = ()  # skipped, although they could be samples
    hint: str = ""  # for a column that is not found

    def name(self, column: int) -> str:
        return self.names[column] or f"column {column + 1}"

    def unit(self, column: int) -> str:
        return self.units[column] if self.units else ""

    def where(self, row: int) -> str:
        return f"{self.row_word} {self.lines[row]}"

    def find(self, key: str | int) -> list[int]:
        """The column with this name or this number, counting from 1, or those of this matrix."""
        if isinstance(key, str):
            if matrix := matches(key, list(self.groups)):
                return list(self.groups.values())[matrix[0]]
            named = matches(key, self.names) or fields(key, self.paths)
            wholes = [self.paths[columns[0]].removesuffix(".1") for columns in self.groups.values()]
            if not named and len(matrix := fields(key, wholes)) == 1:
                return list(self.groups.values())[matrix[0]]
            if len(named) == 1:
                return named
            if named:
                numbers = ", ".join(str(column + 1) for column in named)
                whole = f", or as {self.names[named[0]]!r}" if self.paths else ""
                raise ValueError(
                    f"Columns {numbers} are all named {key!r}. Give one by its number{whole}."
                )
        if str(key).strip().isdecimal() and 1 <= int(key) <= len(self.names):
            return [int(key) - 1]
        choices = f"a number from 1 to {len(self.names)}"
        if any(self.names):
            choices += ", or one of " + ", ".join(map(repr, self.names[:_NAMES_SHOWN]))
            choices += ", ..." * (len(self.names) > _NAMES_SHOWN)
        elif not str(key).isdecimal():
            choices += ", as no row of names was found, or the line of that row with --header"
        hint = ENCODING_HINT if self.guessed_encoding else self.hint
        raise ValueError(f"There is no column {key!r}. Give {choices}. {hint}".strip())


def fields(key: str, paths: Sequence[str]) -> list[int]:
    """The paths that end in `key`, as `rig.log.u` ends in `log.u`. A number is no field."""
    depth = key.count(".") + 1
    ends = [".".join(path.split(".")[-depth:]) for path in paths]
    return [] if key.strip().isdecimal() else matches(key, ends)


def matches(key: str, names: Sequence[str]) -> list[int]:
    """Where `key` stands: as typed, else in any case and spacing, else before a unit."""
    tests = (
        lambda name: name == key,
        lambda name: folded(name) == folded(key),
        lambda name: folded(name_and_unit(name)[0]) == folded(key),
    )
    for test in tests:
        if found := [index for index, name in enumerate(names) if name and test(name)]:
            return found
    return []
