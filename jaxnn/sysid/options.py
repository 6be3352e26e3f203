"""The settings of `identify`, checked."""

from typing import Any, NamedTuple

import numpy as np

from jaxnn.sysid.arguments import THRESHOLD, as_mu, as_threshold, as_whole
from jaxnn.sysid.record import Record

METHODS = ("auto", "classical", "iv", "ivm", "moesp", "n4sid", "cva")
ORDER_RULES = ("aic", "bic", "validation", "threshold")
REFINEMENTS = ("auto", "simulation", "prediction", "none")


class Options(NamedTuple):
    order: int | None = None
    rule: str | None = None
    threshold: float = THRESHOLD
    mus: np.ndarray | None = None
    method: str = "auto"
    refine: str = "auto"
    stable: bool = True
    robust: bool = False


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
    )


def as_bounds(bounds: Any, record: Record) -> np.ndarray | None:
    """Lower and upper bounds, stacked in front of the shape of y."""
    if bounds is None:
        return None

    def side(value: Any, default: float) -> np.ndarray:
        array = np.asarray(default if value is None else value, dtype=np.float64)
        per_sample = array.shape == (len(record.y),)
        return np.broadcast_to(array[:, None] if per_sample else array, record.y.shape)

    try:
        lower, upper = bounds
        lower, upper = side(lower, -np.inf), side(upper, np.inf)
    except (TypeError, ValueError):
        raise ValueError(
            "bounds must be a pair (lower, upper). Make each None, a number, one number for each "
            f"output, or an array shaped {record.y.shape}."
        ) from None
    if not np.all((lower <= upper) & (lower < np.inf) & (upper > -np.inf)):
        raise ValueError(
            "In bounds, lower exceeds upper somewhere or one is NaN. Open a side with an infinity."
        )
    return np.stack([lower, upper])


def _one_of(value: Any, name: str, choices: tuple[str, ...], other: str = "") -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(
            f"{name} is {value!r}. Pass {other}one of {', '.join(map(repr, choices))}."
        )
    return value
