"""Excel workbooks (.xlsx)."""

import datetime
import warnings
from pathlib import Path
from typing import Any

from jaxnn._support.archives import damage_as_value_error
from jaxnn.io.cells import Cell, as_text, is_number
from jaxnn.io.layout import ROWS_TO_SNIFF, Layout, Row, tabulate
from jaxnn.io.limits import check_size, damaged
from jaxnn.io.table import Table, matches


def read_workbook(path: Path, layout: Layout, sheet: str | None) -> Table:
    """Call this once `open_zip` has accepted the file."""
    import openpyxl

    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About styles and extensions, which do not matter here.
        with damage_as_value_error(damaged):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        rows = _rows(_choose(book.worksheets, layout, sheet))
    width = max((len(cells) for _, cells in rows), default=0)
    check_size(cells=width * len(rows))
    table = tabulate([(line, cells + [""] * (width - len(cells))) for line, cells in rows], layout)
    table.row_word = "Row"
    return table


def _choose(sheets: list[Any], layout: Layout, key: str | None) -> Any:
    titles = [sheet.title for sheet in sheets]
    listed = ", ".join(map(repr, titles))
    if key is not None:
        if found := matches(key, titles):
            return sheets[found[0]]
        if key.isdecimal() and 1 <= int(key) <= len(sheets):
            return sheets[int(key) - 1]
        raise ValueError(f"There is no sheet {key!r}. Give --sheet one of {listed}.")
    if len(sheets) == 1:
        return sheets[0]

    def promise(sheet: Any) -> tuple[bool, int, bool]:
        cells = [cell for _, row in _rows(sheet, ROWS_TO_SNIFF) for cell in row]
        words = [as_text(cell) for cell in cells if isinstance(cell, str)]
        named = sum(bool(matches(name, words)) for name in layout.wanted)
        return any(map(is_number, cells)), named, sheet.sheet_state == "visible"

    scores = [promise(sheet) for sheet in sheets]
    if scores.count(max(scores)) > 1:
        raise ValueError(f"Several sheets could hold the record. Give --sheet one of {listed}.")
    return sheets[scores.index(max(scores))]


def _rows(sheet: Any, most: int | None = None) -> list[Row]:
    sheet.reset_dimensions()  # Many writers declare them wrongly.
    filled, count, line = {}, 0, 0
    for line, values in enumerate(sheet.iter_rows(max_row=most, values_only=True), 1):
        count += len(values)
        check_size(rows=line, cells=count)
        cells = [_cell(value) for value in values]
        while cells and cells[-1] == "":
            cells.pop()
        if cells:  # One false row number stands for millions of empty rows.
            filled[line] = cells
    return [(number, filled.get(number, [])) for number in range(1, line + 1)]


def _cell(value: object) -> Cell:
    if isinstance(value, int | float):
        return float(value)
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if value is None else str(value)
