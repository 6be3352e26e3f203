"""Dates and times of day, as seconds after the first."""

import re
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxnn.io.cells import CLOCK, is_stamp

DATE_ORDERS = ("dmy", "mdy", "ymd")
_SHORT_FIRST = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d?)(?!\d)[ T_,]*(.*)")
_OFFSET = re.compile(r"[:T]\d\d.*(Z|UTC|GMT|[-+]\d\d(:?\d\d)?)$", re.I)
_DAY = 86_400


class Times(NamedTuple):
    seconds: np.ndarray  # NaN where a stamp cannot be read
    origin: float | None = None  # their zero in seconds since 1970, for dates without an offset


def readings(stamps: Sequence[str], order: str | None) -> dict[str, Times]:
    """The times under each order of day, month and year."""
    if CLOCK.fullmatch(first := next(filter(is_stamp, stamps), "")):
        return {"": Times(_clock_seconds(stamps, first))}
    stamps = [re.sub(r"(:\d\d),(\d)", r"\1.\2", stamp) for stamp in stamps]
    parts = [_SHORT_FIRST.fullmatch(stamp) for stamp in stamps]
    if not any(parts):
        return {"": _date_seconds(stamps)}
    found = {}
    for name in DATE_ORDERS if order is None else (order,):
        pairs = zip(parts, stamps, strict=True)
        found[name] = _date_seconds([_iso(part, name) if part else text for part, text in pairs])
    return found


def _iso(match: re.Match[str], order: str) -> str:
    year, month, day = (int(match[order.index(letter) + 1]) for letter in "ymd")
    if month > 12 or day > 31:
        return ""
    return f"{year + 2000 * (year < 100)}-{month:02}-{day:02} {match[4]}".strip()


def _date_seconds(stamps: Sequence[str]) -> Times:
    import pandas as pd

    texts = pd.Series(stamps, dtype=object)
    times = pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce")
    if (times.isna() & (texts != "")).any():
        # This parser is slow, and would make a date out of nearly anything.
        texts = texts.where(texts.map(is_stamp), "")
        times = pd.to_datetime(texts, format="mixed", utc=True, errors="coerce")
    if times.isna().all():
        return Times(np.full(len(texts), np.nan))
    first = times.first_valid_index()
    seconds = ((times - times[first]) / pd.Timedelta(seconds=1)).to_numpy(float)
    return Times(seconds, None if _OFFSET.search(stamps[first]) else times[first].timestamp())


def _clock_seconds(stamps: Sequence[str], example: str) -> np.ndarray:
    clocks = [CLOCK.fullmatch(stamp) for stamp in stamps]
    two_fields = [clock for clock in clocks if clock and not clock[3] and not clock[5]]
    in_minutes = any(clock[4] for clock in two_fields)  # Excel shows 12:34.5 for minutes.
    if len(two_fields) == sum(map(bool, clocks)) and not in_minutes:
        warnings.warn(
            f"Times such as {example!r} are read as hours and minutes. "
            "If they are minutes and seconds, give the sample time with --dt.",
            stacklevel=2,
        )

    def seconds(clock: re.Match[str] | None) -> float:
        if clock is None:
            return np.nan
        first, second, fraction = int(clock[1]), int(clock[2]), float(f"0.{(clock[4] or '')[1:]}")
        if in_minutes and not clock[3]:
            return 60 * first + second + fraction
        hours = first % 12 + 12 * (clock[5].lower() == "p") if clock[5] else first
        return 3600 * hours + 60 * second + int(clock[3] or 0) + fraction

    times = np.array([seconds(clock) for clock in clocks])
    period = 3600 if in_minutes else _DAY
    if np.nanmax(times) < period:
        known = ~np.isnan(times)
        times[known] = np.unwrap(times[known], period=period)
    return times
