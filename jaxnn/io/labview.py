"""LabVIEW measurement files (.lvm): settings, then segments that each have a heading."""

import math
import warnings
from collections.abc import Sequence
from itertools import pairwise

from jaxnn.io.cells import CLOCK, Cell, as_number, is_number, tidy
from jaxnn.io.limits import check_size
from jaxnn.io.stamps import readings
from jaxnn.io.table import Table

SIGNATURE = "LabVIEW Measurement"
_LONGEST_PAUSE = 3  # in lengths of a segment

_Settings = dict[str, list[str]]


def read_labview(lines: Sequence[str]) -> Table:
    delimiter = next(filter(None, lines)).removeprefix(SIGNATURE)[:1]
    if delimiter not in ("\t", ",", ";"):
        delimiter = "," if any(line.startswith("Separator,") for line in lines[:20]) else "\t"
    check_size(cells=sum(line.count(delimiter) + 1 for line in lines))
    settings: _Settings = {}
    origins: dict[int, list[str]] = {}  # each segment's X0, by its first row
    rows: dict[int, list[str]] = {}
    began: list[str] = []  # each channel's first time of day
    segments, special = 0, False
    for number, line in enumerate(lines, 1):
        cells = [cell.strip() for cell in line.split(delimiter)]
        key = cells[0]
        if key in ("***Start_Special***", "***End_Special***"):
            special = "Start" in key
        elif special or not any(cells):
            continue
        elif segments and (not key or is_number(key)):
            rows[number] = cells
        elif key in ("X_Value", "Delta_X") and settings.get(key, cells) != cells:
            raise ValueError(
                f"Line {number} starts a segment with other channels or another sample time. "
                "Save each segment as a file of its own."
            )
        else:
            settings.setdefault(key, cells)
            began = cells if key == "Time" and not rows else began
            segments += key == "X_Value"
            if key in ("X0", "X_Value"):
                origins.setdefault(len(rows), cells if key == "X0" else [])
    if not rows:
        raise ValueError("The LabVIEW file has no samples below an X_Value line. Save it again.")

    names = settings["X_Value"]
    check_size(cells=len(names) * len(rows))
    decimal = settings.get("Decimal_Separator", [])[1:2]
    columns = [
        [(cells[c : c + 1] or [""])[0] for cells in rows.values()] for c in range(len(names))
    ]
    if segments > 1 and not any(columns[0]):
        warnings.warn(f"The {segments} segments are read as one record.", stacklevel=2)
    channels = [c for c, name in enumerate(names) if name != "X_Value" and any(columns[c])]
    steps = {c: _setting(settings.get("Delta_X", []), c) for c in channels}
    steps = {c: step for c, step in steps.items() if 0 < step < math.inf}
    if len({str(_setting(origins[0], c)) for c in channels}) == 1:
        _check_starts(names, began, steps)
    return Table(
        names=names,
        units=(["", *settings.get("Y_Unit_Label", [])[1:]] + [""] * len(names))[: len(names)],
        columns=columns,
        lines=list(rows),
        delimiter=delimiter,
        decimal=decimal[0] if decimal in (["."], [","]) else None,
        steps={c: {f"Delta_X of {names[c]}": step} for c, step in steps.items()},
        clocks=_clocks(names, columns, channels, steps, origins),
    )


def _setting(cells: Sequence[str], column: int) -> float:
    """A channel's number in a line of the heading, which may give one for all, or else NaN."""
    given = [cell for cell in cells[1:] if cell]
    text = given[0] if len(set(given)) == 1 else "".join(cells[column : column + 1])
    value = as_number(tidy(text).replace(",", "."), ".")
    return math.nan if value is None else value


def _check_starts(names: Sequence[str], began: Sequence[str], steps: dict[int, float]) -> None:
    """These stamps are often the computer's and not the device's, so nothing is moved by them."""
    stamps = {c: began[c] for c in steps if c < len(began) and CLOCK.fullmatch(began[c])}
    if len(set(stamps.values())) > 1:
        seconds = dict(zip(stamps, readings(list(stamps.values()), None)[""].seconds, strict=True))
        first, *_, last = sorted(seconds, key=seconds.__getitem__)
        if (lag := seconds[last] - seconds[first]) > min(steps.values()) / 2:
            warnings.warn(
                f"The heading says that {names[last]!r} began {lag:.3g} s after {names[first]!r}, "
                "but their X0 is the same, so they are paired as they stand.",
                stacklevel=2,
            )


def _clocks(
    names: Sequence[str],
    columns: Sequence[Sequence[str]],
    channels: Sequence[int],
    steps: dict[int, float],
    origins: dict[int, list[str]],
) -> dict[int, Sequence[Cell]]:
    """Each channel's times: the X column before it, or else what X0 and Delta_X make of them."""
    clocks: dict[int, Sequence[Cell]] = {}
    counted: dict[str, list[Cell]] = {}  # Channels with one heading share their times.
    heading = lambda c: str([steps.get(c), *(_setting(cells, c) for cells in origins.values())])
    for channel in channels:
        x = max(c for c in range(channel) if names[c] == "X_Value")
        # A shared X column is that of the channel next to it.
        owner = next(c for c in channels if c > x)
        if any(columns[x]) and (channel not in steps or heading(channel) == heading(owner)):
            clocks[channel] = columns[x]
        elif channel in steps:
            if (key := heading(channel)) not in counted:
                alike = [columns[c] for c in channels if heading(c) == key]
                filled = list(map(any, zip(*alike, strict=True)))
                starts = {row: _setting(cells, channel) for row, cells in origins.items()}
                counted[key] = _counted(filled, starts, steps[channel])
            clocks[channel] = counted[key]
    return clocks


def _counted(filled: Sequence[bool], starts: dict[int, float], dt: float) -> list[Cell]:
    """A segment starts at its X0 if that lies shortly ahead, else where the one before ends."""
    times: list[Cell] = []
    time = 0.0 if math.isnan(starts[0]) else starts[0]
    for first, end in pairwise([*starts, len(filled)]):
        count = max((row + 1 - first for row in range(first, end) if filled[row]), default=0)
        time = starts[first] if time < starts[first] < time + _LONGEST_PAUSE * dt * count else time
        times += [time + dt * row if row < count else "" for row in range(end - first)]
        time += dt * count
    return times
