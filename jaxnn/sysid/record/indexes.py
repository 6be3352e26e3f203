"""What the index of a Series or DataFrame says about when its rows were sampled."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxnn._support.names import is_time, seconds_in, time_unit_in
from jaxnn._support.sampling.grid import UNNOTICED, Grid, NoGrid, even_grid

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_LIKE_A_TIME = re.compile(r"\d:\d\d|\d[-/.]\w+[-/.]\d")


def index_grid(u: Any, y: Any, values: np.ndarray, suffix: str) -> Grid:
    """Of one experiment. Rows stay as they are, and `dt` is NaN, unless the index is a time."""
    as_given, name = Grid(np.arange(len(values)), math.nan), f"The index{suffix}"
    indexes = [part.index for part in (y, u) if hasattr(part, "iloc")]
    if not indexes or len(values) < 2:
        return as_given
    index, where = indexes[0], lambda row: f"row {row} ({indexes[0][row]})"
    if not index.equals(indexes[-1]):
        remark = f"u and y have different indexes{suffix}, so their rows are paired by position."
        return as_given._replace(remarks=(remark,))
    if (found := _times(index)) is None:
        return as_given._replace(remarks=_label_remarks(index, name))
    times, unit, origin = found
    try:
        return even_grid(times, values, name, where, origin)._replace(unit=unit)
    except NoGrid as fault:
        remark = (
            f"{name} is not used, as the time on {where(fault.row)} {fault.cause}. The rows are "
            f"taken as evenly spaced, so the model may be wrong. {fault.remedy}."
        )
        return as_given._replace(remarks=(remark,))


def pace_remark(signal: Any, dt: float | None, unit: str | None, name: str) -> str | None:
    """What to say if a signal's index shows that its rows are not one sample time apart."""
    if dt is None or not hasattr(signal, "iloc") or (found := _times(signal.index)) is None:
        return None
    times, own, _ = found
    if bool(own) != bool(unit) or len(times) < 2:
        return None
    grid = Grid(np.arange(0), (times[-1] - times[0]) / (len(times) - 1), unit=own)
    # In samples, by the end. Jitter does not add up, and so passes.
    drift = abs(_converted(grid, unit or "") / dt - 1) * (len(times) - 1)
    if not drift > max(0.75, UNNOTICED * len(times)):
        return None
    wanted = _worded(grid._replace(dt=dt, unit=unit or ""))
    return (
        f"The rows of {name} are {_worded(grid)} apart on average, but the model takes each as one "
        f"step of {wanted}. Resample {name} to that, or pass an array to ignore its index."
    )


def _times(index: Any) -> tuple[np.ndarray, str, float | None] | None:
    """The times, their unit, and their origin if they are local dates."""
    import pandas as pd

    if index.nlevels > 1:
        # Outer levels only label the rows, if the last runs on through them.
        last = index.get_level_values(-1)
        return _times(last) if last.is_monotonic_increasing or _runs(index) == 1 else None
    second, label = pd.Timedelta(seconds=1), "" if index.name is None else str(index.name)
    if not len(known := index.dropna()):
        return None
    if isinstance(known[0], str) and _ISO_DATE.match(known[0]):
        dates = pd.to_datetime(index, format="ISO8601", utc=True, errors="coerce")
        if dates.isna().sum() > index.isna().sum():
            return None
        return _times(dates if pd.Timestamp(known[0]).tzinfo else dates.tz_localize(None))
    if isinstance(index, pd.PeriodIndex):
        # Months differ in length, and are evenly spaced all the same.
        first, end = known.min(), known.max() + 1
        length = (end.start_time - first.start_time) / second / (end.ordinal - first.ordinal)
        return np.where(index.isna(), np.nan, index.asi8 - first.ordinal) * length, "s", None
    if index.dtype.kind == "m":
        return (pd.to_timedelta(index - known[0]) / second).to_numpy(float), "s", None
    if index.dtype.kind == "M" or known.inferred_type in ("datetime", "date"):
        dates, first = pd.to_datetime(index, utc=True), pd.Timestamp(known[0])
        origin = None if first.tzinfo else first.timestamp()
        return ((dates - dates.dropna()[0]) / second).to_numpy(float), "s", origin
    unit = time_unit_in(label)
    is_named = is_time(label) or label == "t" or not math.isnan(seconds_in(unit))
    if index.dtype.kind == "f" or (index.dtype.kind in "iu" and is_named):
        return (index - known.min()).to_numpy(float, na_value=np.nan), unit, None
    return None


def _runs(index: Any) -> int:
    """How many stretches of rows the outer levels of a MultiIndex mark."""
    return 1 + int(np.diff(index.codes[:-1], axis=1).any(axis=0).sum())


def _label_remarks(index: Any, name: str) -> tuple[str, ...]:
    """Whole numbers may count samples, or only label rows, so nothing is moved on their word."""
    if index.nlevels > 1 and 1 < (runs := _runs(index)) <= len(index) / 2:
        return (
            f"{name} marks {runs} groups of rows, but they are taken as one evenly spaced record. "
            "If they are separate experiments, pass them as a list, such as "
            "[run for _, run in frame.groupby(level=0)]. If not, reset the index.",
        )
    index = index.get_level_values(-1)
    if any(isinstance(label, str) and _LIKE_A_TIME.search(label) for label in index[:2]):
        return (
            f"{name} holds text such as {index[0]!r}, so the rows are taken as evenly spaced. If "
            "it is a time, convert it with pandas.to_datetime or pandas.to_timedelta.",
        )
    if index.dtype.kind not in "iu" or index.hasnans:
        return ()
    steps = np.diff(index.to_numpy(np.int64))
    kinds, counts = np.unique(steps, return_counts=True)
    if len(kinds) == 1:
        return ()
    if steps.min() > 0:
        rows, fault = np.flatnonzero(steps > steps.min()) + 1, "skips"
        remedy = (
            "If samples were dropped there, the model may be wrong: keep them as NaN, or name the "
            "index 'time'"
        )
    else:
        rows, fault = np.flatnonzero(steps != kinds[counts.argmax()]) + 1, "starts again or jumps"
        remedy = "If separate experiments were joined, pass them as a list"
    return (
        f"{name} {fault} in {len(rows)} place(s), the first on row {rows[0]} ({index[rows[0]]}), "
        f"but the rows are taken as one evenly spaced record. {remedy}. If not, reset the index.",
    )


def sample_time(
    grids: Sequence[Grid], dt: float | None, unit: str | None
) -> tuple[float | None, str | None, tuple[str, ...]]:
    """The sample time and its unit, from those that are given or else from the indexes."""
    timed = {number: grid for number, grid in enumerate(grids) if not math.isnan(grid.dt)}
    if not timed:
        return dt, unit, ()
    own = next((grid.unit for grid in timed.values() if grid.unit), "")
    (number, first), *others = timed.items()
    step, remarks = _converted(first, own), []
    for other, grid in others:
        if not math.isclose(_converted(grid, own), step, rel_tol=UNNOTICED):
            clash = (
                f"Experiment {number} has the sample time {_worded(first)}, and experiment "
                f"{other} has {_worded(grid)}. Resample them to one, or fit them apart."
            )
            if dt is None and first.unit and grid.unit:
                raise ValueError(clash)
            return dt, unit, (clash,)
    step = _converted(first._replace(dt=step, unit=own), unit or own)
    if dt is None:
        if math.isnan(step):
            raise ValueError(
                f"time_unit is {unit!r}, to which the index's {own!r} cannot be converted. "
                "Pass dt with it."
            )
        return step, unit or own or None, ()
    if unit and own and abs(step / dt - 1) > UNNOTICED:
        remarks.append(f"dt = {dt:g} {unit} replaces the index's sample time of {_worded(first)}.")
    return dt, unit, tuple(remarks)


def _converted(grid: Grid, unit: str) -> float:
    """NaN if the units cannot be compared."""
    if grid.unit in ("", unit):
        return grid.dt
    return grid.dt * seconds_in(grid.unit) / seconds_in(unit)


def _worded(grid: Grid) -> str:
    return f"{grid.dt:g} {grid.unit}".strip()
