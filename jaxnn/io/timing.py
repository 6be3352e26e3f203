"""Finding the time column, and reading it as each row's place on an even grid."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from jaxnn._support.names import is_time, may_be_time, name_and_unit, time_unit_in
from jaxnn._support.sampling.grid import UNNOTICED, Grid, NoGrid, even_grid
from jaxnn.io.cells import CLOCK, DATE, as_text, is_missing, is_number, is_stamp, is_value, tidy
from jaxnn.io.layout import ROWS_TO_SNIFF
from jaxnn.io.limits import check_size
from jaxnn.io.numbers import numbers
from jaxnn.io.stamps import Times, readings
from jaxnn.io.table import Table

_SERIAL_DAYS = (32_874, 54_789)  # 1990 to 2050
_LIKE_A_STAMP = re.compile(r"\d:\d\d|\d{8}\D\d{6}")


def find_time(table: Table, taken: Collection[int]) -> list[int]:
    """The time column, a date column with its time of day, or nothing."""
    firsts = {
        column: next((cell for cell in cells if not is_missing(cell)), "")
        for column, cells in enumerate(table.columns)
        if column not in taken and not _is_foreign(table, column, taken)
    }
    stamps = {c: tidy(str(cell)) for c, cell in firsts.items() if is_stamp(cell)}
    names = {c: _own_name(table, c) for c in firsts if firsts[c] != ""}
    # Stamps with blanks give way to a counter beside them, as in a cleaned record.
    if any(is_time(names[c]) and is_number(firsts[c]) for c in names):
        blank = {c for c in stamps if "" in table.columns[c]}
        stamps = {c: text for c, text in stamps.items() if c not in blank}
        names = {c: name for c, name in names.items() if c not in blank}
    if stamps:
        # Spreadsheets hand over a bare date as its midnight.
        dates = [c for c, text in stamps.items() if DATE.fullmatch(_without_midnight(text))]
        clocks = [c for c, text in stamps.items() if CLOCK.fullmatch(text)]
        if dates and clocks:
            return [dates[0], clocks[0]]
    # Stamps that never change, such as the day of the test, are labels.
    candidates = [c for c in stamps if len(set(table.columns[c])) > 1]
    candidates += [c for c in names if is_time(names[c])]
    candidates += [c for c in names if may_be_time(names[c]) and _ticks(table, c)]
    # Stamps that are coarser than the samples give way to a counter of seconds beside them.
    distinct = [c for c in candidates if len(set(table.columns[c])) > 0.9 * len(table.lines)]
    return (distinct or candidates)[:1]


def overlooked_times(table: Table, taken: Collection[int]) -> Iterator[str]:
    """A remark on each column that may be a clock, where `find_time` has found none."""
    for column, cells in enumerate(table.columns):
        if column in taken or _is_foreign(table, column, taken):
            continue
        name, first = table.name(column), cells[:ROWS_TO_SNIFF]
        stamps = {cell for cell in first if isinstance(cell, str) and _LIKE_A_STAMP.search(cell)}
        if len(stamps) > len(first) / 2:
            yield (
                f"{name!r} holds text such as {as_text(min(stamps))[:40]!r}, which is not read as "
                "a time, so the rows are taken as evenly spaced. Write it as 2024-12-31 22:00:00, "
                "or add --no-time."
            )
        elif _ticks(table, column) and (skips := _skips(table, column)).size:
            yield (
                f"{name!r} rises evenly but for {skips.size} jump(s), the first on "
                f"{table.where(skips[0]).lower()}. The rows are taken as evenly spaced: if it is "
                f"the time, add --time {column + 1}, and if not, --no-time."
            )


def _skips(table: Table, column: int) -> np.ndarray:
    """The rows at which a column that otherwise rises by even steps goes further, or back."""
    try:
        steps = np.diff(numbers(table, column))
    except ValueError:
        return np.arange(0)
    usual = np.median(known) if (known := steps[~np.isnan(steps)]).size else np.nan
    departures = np.abs(steps - usual)
    is_even = np.mean(departures < 0.1 * usual) > 0.8
    return np.flatnonzero(is_even & (departures > 0.5 * usual)) + 1


def _own_name(table: Table, column: int) -> str:
    """Without the structs around it."""
    name = table.names[column]
    return name.rpartition(".")[2] if table.paths and not name[-1:].isdecimal() else name


def _is_foreign(table: Table, column: int, signals: Collection[int]) -> bool:
    """Whether the column lies in the struct of another run, which holds signals of these names."""
    if not table.paths or not (struct := table.paths[column].rpartition(".")[0]):
        return False
    if any(table.paths[signal].startswith(f"{struct}.") for signal in signals):
        return False
    return any(f"{struct}.{_own_name(table, signal)}" in table.paths for signal in signals)


def _without_midnight(text: str) -> str:
    return re.sub(r"[ T]00:00:00(\.0+)?$", "", text)


def _ticks(table: Table, column: int) -> bool:
    """Whether the column runs one way, as a clock does, even a faulty one."""
    cells = [cell for cell in table.columns[column][:ROWS_TO_SNIFF] if is_number(cell)]
    try:
        steps = np.diff(numbers(replace(table, columns=[cells], names=[""]), 0))
    except ValueError:
        return False
    # A setting changes seldom, and a clock at most steps.
    if len(steps := steps[steps != 0]) <= len(cells) / 4:
        return False
    usual = np.median(steps)
    if np.mean(np.abs(steps - usual) < UNNOTICED * abs(usual)) > 0.5 and len(steps) > 1:
        return True
    # A temperature may well rise throughout.
    return name_and_unit(_own_name(table, column))[0] != "T" and bool(np.mean(steps > 0) > 0.95)


def time_grid(
    table: Table,
    columns: Sequence[int],
    values: np.ndarray,
    dates: str | None = None,
    missing: Sequence[str] = (),
) -> Grid:
    first = columns[0]
    if len(values) < 2:
        raise ValueError("The file has only one sample. Pass a longer record.")
    if not _holds_numbers(table, columns):
        stamps = [_stamp(table, columns, row) for row in range(len(values))]
        grid = _likeliest(readings(stamps, dates), table, columns, values)
        return grid._replace(start=0.0, unit="s")
    unit = table.unit(first) or time_unit_in(_own_name(table, first))
    # A number that marks a gap in a signal is an ordinary time.
    times = numbers(table, first, [mark for mark in missing if not is_number(mark)])
    grid = _grid(Times(times), table, columns, values)._replace(unit=unit)
    if not unit and _SERIAL_DAYS[0] < grid.start < _SERIAL_DAYS[1] and grid.dt < 0.25:
        remark = (
            f"{table.name(first)!r} may hold a spreadsheet's day numbers, which puts the "
            f"sample time {grid.dt:.6g} in days. For seconds, add --dt {grid.dt * 86400:.6g}."
        )
        return grid._replace(remarks=(*grid.remarks, remark))
    return grid


def logged_stamps(table: Table, columns: Sequence[int], grid: Grid) -> dict[str, tuple[str, ...]]:
    """Each column of dates or times of day, with a blank for each sample that it skips."""
    if not columns or _holds_numbers(table, columns):
        return {}
    rows = grid.spread(np.arange(len(table.lines))[:, None], gap=-1)[:, 0].tolist()
    return {
        table.name(c): tuple(tidy(as_text(table.columns[c][r])) if r >= 0 else "" for r in rows)
        for c in columns
    }


def _holds_numbers(table: Table, columns: Sequence[int]) -> bool:
    return len(columns) == 1 and is_number(next(filter(is_value, table.columns[columns[0]]), ""))


def _stamp(table: Table, columns: Sequence[int], row: int) -> str:
    *days, last = (tidy(as_text(table.columns[column][row])) for column in columns)
    if any(map(is_missing, [*days, last])):
        return ""
    return " ".join([*map(_without_midnight, days), last])


def _likeliest(
    times: dict[str, Times], table: Table, columns: Sequence[int], values: np.ndarray
) -> Grid:
    """The wrong order of day and month shows as jumps, unless the record stays within a day."""
    unread = {order: np.isnan(one.seconds).sum() for order, one in times.items()}
    known = {order: one.seconds[~np.isnan(one.seconds)] for order, one in times.items()}
    orders = [order for order in times if unread[order] == min(unread.values())]
    grids, errors = {}, []
    for order in sorted(orders, key=lambda o: np.ptp(known[o]) if known[o].size else 0):
        try:
            grids[order] = _grid(times[order], table, columns, values)
        except ValueError as error:
            errors.append(error)
    if not grids:
        raise errors[0]

    def faults(order: str) -> tuple[int, bool]:
        steps = np.diff(known[order])
        return min(np.sum(steps < 0), np.sum(steps > 0)), bool(grids[order].remarks)

    least = min(map(faults, grids))
    grids = {order: grid for order, grid in grids.items() if faults(order) == least}
    best, *others = grids.values()
    if any(g.dt != best.dt or not np.array_equal(g.places, best.places) for g in others):
        raise ValueError(
            f"Dates such as {_stamp(table, columns, 0)!r} can be read in more than one order. "
            f"Add {' or '.join(f'--dates {order}' for order in grids)}."
        )
    return best


def _grid(times: Times, table: Table, columns: Sequence[int], values: np.ndarray) -> Grid:
    name = repr(table.name(columns[-1]))
    where = lambda row: table.where(row).lower()
    try:
        grid = even_grid(times.seconds, values, name, where, times.origin)
    except NoGrid as fault:
        stamp = _stamp(table, columns, fault.row)[:40]
        raise ValueError(
            f"{table.where(fault.row)}: the time {stamp!r} in {name} {fault.cause}. "
            f"{fault.remedy}, or add --no-time to take the rows as evenly spaced."
        ) from None
    check_size(rows=grid.samples)
    return grid
