"""Splitting the lines of a text table into cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence

from jaxnn.io.cells import CLOCK, DATE, Cell, is_value
from jaxnn.io.layout import ROWS_TO_SNIFF, Layout, Row, is_comment, tabulate
from jaxnn.io.limits import check_size
from jaxnn.io.table import Table

_DELIMITERS = ("\t", ";", "|", ",", " ")  # The first wins a tie.
_LONGEST_LINE = 1_000_000
_LINES_IN_A_CELL = 20
# A quoted name, a date with its time of day, or a word with any unit in brackets after it.
_WORD = re.compile(
    rf'"[^"]*"|{DATE.pattern} {CLOCK.pattern}(?!\S)|\S+(?: [(\[][^\s()\[\]]*[)\]](?!\S))?', re.I
)


def read_text(lines: Sequence[str], layout: Layout, delimiter: str | None) -> Table:
    if max(map(len, lines)) > _LONGEST_LINE:
        raise ValueError(
            f"A line is longer than the limit of {_LONGEST_LINE:,} characters. "
            "Put one sample on each line."
        )
    if declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.I):  # Excel's convention.
        lines, delimiter = ["", *lines[1:]], delimiter or declared[1]
    delimiter = delimiter or _delimiter(lines)
    if delimiter == " ":
        check_size(cells=sum(len(line.split()) for line in lines))
        return tabulate(_aligned(lines), layout, delimiter)
    check_size(cells=sum(line.count(delimiter) + 1 for line in lines))
    return tabulate(list(_delimited(lines, delimiter)), layout, delimiter)


def _delimiter(lines: Sequence[str]) -> str:
    """The one that leaves most digits in cells that are values, in rows of one length."""
    sample = [line for line in lines[: 2 * ROWS_TO_SNIFF] if line.strip() and not is_comment(line)]
    sample = sample[len(sample) // 4 :][-ROWS_TO_SNIFF // 5 :]

    def score(delimiter: str) -> float:
        rows = [_split(line[:10_000], delimiter) for line in sample]
        rows = [cells for cells in rows if any(map(is_value, cells))]
        width = Counter(map(len, rows)).most_common(1)[0][0] if rows else 0
        if width < 2:
            return 0
        # In `1,5 200,5` the middle is not the number 5 200.
        split_number = re.compile(r"\d+ \d+" if delimiter == "," else "$^").fullmatch
        return sum(
            len(re.findall(r"\d", cell)) * (1 if len(cells) == width else 0.9)
            for cells in rows
            for cell in cells
            if is_value(cell) and not split_number(cell)
        )

    scores = {delimiter: score(delimiter) for delimiter in _DELIMITERS}
    # A TSV file keeps its empty cells, which splitting at whitespace would lose.
    if len({line.count("\t") for line in sample if any(map(is_value, line.split()))}) == 1:
        scores["\t"] *= 1.001
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] else ";"


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        if not re.search(r'[:"(\[]', line):
            return line.split()
        return [word[0].strip('"') for word in _WORD.finditer(line)]
    if '"' not in line:
        return line.split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return line.split(delimiter)


def _delimited(lines: Sequence[str], delimiter: str) -> Iterator[Row]:
    end = 0
    for index, line in enumerate(lines):
        if index < end:
            continue
        if line.count('"') % 2 and not is_comment(line) and _ends_in_quotes(line, delimiter):
            following = range(index + 1, min(index + _LINES_IN_A_CELL, len(lines)))
            end = next((i + 1 for i in following if lines[i].count('"') % 2), 0)
            if not end:
                raise ValueError(f"Line {index + 1} opens a quote that is not closed. Correct it.")
            line = " ".join(lines[index:end])
        yield index + 1, list[Cell](_split(line, delimiter))


def _ends_in_quotes(line: str, delimiter: str) -> bool:
    """Whether a quoted cell goes on in the next line. The inch mark in `3" pipe` opens none."""
    return bool(re.search(rf'(^|{re.escape(delimiter)}) *"([^"]|"")*$', line))


def _aligned(lines: Sequence[str]) -> list[Row]:
    """Rows of a whitespace table, in which names may hold single spaces or follow a `#`."""
    rows: list[Row] = [(i + 1, list[Cell](_split(line, " "))) for i, line in enumerate(lines)]
    lengths = Counter(len(cells) for _, cells in rows[:ROWS_TO_SNIFF] if any(map(is_value, cells)))
    width = lengths.most_common(1)[0][0] if lengths else 0
    for line, (_, cells) in zip(lines[:ROWS_TO_SNIFF], rows, strict=False):
        if len(cells) > 1 and cells[0] in ("#", "%", "//"):
            cells[:2] = [f"{cells[0]} {cells[1]}"]
        if len(cells) > width and not any(map(is_value, cells)):
            wide = re.split(r"\s{2,}|\t", line.strip())
            cells[:] = wide if len(wide) == width else cells
    return rows
