"""Finding the names, the units and the samples among the rows of a text file or a sheet."""

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from jaxnn.io.cells import Cell, as_text, is_blank, is_missing, is_stamp, is_switch, is_value, tidy
from jaxnn.io.limits import check_size
from jaxnn.io.row_names import has_row_names, lacks_names, warn_of_row_names
from jaxnn.io.table import Table, matches

Row = tuple[int, list[Cell]]  # its line, and its cells

ROWS_TO_SNIFF = 500
_COMMENT = re.compile(r"\s*(?:#+|%+|//+)\s*")
_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|mean|average|avg|min|max|count)\b", re.I)
_LONGEST_UNIT = 12
_ROWS_OF_KINDS = 50


@dataclass(frozen=True)
class Layout:
    """What the user said about the rows. `wanted` are the column names that were asked for."""

    wanted: Sequence[str] = ()
    header: int | None = None
    first_line: int | None = None
    missing: Sequence[str] = ()

    def masked(self, cells: list[Cell]) -> list[Cell]:
        """With NaN for the user's marks, which could pass for names, units or a footer."""
        marks = {tidy(mark).lower() for mark in self.missing if not is_value(mark)} - {""}
        return ["NaN" if isinstance(c, str) and tidy(c).lower() in marks else c for c in cells]


def is_comment(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_COMMENT.match(cell)) and not _is_error_mark(cell)


def _is_error_mark(cell: str) -> bool:
    word = re.split(r"[\s,;|]", cell.strip(), maxsplit=1)[0]
    return is_missing(word) or bool(re.fullmatch(r"#[A-Z]+[!?]", word))  # Such as #REF!


def tabulate(rows: Sequence[Row], layout: Layout, delimiter: str | None = None) -> Table:
    """`delimiter` is None for a sheet, and a space for any run of whitespace."""
    filled = [row for row in rows if not all(map(is_blank, row[1]))]
    if not filled:
        raise ValueError("The file is empty. Pass a table with one sample on each line.")
    masked = [(line, layout.masked(cells)) for line, cells in filled[:ROWS_TO_SNIFF]]
    masked += filled[ROWS_TO_SNIFF:]
    numeric, width = _shape(masked)
    header, start = _header_and_start(masked, layout, numeric, width, delimiter)
    above = [] if header is None else filled[header:start]
    body = _body(filled[start:], [cells for _, cells in above], numeric)
    body = _without_footer(body, layout, numeric, width, delimiter)
    if not body or not numeric:
        raise ValueError(
            "The file has no samples. Put one sample on each line, below any names, "
            "or name what separates the columns with --delimiter."
        )
    if above and len(above[0][1]) < width:
        above = _over_their_columns(above, body, width, delimiter)
    names = _names(above[0][1]) if above else []
    width = max(len(names), width if delimiter != "," or not names else 0)
    check_size(cells=width * len(body))
    short_rows = _square(body, width, delimiter)
    first, last = body[0][0], body[-1][0]
    return Table(
        names=_padded(names, width),
        units=_padded(_units([cells for _, cells in above[1:]], numeric), width),
        columns=list(zip(*(cells for _, cells in body), strict=True)),
        lines=[line for line, _ in body],
        delimiter=delimiter,
        short_rows=short_rows if delimiter else {},
        empty_lines=[
            line
            for line, cells in rows
            if first < line < last and len(cells) >= width and all(map(is_blank, cells))
        ],
    )


def _over_their_columns(
    headings: list[Row], body: Sequence[Row], width: int, delimiter: str | None
) -> list[Row]:
    """Headings with too few names, moved past the row names if there are any."""
    line, names = headings[0][0], _names(headings[0][1])
    samples = [cells for _, cells in body[:ROWS_TO_SNIFF]]
    if not lacks_names(names, samples):
        return headings
    if has_row_names(names, samples):
        warn_of_row_names(line)
        rows = [(line, list[Cell](names)), *headings[1:]]
        return [(n, ["", *cells] if len(cells) == len(names) else cells) for n, cells in rows]
    if delimiter == ",":  # Decimal commas are likelier, and `_square` names the line.
        return headings
    raise ValueError(
        f"Line {line} has {len(names)} names, but the samples have {width} cells, so it is unclear "
        "which column each names. Name every column, or add --header 0 and give them by number."
    )


def _shape(rows: Sequence[Row]) -> tuple[list[int], int]:
    """The columns that mostly hold values, and the usual length of a row that has any."""
    sample = [cells for _, cells in rows[:ROWS_TO_SNIFF] if not is_comment(cells[0])]
    sample = [cells for cells in sample if any(map(is_value, cells))]
    sample = sample[len(sample) // 2 :]  # Clear of any preamble.
    votes: Counter[int] = Counter()
    for cells in sample:
        for column, cell in enumerate(cells):
            votes[column] += 1 if is_value(cell) else 0 if is_missing(cell) else -1
    lengths = Counter(map(len, sample))
    width = max(lengths, key=lambda length: (lengths[length], length), default=0)
    return sorted(column for column in votes if votes[column] > 0), width


def _count(cells: Sequence[Cell], numeric: Sequence[int]) -> tuple[int, int]:
    """How many values, and how many words, stand in the numeric columns."""
    present = [cells[c] for c in numeric if c < len(cells) and not is_missing(cells[c])]
    values = sum(map(is_value, present))
    return values, len(present) - values


def _is_spoilt_sample(cells: Sequence[Cell], numeric: Sequence[int], width: int) -> bool:
    """Whether a whole row has a value among its words. After the first column, 1 may be a unit."""
    present = [cells[c] for c in numeric if c < len(cells)]
    return len(cells) >= width and any(
        is_value(cell) and (not index or as_text(cell) != "1") for index, cell in enumerate(present)
    )


def _header_and_start(
    rows: Sequence[Row], layout: Layout, numeric: list[int], width: int, delimiter: str | None
) -> tuple[int | None, int]:
    """The indices of the row of names and of the first sample."""
    top = rows[:ROWS_TO_SNIFF]
    counts = [(0, 0) if is_comment(cells[0]) else _count(cells, numeric) for _, cells in top]
    if layout.header:
        header = next((i for i, (line, _) in enumerate(rows) if line == layout.header), None)
        if header is None:
            raise ValueError(f"Line {layout.header} is empty. Give --header the line of the names.")
    elif layout.header == 0:
        header = None
    else:
        # A lone date or number above the names is a title.
        titles = {i for i, below in enumerate(counts[1:]) if counts[i] == (1, 0) and below[1]}
        clean = (i for i, (values, words) in enumerate(counts) if values and not words)
        end = next((i for i in clean if i not in titles), len(top))
        header = _row_of_names(top, end, layout.wanted, numeric, width, delimiter)
    if layout.first_line is not None:
        return header, sum(line < layout.first_line for line, _ in rows)
    start = 0 if header is None else header + 1
    # Rows of descriptions and units follow. A row with one bad cell is a sample, and is reported.
    while start < len(rows):
        cells = rows[start][1]
        values, words = _count(cells, numeric)
        is_title = header is None and words and len(cells) != width
        is_gap = not words and any(
            is_missing(cell) and len(as_text(cell).strip("-")) > 1 for cell in cells
        )
        is_sample = is_gap or values >= max(words, 1) or _is_spoilt_sample(cells, numeric, width)
        if is_sample and not is_comment(cells[0]) and not is_title:
            break
        start += 1
    return header, start


def _row_of_names(
    rows: Sequence[Row],
    end: int,
    wanted: Sequence[str],
    numeric: list[int],
    width: int,
    delimiter: str | None,
) -> int | None:
    """The row with the names that were asked for, or else the fullest one before `end`."""
    scores = {}
    valued = [i for i in range(end) if any(map(is_value, rows[i][1]))]
    # Samples with words in them lead up to the first clean one, and start with a value as it does.
    spoilt = end
    while spoilt - 1 in valued and _is_spoilt_sample(rows[spoilt - 1][1], numeric[:1], width):
        spoilt -= 1
    settings_end = max((i for i in valued if i < spoilt), default=0)
    for index, (_, cells) in enumerate(rows[:end]):
        names = _names(cells)
        comment = is_comment(cells[0])
        hits = sum(bool(matches(key, names)) for key in wanted if not key.isdecimal())
        fits = len(names) == width or (delimiter != " " and not comment)
        one_short = len(names) == width - 1 and hits and not comment
        if not (fits or one_short) or (index >= spoilt and not hits):
            continue
        named = sum(bool(names[column]) for column in numeric if column < len(names))
        words = _count(names, numeric)[1]
        covers = len(names) > max(numeric, default=0) and named >= min(2, len(numeric))
        if words and (covers or (hits and len(names) > 1)):
            fullness = min(words, max(len(numeric) - 1, 2))  # An index may have no name.
            scores[index] = (hits, fits, not comment, fullness, index >= settings_end, -index)
    if scores:
        return max(scores, key=scores.__getitem__)
    if end and delimiter == "," and 1 < len(rows[end - 1][1]) < width:
        line, cells = rows[end - 1]
        if not is_comment(cells[0]):
            raise ValueError(
                f"Line {line} has {len(cells)} names, but the samples have {width} cells. Put "
                "numbers with decimal commas in quotes, or add --header 0 if that line is a title."
            )
    return None


def _names(cells: Sequence[Cell]) -> list[str]:
    names = [as_text(cell) for cell in cells]
    if is_comment(names[0]) and not re.match(r"%\S", names[0]):
        names[0] = _COMMENT.sub("", names[0], count=1)
    return names


def _units(rows: Sequence[Sequence[Cell]], numeric: Sequence[int]) -> list[str]:
    """The last row between the names and the samples, if its cells are short enough."""
    rows = [cells for cells in rows if not is_comment(cells[0]) and _count(cells, numeric)[1]]
    units = [as_text(cell).strip("[]()") for cell in rows[-1]] if rows else []
    return units if all(len(unit) <= _LONGEST_UNIT for unit in units) else []


def _body(rows: Sequence[Row], headings: Sequence[list[Cell]], numeric: list[int]) -> list[Row]:
    """The rows without comments and repeated headings."""
    body = [row for row in rows if not is_comment(row[1][0])]
    for line, cells in rows:
        if is_comment(cells[0]) and _count(cells, numeric)[0] >= max(len(numeric) - 1, 1):
            warnings.warn(
                f"Line {line} starts like a comment and is skipped, as are any like it. "
                "If it is a sample, remove the mark.",
                stacklevel=2,
            )
            break
    if repeats := {line for line, cells in body if cells in headings}:
        warnings.warn(
            f"Line {min(repeats)} repeats the names. The samples on both sides are read as one "
            "record; if they are separate experiments, put each in a file of its own.",
            stacklevel=2,
        )
        body = [row for row in body if row[0] not in repeats]
    return body


def _without_footer(
    body: list[Row], layout: Layout, numeric: list[int], width: int, delimiter: str | None
) -> list[Row]:
    """A footer starts with the first line of prose after the last whole sample."""
    early = [cells for _, cells in body[: min(_ROWS_OF_KINDS, len(body) // 2 + 1)]]
    usual = {(c, _kind(x)) for cells in early for c, x in enumerate(cells) if is_value(x)}
    end, doubtful = len(body), []
    for index in reversed(range(len(body))):
        line, cells = body[index][0], layout.masked(body[index][1])
        label = next(as_text(cell) for cell in cells if not is_blank(cell))
        # "No" starts sentences too, and a date may close a table of numbers.
        kinds = {(c, _kind(cell)) for c, cell in enumerate(cells) if is_value(cell)}
        if kinds.isdisjoint(usual):
            cells = ["word" if any(_kind(cell)) else cell for cell in cells]
        values, words = _count(cells, numeric)
        if not values:
            is_prose = bool(words) or (len(cells) == 1 and (width > 1 or not is_missing(label)))
        else:
            leads = _count(cells, numeric[:1])[1] or (delimiter == " " and words > values == 1)
            is_prose = values <= words and bool(leads or len(cells) != width)
            is_prose |= bool(_SUMMARY.match(label))
        if not is_prose and values and len(cells) >= width:
            break
        # One word in every column may be a logger's mark for a gap.
        if values or (words > 1 and delimiter != " " and len(set(cells)) == 1):
            doubtful.append((index, line, label))
        end = index if is_prose else end
    if skipped := [(line, label) for index, line, label in doubtful if index >= end]:
        line, label = skipped[-1]
        more = f", as are {len(skipped) - 1} more" * (len(skipped) > 1)
        warnings.warn(f"Line {line} ({label[:40]!r}) is not a sample: skipped{more}.", stacklevel=2)
    return body[:end]


def _kind(cell: Cell) -> tuple[bool, bool]:
    return is_switch(cell), is_stamp(cell)


def _square(body: Sequence[Row], width: int, delimiter: str | None) -> dict[int, int]:
    """Give every row `width` cells, and return the lengths of those that were shorter."""
    short = {}
    for index, (line, cells) in enumerate(body):
        if len(cells) == width:
            continue
        # Without delimiters there is no telling which cell is absent.
        if not all(map(is_blank, cells[width:])) or (delimiter == " " and index < len(body) - 1):
            raise ValueError(
                f"Line {line} has {len(cells)} cell(s), but the table has {width} columns. Give "
                "every line the same columns, with NaN for a missing sample, or check --delimiter."
            )
        if len(cells) < width:
            short[index] = len(cells)
        cells[:] = _padded(cells, width)
    return short


def _padded(cells: Sequence, width: int) -> list:
    return [*cells[:width], *[""] * (width - len(cells))]
