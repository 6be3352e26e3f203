"""Each row's place on an even grid, with a remark for whatever had to be repaired."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxnn._support.sampling.spacing import TOLERATED, spacing, usual_step
from jaxnn._support.sampling.summer_time import summer_time

UNNOTICED = 0.01  # Sample times this close, relatively, are one.
_MOST_SKIPPED = 0.8
_MOST_UNPLACED = 0.1


class Grid(NamedTuple):
    places: np.ndarray  # the sample that each row is, or -1 if it is left out
    dt: float
    start: float = 0.0  # the time of sample 0
    unit: str = ""
    remarks: tuple[str, ...] = ()

    @property
    def samples(self) -> int:
        return int(self.places.max()) + 1

    def spread(self, values: np.ndarray, gap: float = np.nan) -> np.ndarray:
        """Rows as samples. Of the rows in one place, each column takes its last value."""
        samples = np.full((self.samples, values.shape[1]), gap)
        for column, target in zip(values.T, samples.T, strict=True):
            rows = np.flatnonzero((self.places >= 0) & ~np.isnan(column))[::-1]
            places, last = np.unique(self.places[rows], return_index=True)
            target[places] = column[rows[last]]
        return samples


class NoGrid(ValueError):
    """The stamps fit no even grid. `cause` is said of the time in `row`."""

    def __init__(self, row: int | np.integer, cause: str, remedy: str) -> None:
        super().__init__(cause)
        self.row, self.cause, self.remedy = int(row), cause, remedy


def even_grid(
    times: np.ndarray,
    values: np.ndarray,
    name: str,
    where: Callable[[int], str],
    origin: float | None = None,
) -> Grid:
    """Place the rows, or raise `NoGrid`.

    Args:
        times: One for each row, and NaN where there is none.
        values: The signals in each row. They tell a row that is written twice from a new sample.
        name: What remarks call the times.
        where: What they call a row.
        origin: For local dates only, whose times are seconds: their zero, in seconds since 1970.
    """
    remarks = []

    def report(rows: np.ndarray | list[int], fault: str, repair: str) -> None:
        if len(rows):
            first = where(int(np.min(rows)))
            remarks.append(f"{name} has {len(rows)} {fault}, the first on {first}. {repair}.")

    rows = np.flatnonzero(np.isfinite(times))
    if len(rows) < min(2, len(times)):
        raise NoGrid(np.isfinite(times).argmin(), "cannot be read", "Correct it")
    if not np.ptp(times[rows]):
        raise NoGrid(rows[-1], "is the same as all the others", "Give each row its own time")
    steps, direction = np.diff(times[rows]), 1
    if np.sum(steps < 0) > 1.5 * np.sum(steps > 0):
        rows, direction = rows[::-1], -1
        remarks.append(f"{name} runs backwards, so the rows are read from the last to the first.")
    times = times.astype(float)
    if origin is not None and np.any(np.diff(times[rows]) > 0):
        ahead, changes = summer_time(times[rows], origin)
        times[rows] -= ahead
        repair = "They are taken for changes of summer time, across which the samples run on"
        report(rows[changes], "jump(s) of an hour", repair)
    if np.any(np.diff(times[rows]) < 0):
        rows = rows[~_strays(times[rows])]
        _check_runs_once(times[rows], values[rows], rows)
        behind = times[rows] < np.maximum.accumulate(times[rows])
        report(rows[behind], "stamp(s) out of order", "The rows are sorted by time")

    places = np.full(len(times), -1)
    start, stamped = times[rows].min(), rows
    rows = rows[np.argsort(times[rows], kind="stable")]
    steps = np.diff(times[rows])
    counts, dt = _counted(times[rows] - start, values[rows], rows, len(times))
    places[rows] = np.r_[0, np.cumsum(counts)]
    if len(rows) < len(times):
        blank = np.flatnonzero(places < 0)
        _place_unstamped(places[::direction])
        lost, fault = blank[places[blank] < 0], "blank, unreadable or stray stamp(s)"
        if len(lost) > max(_MOST_UNPLACED * len(times), 2):
            raise NoGrid(lost[0], f"cannot be read, nor can {len(lost) - 1} more", "Correct them")
        report(blank[places[blank] >= 0], fault, "The stamps around them give their places")
        report(lost, f"{fault} whose place is unclear", "Those rows are left out")
        start -= dt * places[stamped].min()

    merged = counts == 0
    repair = "Rows with one stamp become one sample, which takes the last value of each signal"
    report(rows[1:][merged], "repeated stamp(s)", repair)
    repair = f"The rows are taken as separate samples, {dt:.6g} apart"
    report(rows[1:][~merged & (steps == 0)], "repeated stamp(s)", repair)
    errors = np.where(merged, 0, np.abs(steps / dt - counts))
    if errors.max() > UNNOTICED and not np.any(~merged & (steps == 0)):
        off = rows[1:][errors > UNNOTICED]
        remarks.append(
            f"{name} is irregular by up to {errors.max():.0%} of a step, in {len(off)} step(s), "
            f"the first on {where(int(off.min()))}. The samples are taken as {dt:.6g} apart."
        )
    taken = np.unique(places[places >= 0])
    if skipped := taken[-1] + 1 - len(taken):
        row = np.argmax(places == taken[np.argmax(np.diff(taken) > 1) + 1])
        remarks.append(
            f"{name} skips {skipped} stamp(s), first before {where(int(row))}. "
            "They count as missing samples."
        )
    return Grid(places, dt, float(start), "", tuple(remarks))


def _counted(
    times: np.ndarray, values: np.ndarray, rows: np.ndarray, total: int
) -> tuple[np.ndarray, float]:
    """`spacing` of the `rows` that have a stamp, out of `total`, or the reason against it."""
    steps, apart = np.diff(times), np.abs(np.diff(rows))
    if (found := spacing(times, values)) is None:
        dt = usual_step(steps)
        worst = np.argmax(np.abs(steps / dt - np.maximum(np.rint(steps / dt), 1)))
        cause = f"is irregular: a step of {steps[worst]:.6g} where the usual one is {dt:.6g}"
        raise NoGrid(rows[worst + 1], cause, "Resample the record")
    counts, dt = found
    # Some loggers stamp only every so many rows.
    if total > len(rows) and (every := np.median(apart)) > 1 and np.mean(apart == every) > 0.8:
        regular = (apart == every) & (counts == 1)
        counts, dt = (counts * every, dt / every) if regular.mean() > 0.5 else found
    if total < (1 - _MOST_SKIPPED) * (counts.sum() + 1):
        cause = f"comes {counts.max():.0f} samples after the one before, so most would be missing"
        raise NoGrid(rows[counts.argmax() + 1], cause, "Pass each stretch as its own experiment")
    return counts.astype(int), float(f"{dt:.9g}")


def _strays(times: np.ndarray) -> np.ndarray:
    """Wrong stamps: their neighbours leave room for one row, and their own place is implausible."""
    if not np.any((steps := np.diff(times)) > 0) or np.mean(steps < 0) > 0.25:
        return np.zeros(len(times), bool)
    dt, order = float(np.median(np.abs(steps))), np.argsort(times)
    between = np.r_[np.inf, np.diff(times[order]), np.inf]
    nearest = np.minimum(between[1:], between[:-1])[np.argsort(order)][1:-1]
    has_room = np.abs(times[2:] - times[:-2] - 2 * dt) < TOLERATED * dt
    outside = (steps[1:] < 0) | (steps[:-1] < 0)
    is_taken_or_far = (nearest < TOLERATED * dt) | (nearest > 10 * dt)
    return np.r_[False, has_room & outside & is_taken_or_far, False]


def _check_runs_once(times: np.ndarray, values: np.ndarray, rows: np.ndarray) -> None:
    """Sorting would shuffle two runs into each other, if the clock starts again."""
    steps, order = np.diff(times), np.argsort(times, kind="stable")
    if not np.any(steps > 0) or np.mean(steps < 0) > 0.25:
        return
    close = np.diff(times[order]) < 0.75 * usual_step(steps)
    differ = (np.abs(np.diff(values[order], axis=0)) > 0).any(axis=1)
    clash = np.zeros(len(times), bool)
    clash[np.maximum(order[1:], order[:-1])[close & differ]] = True
    clash &= times < np.maximum.accumulate(times)
    stretch = np.r_[0, np.cumsum(steps < 0)]
    if (again := np.bincount(stretch, clash) > 2).any():
        cause = "goes back, and the rows after it hold other values for times that have passed"
        row = rows[np.argmax(stretch == again.argmax())]
        raise NoGrid(row, cause, "Pass each run as its own experiment")


def _place_unstamped(places: np.ndarray) -> None:
    """Put each run of rows without a place between its neighbours, if it just fills the room."""
    rows = np.flatnonzero(places >= 0)
    taken, apart = set(places[rows].tolist()), np.diff(rows)
    for run in np.flatnonzero((apart > 1) & (np.diff(places[rows]) == apart)):
        room = places[rows[run]] + np.arange(1, apart[run])
        if taken.isdisjoint(room.tolist()):
            places[rows[run] + 1 : rows[run + 1]] = room
    # At the ends nothing confirms a place, unless such runs are the rule.
    every, first, last = np.median(apart), rows[0], rows[-1]
    if len(places) - last <= every and places[last] == places.max():
        places[last:] = places[last] + np.arange(len(places) - last)
    if first < every and places[first] == 0:
        places[places >= 0] += first
        places[:first] = np.arange(first)
