"""Reading tables that are separated by commas, tabs or spaces."""

import csv
import math
import re
from collections.abc import Sequence
from pathlib import Path

from jaxnn.io.table import Table, as_float

_DECIMAL_COMMAS = re.compile(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?")
_ROWS_TO_SNIFF = 100


def read_table(path: Path) -> Table:
    """One sample a line, under an optional row of names. Blank lines and # comments are skipped."""
    numbered = [
        (number, line)
        for number, line in enumerate(_decode(path).split("\n"), 1)
        if line.strip(" ") and not _is_comment(line)
    ]
    # Spreadsheets end a table with rows of bare separators.
    while numbered and not numbered[-1][1].strip(", \t"):
        numbered.pop()
    if not numbered:
        raise ValueError(f"{path} is empty. Pass a table with one sample on each line.")
    separator = _separator([line for _, line in numbered[:_ROWS_TO_SNIFF]])
    lines = [number for number, _ in numbered]
    rows = [_split(number, line, separator) for number, line in numbered]
    for number, row in zip(lines, rows, strict=True):
        if len(row) != len(rows[0]):
            raise ValueError(
                f"Line {number} has {len(row)} cell(s), but line {lines[0]} has {len(rows[0])}. "
                "Give every line the same columns, with NaN for a missing output."
            )
    if not _has_header(rows):
        return Table(None, rows, lines)
    if len(rows) == 1:
        raise ValueError(f"{path} has names but no samples. Put one sample on each line below.")
    return Table(rows[0], rows[1:], lines[1:])


def _decode(path: Path) -> str:
    try:
        text = path.read_text(encoding="utf-8-sig")
        if "\0" not in text:
            return text
    except UnicodeDecodeError:
        pass
    raise ValueError(f"{path} is not UTF-8 text. Save it as CSV in UTF-8.")


def _is_comment(line: str) -> bool:
    start = line.lstrip().lower()
    return start.startswith("#") and not start.startswith("#n/a")


def _separator(lines: Sequence[str]) -> str | None:
    """A comma, a tab, or None for any run of whitespace."""
    words = re.split(r"[;\s]+", lines[0].strip())
    # Splitting 1,5 2,5 at its commas would give numbers, and the wrong ones.
    decimal_commas = (
        "," in lines[0] and len(words) > 1 and all(map(_DECIMAL_COMMAS.fullmatch, words))
    )
    if decimal_commas or all(";" in line for line in lines):
        raise ValueError(
            "The table has semicolons or decimal commas. "
            "Save it with decimal points, and with commas, tabs or spaces between the columns."
        )
    if all("," in line for line in lines[:2]):
        return ","
    # Tabs keep empty cells and spaces in names, unless they only pad a table of numbers.
    tabs = {line.count("\t") for line in lines}
    padded = all(_is_number(word) for line in lines for word in line.split())
    padded = padded and len({len(line.split()) for line in lines}) == 1
    return "\t" if len(tabs) == 1 and tabs != {0} and not padded else None


def _split(number: int, line: str, separator: str | None) -> list[str]:
    if separator is None:
        return [cell.strip('"') for cell in line.split()]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise ValueError(f"Line {number} is not CSV ({error}). Correct or remove it.") from None
    return [cell.strip() for cell in cells]


def _has_header(rows: Sequence[Sequence[str]]) -> bool:
    """Whether text stands above numbers. Text in the first row may be just a time stamp."""
    if not any(map(_is_number, rows[0])):
        return any(as_float(cell) is None for cell in rows[0])
    return any(
        as_float(cell) is None and any(_is_number(row[column]) for row in rows[1:_ROWS_TO_SNIFF])
        for column, cell in enumerate(rows[0])
    )


def _is_number(cell: str) -> bool:
    value = as_float(cell)
    return value is not None and not math.isnan(value)
