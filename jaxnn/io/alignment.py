"""Signals that have no time column in common: each has its own times, or a declared sample time."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxnn._support.names import folded
from jaxnn._support.sampling.grid import UNNOTICED, Grid
from jaxnn.io.cells import is_blank
from jaxnn.io.limits import check_size
from jaxnn.io.table import Table
from jaxnn.io.timing import time_grid


def declared_grid(table: Table, columns: Sequence[int]) -> Grid:
    """The rows as they stand, with the sample time that the file declares for these columns."""
    steps = {name: dt for column in columns for name, dt in table.steps.get(column, {}).items()}
    name, dt = next(iter(steps.items()), ("", math.nan))
    remarks = []
    if others := [other for other in steps if abs(steps[other] / dt - 1) > UNNOTICED]:
        remarks.append(
            f"{name!r} gives the sample time {dt:g}, and {others[0]!r} gives "
            f"{steps[others[0]]:g}. The first is used for all signals; --dt sets another."
        )
    elif folded(name.rpartition(".")[2]) == "fs":  # It may be a force.
        remarks.append(
            f"{name!r} is taken for the sampling rate, which makes the sample time {dt:g}. "
            "If it is something else, add --dt."
        )
    if table.empty_lines:
        remarks.append(
            f"{len(table.empty_lines)} empty row(s) are skipped, the first on "
            f"{table.row_word.lower()} {table.empty_lines[0]}. If they are missing samples, write "
            "NaN in them or add a time column."
        )
    return Grid(np.arange(len(table.lines)), dt, remarks=tuple(remarks))


def aligned(table: Table, columns: Sequence[int], values: np.ndarray) -> tuple[np.ndarray, Grid]:
    """The signals on the grid of the fastest one, each by its own clock."""
    clocks = [table.clocks[column] for column in columns]
    firsts = [clocks.index(clock) for clock in clocks]  # The first signal with the same times.
    grids = {
        first: _own_grid(table, columns[first], values[:, np.equal(firsts, first)])
        for first in dict.fromkeys(firsts)
    }
    lead = min(grids, key=lambda first: grids[first].dt)
    dt, start = grids[lead].dt, min(grid.start for grid in grids.values())
    earliest = table.name(columns[min(grids, key=lambda first: grids[first].start)])
    remarks = [remark for grid in grids.values() for remark in grid.remarks]
    for first, grid in grids.items():
        name, late = table.name(columns[first]), (grid.start - start) / dt
        every = round(grid.dt / dt)
        if abs(grid.dt / dt - every) * (grid.samples - 1) > 0.5:
            raise ValueError(
                f"{name!r} has the sample time {grid.dt:g}, which is no multiple of the {dt:g} of "
                f"{table.name(columns[lead])!r}. Save them at one sample time."
            )
        if every > 1:
            remarks.append(
                f"{name!r} has one sample for every {every} of {table.name(columns[lead])!r}. "
                "Those between count as missing."
            )
        if late > UNNOTICED:
            remarks.append(
                f"{name!r} starts {late:.6g} sample(s) after {earliest!r}. They are aligned to the "
                "nearest sample, and what lies outside a channel's times counts as missing."
            )
        check_size(rows=round(late) + every * (grid.samples - 1) + 1)
        places = np.where(grid.places < 0, -1, round(late) + every * grid.places)
        grids[first] = grid._replace(places=places)
    if max(grid.start for grid in grids.values()) > start + dt * min(
        grid.samples for grid in grids.values()
    ):
        raise ValueError("The channels have no time in common. Add --no-time to pair their rows.")
    samples = max(grid.samples for grid in grids.values())
    check_size(cells=samples * len(columns))
    signals = np.full((samples, len(columns)), np.nan)
    for first, grid in grids.items():
        own = np.equal(firsts, first)
        signals[: grid.samples, own] = grid.spread(values[:, own])
    return signals, grids[lead]._replace(start=start, remarks=tuple(dict.fromkeys(remarks)))


def _own_grid(table: Table, column: int, values: np.ndarray) -> Grid:
    """Rows with neither a time nor a value only pad a shorter channel."""
    cells, places = table.clocks[column], np.full(len(values), -1)
    filled = ~np.isnan(values).all(axis=1)
    rows = [row for row, cell in enumerate(cells) if filled[row] or not is_blank(cell)]
    clock = replace(
        table,
        names=["X_Value"],
        units=(),
        columns=[[cells[row] for row in rows]],
        lines=[table.lines[row] for row in rows],
    )
    grid = time_grid(clock, [0], values[rows])
    places[rows] = grid.places
    return grid._replace(places=places)
