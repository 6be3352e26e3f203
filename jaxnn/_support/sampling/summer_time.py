"""Changes to and from summer time, in stamps that have no UTC offset."""

import datetime
from collections import Counter

import numpy as np

from jaxnn._support.sampling.spacing import TOLERATED, usual_step

_HOUR = 3600
# The month, and the first day of the week that holds the Sunday: Europe, America and Oceania.
_FORWARD = ((3, 8), (3, 25), (4, 1), (9, 24), (10, 1))
_BACK = ((4, 1), (10, 25), (11, 1))


def summer_time(times: np.ndarray, origin: float) -> tuple[np.ndarray, list[int]]:
    """The seconds by which each stamp is ahead, and the row after each change of the clock.

    `origin` is the time zero, in seconds since 1970 by the same clock.
    """
    steps, ahead, changes = np.diff(times), np.zeros(len(times)), []
    if (dt := usual_step(steps)) > 1.01 * _HOUR:
        return ahead, []
    hours = ((times + origin + 1e-3) // _HOUR).astype(int)
    for sign, weeks in ((1, _FORWARD), (-1, _BACK)):
        rows = np.flatnonzero(np.abs(steps - dt - sign * _HOUR) < TOLERATED * dt) + 1
        # Where such jumps happen at other times too, they are ordinary faults.
        if all(
            hours[row] - hours[row - 1] == 1 + sign and _is_change(hours[row] - (sign > 0), weeks)
            for row in rows
        ):
            for row in rows.tolist():
                ahead[row:] += sign * _HOUR
                changes.append(row)
    # A log that was sorted by its stamps holds those of the repeated hour in pairs.
    again = np.flatnonzero(steps == 0) + 1
    repeats = Counter(hours[again].tolist())
    for hour, count in repeats.items():
        alone = hour - 1 not in repeats and hour + 1 not in repeats
        if alone and 1 < count == round(_HOUR / dt) and _is_change(hour, _BACK):
            rows = again[hours[again] == hour]
            ahead[rows] -= _HOUR
            ahead[rows[-1] + 1 :] -= _HOUR
            changes.append(int(rows[0]))
    return ahead, sorted(changes)


def _is_change(hour: int, weeks: tuple[tuple[int, int], ...]) -> bool:
    when = datetime.datetime(1970, 1, 1) + datetime.timedelta(hours=int(hour))
    in_week = any(when.month == month and 0 <= when.day - day < 7 for month, day in weeks)
    return in_week and when.weekday() == 6 and 1 <= when.hour <= 3
