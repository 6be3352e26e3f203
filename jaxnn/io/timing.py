"""From a time column to the sample time, and to each row's place on an even grid."""

import re
import warnings
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxnn.io.cells import (
    CLOCK,
    DATE,
    as_text,
    folded,
    is_missing,
    is_number,
    is_stamp,
    name_and_unit,
    tidy,
)
from jaxnn.io.layout import ROWS_TO_SNIFF
from jaxnn.io.limits import check_size
from jaxnn.io.numbers import numbers
from jaxnn.io.stamps import readings
from jaxnn.io.table import Table

_TIME = re.compile(r"(sampling|elapsed|date)?time(stamp)?(s|ms|sec|min|h)?|xvalue|zeit|tiempo")
# These may just as well be a temperature or a residence time.
_PERHAPS_TIME = re.compile(r"t(s|ms|sec)?|.*time.*|temps|tempo|sec(ond)?s|minutes|hours|date")
_UNIT_IN_NAME = re.compile(r"(?:.*time|t)[ _](ms|s|sec|min|h)|(seconds|minutes|hours)", re.I)
_UNNOTICED, _TOLERATED = 0.01, 0.3  # Errors of a step, as shares of the sample time.
_MOST_SKIPPED = 0.8
_SERIAL_DAYS = (32_874, 54_789)  # 1990 to 2050
_IGNORE = "or add --no-time to take the rows as evenly spaced."


class Grid(NamedTuple):
    places: np.ndarray  # the sample that each row is
    dt: float
    start: float  # the time of sample 0; zero for dates
    unit: str
    remarks: list[str]


def find_time(table: Table, taken: Collection[int]) -> list[int]:
    """The time column, a date column with its time of day, or nothing."""
    firsts = {
        column: next((cell for cell in cells if not is_missing(cell)), "")
        for column, cells in enumerate(table.columns)
        if column not in taken
    }
    stamps = {c: tidy(str(cell)) for c, cell in firsts.items() if is_stamp(cell)}
    names = {c: folded(name_and_unit(table.names[c])[0]) for c in firsts if firsts[c] != ""}
    # Stamps with blanks give way to a counter beside them, as in a cleaned record.
    if any(_TIME.fullmatch(names[c]) and is_number(firsts[c]) for c in names):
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
    candidates += [c for c in names if _TIME.fullmatch(names[c])]
    candidates += [c for c in names if _PERHAPS_TIME.fullmatch(names[c]) and _ticks(table, c)]
    # Stamps that are coarser than the samples give way to a counter of seconds beside them.
    distinct = [c for c in candidates if len(set(table.columns[c])) > 0.9 * len(table.lines)]
    return (distinct or candidates)[:1]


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
    if np.mean(np.abs(steps - usual) < _UNNOTICED * abs(usual)) > 0.5 and len(steps) > 1:
        return True
    # A temperature may well rise throughout.
    return name_and_unit(table.names[column])[0] != "T" and bool(np.mean(steps > 0) > 0.95)


def time_grid(table: Table, columns: Sequence[int], dates: str | None) -> Grid:
    first = columns[0]
    if _holds_numbers(table, columns):
        unit = table.unit(first) or _unit_in(table.names[first])
        grid = _grid(numbers(table, first), table, columns)._replace(unit=unit)
        if not unit and _SERIAL_DAYS[0] < grid.start < _SERIAL_DAYS[1] and grid.dt < 0.25:
            grid.remarks.append(
                f"{table.name(first)!r} may hold a spreadsheet's day numbers, which puts the "
                f"sample time {grid.dt:.6g} in days. For seconds, add --dt {grid.dt * 86400:.6g}."
            )
    else:
        stamps = [_stamp(table, columns, row) for row in range(len(table.lines))]
        grid = _likeliest(readings(stamps, dates), table, columns)._replace(start=0.0, unit="s")
    for remark in grid.remarks:
        warnings.warn(remark, stacklevel=3)
    return grid


def logged_stamps(table: Table, columns: Sequence[int], grid: Grid) -> dict[str, tuple[str, ...]]:
    """Each column of dates or times of day, with a blank for each sample that it skips."""
    if not columns or _holds_numbers(table, columns):
        return {}
    texts = np.full((len(columns), grid.places.max() + 1), "", dtype=object)
    texts[:, grid.places] = [[tidy(as_text(cell)) for cell in table.columns[c]] for c in columns]
    return {table.name(column): tuple(text) for column, text in zip(columns, texts, strict=True)}


def _holds_numbers(table: Table, columns: Sequence[int]) -> bool:
    return len(columns) == 1 and is_number(table.columns[columns[0]][0])


def _unit_in(name: str) -> str:
    match = _UNIT_IN_NAME.fullmatch(name)
    return (match[1] or match[2]).lower() if match else name_and_unit(name)[1]


def _stamp(table: Table, columns: Sequence[int], row: int) -> str:
    *days, last = (tidy(as_text(table.columns[column][row])) for column in columns)
    return " ".join([*map(_without_midnight, days), last])


def _likeliest(times: dict[str, np.ndarray], table: Table, columns: Sequence[int]) -> Grid:
    """The wrong order of day and month shows as jumps, unless the record stays within a day."""
    grids, errors = {}, []
    for order in sorted(times, key=lambda o: (np.isnan(times[o]).sum(), np.ptp(times[o]))):
        try:
            grids[order] = _grid(times[order], table, columns)
        except ValueError as error:
            errors.append(error)
    if not grids:
        raise errors[0]
    grids = {order: grid for order, grid in grids.items() if not grid.remarks} or grids
    best, *others = grids.values()
    if any(g.dt != best.dt or not np.array_equal(g.places, best.places) for g in others):
        raise ValueError(
            f"Dates such as {_stamp(table, columns, 0)!r} can be read in more than one order. "
            f"Add {' or '.join(f'--dates {order}' for order in grids)}."
        )
    return best


def _grid(times: np.ndarray, table: Table, columns: Sequence[int]) -> Grid:
    name = repr(table.name(columns[-1]))

    def refusal(row: np.intp | int, cause: str, remedy: str) -> ValueError:
        stamp = _stamp(table, columns, int(row))[:40]
        return ValueError(
            f"{table.where(int(row))}: the time {stamp!r} in {name} {cause}. {remedy}, {_IGNORE}"
        )

    if np.isnan(times).any():
        raise refusal(np.isnan(times).argmax(), "cannot be read", "Correct it")
    if len(times) < 2:
        raise ValueError("The file has only one sample. Pass a longer record.")
    remarks = []
    steps = np.diff(times)
    if backwards := np.mean(steps < 0) > 0.5:
        steps = -steps
        remarks.append(f"{name} runs backwards, so the rows are read from the last to the first.")
    if (steps == 0).any():
        cause = f"repeats the one before ({np.sum(steps == 0)} duplicate(s) in all)"
        raise refusal((steps == 0).argmax() + 1, cause, "Remove the duplicates")
    if (steps < 0).any():
        raise refusal((steps < 0).argmax() + 1, "is out of order", "Sort the rows")

    # Skips make steps longer, so the sample time is found among the short ones.
    shortest = np.quantile(steps, 0.2, method="lower")
    dt = steps[(steps > shortest / 1.5) & (steps < 1.5 * shortest)].mean()
    counts = np.maximum(np.rint(steps / dt), 1)
    errors = np.abs(steps / dt - counts)
    total = counts.sum() + 1
    if len(times) < (1 - _MOST_SKIPPED) * total:
        cause = f"comes {counts.max():.0f} samples after the one before, so most would be missing"
        raise refusal(counts.argmax() + 1, cause, "Put each stretch in a file of its own")
    if errors.max() > _TOLERATED:
        worst = errors.argmax()
        cause = f"is irregular: a step of {steps[worst]:.6g} where the usual one is {dt:.6g}"
        raise refusal(worst + 1, cause, "Resample the record")
    check_size(rows=int(total))
    dt = float(f"{steps.sum() / counts.sum():.9g}")
    if errors.max() > _UNNOTICED:
        remarks.append(
            f"{name} is irregular by up to {errors.max():.0%} of a step, on "
            f"{table.where(int(errors.argmax()) + 1).lower()}. The samples are taken as "
            f"{dt:.6g} apart."
        )
    if total > len(times):
        remarks.append(
            f"{name} skips {total - len(times):.0f} stamp(s), first before "
            f"{table.where(int((counts > 1).argmax()) + 1).lower()}. They count as missing samples."
        )
    places = np.concatenate([[0], np.cumsum(counts)]).astype(int)
    return Grid(places[-1] - places if backwards else places, dt, float(times.min()), "", remarks)
