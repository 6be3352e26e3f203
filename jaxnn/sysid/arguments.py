"""Checks of single arguments.

These are settings on the host, which the command line passes on too. Unlike `jaxnn.checks`, they
keep float64 whatever JAX's setting is, take 3.0 or an array scalar for 3, and name no Python type.
"""

import math
from collections.abc import Iterable
from numbers import Real
from typing import Any

# Singular values below this share of the largest count as zero, unless the user says otherwise.
THRESHOLD = 0.01


def as_number(value: Any) -> float:
    """A real scalar of any array library as a float, and NaN for everything else."""
    if getattr(value, "shape", None) == ():
        value = value.item()
    return float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan


def as_whole(value: Any, name: str, least: int) -> int:
    number = as_number(value)
    if not (number.is_integer() and number >= least):
        raise ValueError(f"{name} is {value!r}. Pass a whole number of at least {least}.")
    return int(number)


def as_sample_time(dt: float | None) -> float | None:
    if dt is None:
        return None
    value = as_number(dt)
    if not 0 < value < math.inf:
        raise ValueError(f"dt is {dt!r}. Pass a positive sample time, or leave it out.")
    return value


def as_time_unit(unit: Any, dt: float | None) -> str | None:
    if unit is not None and not isinstance(unit, str):
        raise ValueError(f'time_unit is {unit!r}. Pass a string such as "s", or leave it out.')
    if unit and dt is None:
        raise ValueError("time_unit is the unit of dt. Pass dt with it.")
    return unit or None


def as_mu(mu: Any) -> float:
    value = as_number(mu)
    if not 0 <= value < math.inf:
        raise ValueError(
            f"mu is {mu!r}. Pass a finite number that is not negative, or leave it out."
        )
    return value


def as_threshold(threshold: Any) -> float:
    value = as_number(threshold)
    if not 0 < value < 1:
        raise ValueError(
            f"threshold is {threshold!r}. "
            "Pass a fraction of the largest singular value, between 0 and 1."
        )
    return value


def as_names(names: Any, name: str, count: int) -> tuple[str, ...] | None:
    if names is None:
        return None
    listed = [names] if isinstance(names, str) or not isinstance(names, Iterable) else list(names)
    if len(listed) != count or not all(isinstance(item, str) for item in listed):
        raise ValueError(f"{name} is {names!r}. Pass {count} string(s), one for each channel.")
    return tuple(map(str, listed))
