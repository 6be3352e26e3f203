"""The loss of a regression, from its name, the targets and a weight for each row."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxnn._support import arrays, checks
from jaxnn.functions import Function, Huber, Logistic, Multinomial, Poisson, SquaredError

LOSSES = ("squared", "logistic", "multinomial", "poisson", "huber")


def on_hand(value: Any) -> Any:
    """A NumPy array where the values are known here, since each eager JAX operation compiles."""
    is_known = not checks.is_traced(value) and getattr(value, "is_fully_addressable", True)
    return np.asarray(value) if is_known else value


def as_targets(y: Any, loss: str, rows: int, dtype: Any) -> Array:
    """y with NaN for a gap, and with a column for each class if the loss is multinomial."""
    if loss == "multinomial" and np.ndim(y) == 1:
        y = _one_hot(y)
    # Labels and whole numbers do not raise the precision above that of the table.
    is_whole = getattr(getattr(y, "dtype", None), "kind", "f") in "biu"
    with jax.ensure_compile_time_eval():
        if is_whole or loss in ("logistic", "multinomial"):
            y = y.astype(dtype) if isinstance(y, jax.Array) else _in_precision(y, dtype)
        y = checks.observed(checks.real(y, "y"), "y")
    if y.ndim not in (1, 2) or len(y) != rows or not y.size:
        raise ValueError(
            f"`y` has shape {y.shape}, but `A` has {rows} rows. It needs one value, or one row of "
            "values, for each."
        )
    return y


def _in_precision(y: Any, dtype: Any) -> Any:
    if checks.is_traced(y) or arrays.is_sparse(y):
        return checks.real(y, "y").astype(dtype)
    host = arrays.on_host(y, "y")
    return host if np.iscomplexobj(host) else host.astype(dtype)


def _one_hot(labels: Any) -> np.ndarray:
    if checks.is_traced(labels):
        raise ValueError(
            "Traced labels leave the number of classes open. Pass `jax.nn.one_hot(y, classes)`."
        )
    labels = arrays.on_host(labels, "y")
    seen = labels[~np.isnan(labels)]
    if np.iscomplexobj(seen) or not np.all(
        (seen >= 0) & (seen < len(labels)) & (seen == seen.round())
    ):
        raise ValueError(
            "`y` must number the classes 0, 1, 2 and so on, or have a column for each class. "
            "`np.unique(y, return_inverse=True)[1]` numbers any labels."
        )
    classes = np.arange(max(seen.max(initial=0) + 1, 2))
    return np.where(np.isnan(labels)[:, None], np.nan, labels[:, None] == classes)


def as_weights(weights: ArrayLike | None, y: Array, dtype: Any) -> Any:
    """One for each row, or one for all."""
    if weights is None:
        return np.ones((), dtype)
    with jax.ensure_compile_time_eval():
        weights = checks.non_negative(checks.in_precision(weights, dtype, "weights"), "weights")
    if weights.shape not in ((), (len(y),)):
        raise ValueError(f"`weights` has shape {weights.shape}, but `A` has {len(y)} rows.")
    known = on_hand(weights), on_hand(y)
    if all(isinstance(part, np.ndarray) for part in known) and not _in_use(*known).any():
        raise ValueError("`weights` is zero in every row that has a `y`: there is nothing to fit.")
    return weights


def by_row(weights: Any, y: Array) -> Any:
    return weights[:, None] if weights.ndim and y.ndim == 2 else weights


def _in_use(weights: np.ndarray, y: np.ndarray) -> np.ndarray:
    return (by_row(weights, y) > 0) & ~np.isnan(y)  # type: ignore[arg-type]


def make_loss(loss: str, y: Array, weights: Any, delta: ArrayLike, intercept: bool) -> Function:
    if isinstance(known := on_hand(y), np.ndarray):
        known_weights = on_hand(weights)
        is_known = isinstance(known_weights, np.ndarray)
        used = _in_use(known_weights if is_known else np.ones(()), known)
        _check_targets(loss, known, used, intercept)
    if loss == "multinomial":
        return Multinomial(y, weights)
    if loss == "huber":
        return Huber(y, delta, by_row(weights, y))
    kinds: dict[str, Any] = {"squared": SquaredError, "logistic": Logistic, "poisson": Poisson}
    return kinds[loss](y, by_row(weights, y))


def _check_targets(loss: str, y: np.ndarray, used: np.ndarray, intercept: bool) -> None:
    """Refuse what the loss cannot read, and what would send an intercept to infinity."""
    if loss == "logistic":
        if not set(labels := np.unique(y[~np.isnan(y)])) <= {0, 1} and set(labels) - {-1, 1}:
            raise ValueError(
                "The logistic loss needs labels 0 and 1, or −1 and 1, in `y`. For more classes, "
                'pass `loss="multinomial"`.'
            )
        if not np.all((used & (y == 1)).any(axis=0) & (used & (y != 1)).any(axis=0)):
            raise ValueError("`y` has only one class among the rows that have a weight.")
    if loss == "poisson":
        if np.any(y < 0):
            raise ValueError("`y` holds negative counts, which the Poisson loss cannot fit.")
        if intercept and not (used & (y > 0)).any(axis=0).all():
            raise ValueError("Every count in `y` is zero, so the intercept has no finite value.")
    if loss == "multinomial" and y.ndim == 2:
        rows = y[~np.isnan(y).any(axis=1)]
        if np.any(rows < 0) or np.any(abs(rows.sum(axis=1) - 1) > 1e-4):
            raise ValueError(
                "Each row of `y` must be one-hot, or hold probabilities that sum to 1."
            )
        is_seen = (used.all(axis=1, keepdims=True) & (y > 0)).any(axis=0)
        if is_seen.sum() < 2:
            raise ValueError("`y` has only one class among the rows that have a weight.")
        if intercept and not is_seen.all():
            raise ValueError(
                f"Class {np.argmin(is_seen)} has no row with a weight, so its intercept has no "
                "finite value. Number the classes that occur, from 0."
            )
