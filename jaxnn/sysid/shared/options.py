"""The settings of `identify` and of a model, checked.

These are values on the host, which the command line passes on too. Unlike `_support.checks`,
they keep float64 whatever JAX's setting is, take 3.0 or an array scalar for 3, and name no type.
"""

import math
from collections.abc import Callable, Iterable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

METHODS = ("auto", "classical", "iv", "ivm", "moesp", "n4sid", "cva")
ORDER_RULES = ("aic", "bic", "validation", "threshold")
REFINEMENTS = ("auto", "simulation", "prediction", "none")
# Singular values below this share of the largest count as zero, unless the user says otherwise.
THRESHOLD = 0.01


class Options(NamedTuple):
    order: int | None = None
    rule: str | None = None
    threshold: float = THRESHOLD
    mus: np.ndarray | None = None
    method: str = "auto"
    refine: str = "auto"
    stable: bool = True
    robust: bool = False
    spikes: bool = True
    delays: tuple[int, ...] | None = None

    @property
    def plain(self) -> bool:
        """Whether a textbook method was asked for, which looks for no fault of the record."""
        return self.refine == "none"


def checked(order: Any, threshold: Any, mu: Any, method: Any, refine: Any, **flags: Any) -> Options:
    rule = _one_of(order, "order", ORDER_RULES, "a number or ") if isinstance(order, str) else None
    if threshold is not None and rule != "threshold":
        raise ValueError("threshold has no effect unless order is 'threshold'. Set that order too.")
    for name, flag in flags.items():
        if not isinstance(flag, bool | np.bool_):
            raise ValueError(f"{name} is {flag!r}. Pass True or False.")
    if mu is not None and not np.size(mu):
        raise ValueError("mu is empty. Pass a number or several, or leave it out.")
    return Options(
        order=None if rule or order is None else as_whole(order, "order", 1),
        rule=rule,
        threshold=THRESHOLD if threshold is None else as_threshold(threshold),
        mus=None if mu is None else np.unique([as_mu(m) for m in (mu if np.ndim(mu) else [mu])]),
        method=_one_of(method, "method", METHODS),
        refine=_one_of(refine, "refine", REFINEMENTS),
        stable=bool(flags["stable"]),
        robust=bool(flags["robust"]),
        spikes=bool(flags["spikes"]),
    )


def as_whole(value: Any, name: str, least: int) -> int:
    wanted = f"a whole number of at least {least}"
    return int(_number(value, name, lambda n: n.is_integer() and n >= least, wanted))


def as_delays(delays: Any, name: str, inputs: int) -> tuple[int, ...]:
    listed = list(delays) if np.ndim(delays) else [delays] * inputs
    if len(listed) != inputs:
        raise ValueError(
            f"{name} has {len(listed)} entries for {inputs} input(s). Pass one number of samples, "
            "or one for each input."
        )
    return tuple(as_whole(delay, name, 0) for delay in listed)


def as_sample_time(dt: float | None) -> float | None:
    wanted = "a positive sample time, or leave it out"
    return None if dt is None else _number(dt, "dt", lambda n: 0 < n < math.inf, wanted)


def as_time_unit(unit: Any, dt: float | None) -> str | None:
    if unit is not None and not isinstance(unit, str):
        raise ValueError(f'time_unit is {unit!r}. Pass a string such as "s", or leave it out.')
    if unit and dt is None:
        raise ValueError("time_unit is the unit of dt. Pass dt with it.")
    return unit or None


def as_mu(mu: Any) -> float:
    wanted = "a finite number that is not negative, or leave it out"
    return _number(mu, "mu", lambda n: 0 <= n < math.inf, wanted)


def as_level(level: Any) -> float:
    return _number(level, "level", lambda n: 0 < n < 1, "a share between 0 and 1, such as 0.95")


def as_threshold(threshold: Any) -> float:
    wanted = "a fraction of the largest singular value, between 0 and 1"
    return _number(threshold, "threshold", lambda n: 0 < n < 1, wanted)


def as_names(names: Any, name: str, count: int) -> tuple[str, ...] | None:
    if names is None:
        return None
    listed = [names] if isinstance(names, str) or not isinstance(names, Iterable) else list(names)
    if len(listed) != count or not all(isinstance(item, str) for item in listed):
        raise ValueError(f"{name} is {names!r}. Pass {count} string(s), one for each channel.")
    return tuple(map(str, listed))


def _number(value: Any, name: str, holds: Callable[[float], bool], wanted: str) -> float:
    """A real scalar of any array library as a float."""
    number = value.item() if getattr(value, "shape", None) == () else value
    if not isinstance(number, Real) or isinstance(number, bool) or not holds(float(number)):
        raise ValueError(f"{name} is {value!r}. Pass {wanted}.")
    return float(number)


def _one_of(value: Any, name: str, choices: tuple[str, ...], other: str = "") -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(
            f"{name} is {value!r}. Pass {other}one of {', '.join(map(repr, choices))}."
        )
    return value
