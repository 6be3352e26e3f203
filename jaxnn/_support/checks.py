"""Checks on users' arguments.

A bad value raises ValueError at once where it is known. Under `jit` or `vmap` it is not known, so
it is replaced by NaN, which `solve` reports as `Status.INVALID_INPUT`.
"""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Iterator
from numbers import Integral, Number
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxnn._support import arrays as _arrays
from jaxnn._support import buffers
from jaxnn._support.devices import left_to_the_compiler

_member: contextvars.ContextVar[tuple[Any, Any]] = contextvars.ContextVar(
    "member", default=(None, None)
)


@contextlib.contextmanager
def one_of(number: Array, values: Any) -> Iterator[None]:
    """`vmap` has made this traced number of these values. If known, they are checked in its place.

    That spares the operations of a traced check, each of which is slow outside `jit`.
    """
    is_known = isinstance(values, jax.Array) and not is_traced(values) and values.ndim == 1
    is_known = is_known and values.is_fully_replicated
    token = _member.set((number, np.asarray(values)) if is_known else (None, None))
    try:
        yield
    finally:
        _member.reset(token)


def is_traced(value: Any) -> bool:
    """Whether any leaf belongs to a JAX transformation."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def as_array(value: Any, name: str, may_overflow: bool = False) -> Array:
    """A real or complex array in single or double precision. Python scalars stay weakly typed.

    A masked entry, None or `pd.NA` becomes NaN. With `may_overflow`, a value too large for the
    precision becomes infinite, and is not refused.
    """
    if value is None:
        raise ValueError(f"`{name}` must be a number or an array of numbers, not None.")
    if not isinstance(value, jax.Array) and _arrays.is_sparse(value):
        value = _arrays.filled(value, name)
    if not (isinstance(value, jax.Array) or is_traced(value)):
        host = _arrays.on_host(value, name)
        dtype = _arrays.working_dtype(host.dtype)
        # One tiny number, such as a tolerance, may as well be zero.
        if host.ndim or not abs(host) < 1:
            host = _arrays.rounded(host, dtype, name, may_overflow)
        is_weak = isinstance(value, int | float | complex) and not isinstance(value, np.generic)
        return jnp.asarray(host.item()) if is_weak else _arrays.on_device(host, dtype)
    try:
        array = value if isinstance(value, jax.Array) else jnp.asarray(value)
    except (TypeError, ValueError):
        raise ValueError(
            f"`{name}` must be a number or a rectangular array of numbers, "
            f"not this {type(value).__name__}."
        ) from None
    array = array if is_traced(array) else left_to_the_compiler(array, name)
    if not jnp.issubdtype(array.dtype, jnp.inexact):
        return array.astype(float)
    return array.astype(jnp.float32) if array.dtype.itemsize < 4 else array


def as_arrays(value: Any, name: str) -> Any:
    """A pytree of such arrays. A list of numbers is one array; a list of arrays stays a pytree."""

    def is_array(node: Any) -> bool:
        entries = jax.tree.leaves(node) if isinstance(node, list) else []
        return bool(entries) and all(isinstance(entry, Number) for entry in entries)

    def convert(leaf: Any) -> Array:
        # A point that is already JAX's keeps its precision, however low.
        is_ready = isinstance(leaf, jax.Array) and jnp.issubdtype(leaf.dtype, jnp.inexact)
        return leaf if is_ready else as_array(leaf, name)

    return jax.tree.map(convert, value, is_leaf=is_array)


def stored_entries(value: Any, name: str) -> Any:
    """A sparse matrix in full, with NaN where it stores nothing. Anything else, as it is."""
    return _arrays.filled(value, name, np.nan) if _arrays.is_sparse(value) else value


def in_precision(value: Any, dtype: Any, name: str, may_overflow: bool = False) -> Array:
    """Real values in the precision `dtype`, which must be able to hold them."""
    value = _arrays.filled(value, name) if _arrays.is_sparse(value) else value
    array = real(value, name, may_overflow)
    if not is_traced(value) and getattr(value, "is_fully_addressable", True):
        _arrays.rounded(_arrays.on_host(value, name), dtype, name, may_overflow)
    return array if array.dtype == dtype and not array.weak_type else array.astype(dtype)


def holds_everywhere(array: Array, holds: Callable[[Any], Any]) -> bool:
    """In NumPy, which compiles nothing, unless the array is split and would have to be gathered."""
    is_local = getattr(array, "is_fully_replicated", True)
    return bool(np.all(holds(np.asarray(array))) if is_local else jnp.all(holds(array)))


@functools.partial(jax.jit, inline=True)
def _spoilt_unless(holds: Array, array: Array) -> Array:
    return jnp.where(jnp.all(holds), array, jnp.nan)


def require(array: Array, holds: Callable[[Any], Any], message: str) -> Array:
    """`array`, provided that `holds(array)` is true everywhere."""
    if is_traced(array):
        return _spoilt_unless(holds(array), array)
    if not holds_everywhere(array, holds):
        raise ValueError(message)
    return array


def _entrywise(array: Array, holds: Callable[[Any], Any], message: str) -> Array:
    """`require`, for a condition on each entry by itself."""
    number, values = _member.get()
    return array if array is number and holds(values).all() else require(array, holds, message)


def finite(value: Any, name: str) -> Array:
    message = f"`{name}` holds NaN or an infinity. Remove or replace those entries."
    is_finite = lambda a: buffers.is_finite(a) if isinstance(a, np.ndarray) else jnp.isfinite(a)
    array = as_array(value, name)
    # Under `jit` such data are constants, and XLA would take seconds to fold their check.
    is_known = is_traced(array) and type(value) is np.ndarray and value.dtype.kind == "f"
    return array if is_known and is_finite(value) else _entrywise(array, is_finite, message)


def real(value: Any, name: str, may_overflow: bool = False) -> Array:
    array = as_array(value, name, may_overflow)
    if jnp.iscomplexobj(array):
        raise ValueError(f"`{name}` must be real, not complex.")
    return array


def non_negative(value: Any, name: str) -> Array:
    message = f"`{name}` is negative or not finite. Pass finite values of 0 or more."
    return _entrywise(real(value, name), lambda array: (array >= 0) & (array < np.inf), message)


def non_negative_or_infinite(value: Any, name: str) -> Array:
    message = f"`{name}` is negative or NaN. Pass values of 0 or more."
    return _entrywise(real(value, name, may_overflow=True), lambda array: array >= 0, message)


def positive(value: Any, name: str) -> Array:
    message = f"`{name}` is not positive or not finite. Pass finite values above 0."
    return _entrywise(real(value, name), lambda array: (array > 0) & (array < np.inf), message)


def scalar(array: Array, name: str) -> Array:
    if array.ndim:
        raise ValueError(
            f"`{name}` must be one number, but has shape {array.shape}. "
            "To sweep it, use `jaxnn.path` or `jax.vmap`."
        )
    return array


def with_gaps(value: Any, name: str) -> Array:
    """Data in which NaN marks a missing entry. A traced infinity stays, and fails the solve."""
    array = as_array(value, name)
    if not is_traced(array) and not holds_everywhere(array, lambda a: abs(a) != np.inf):
        raise ValueError(f"`{name}` holds an infinity. Mark a missing entry with NaN.")
    return array


def observed(value: Any, name: str) -> Array:
    """Data with gaps, of which at least one entry is there."""
    array = with_gaps(value, name)
    if array.size and not is_traced(array) and holds_everywhere(array, lambda a: a != a):
        raise ValueError(f"Every entry of `{name}` is NaN, so there is nothing to fit.")
    return array


def integer(value: Any, name: str, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"`{name}` must be a Python integer of {least} or more, not {value!r}.")
    return int(value)


def broadcasts_to(array: Array, shape: tuple[int, ...], name: str) -> Array:
    fits = array.ndim <= len(shape) and all(
        size in (1, wanted) for size, wanted in zip(array.shape[::-1], shape[::-1], strict=False)
    )
    if not fits:
        raise ValueError(f"`{name}` has shape {array.shape}, which does not broadcast to {shape}.")
    return array


def fits_leaves(x: Any, **parameters: Array) -> None:
    """Each parameter broadcasts against every leaf of x."""
    for leaf in jax.tree.leaves(x):
        for name, array in parameters.items():
            broadcasts_to(array, leaf.shape, name)


def one_array(x: Any, owner: object, ndim: int | None = None, real_only: bool = False) -> None:
    """A function's argument is a single array, with `ndim` axes if that is given."""
    name = type(owner).__name__
    if not hasattr(x, "shape") or ndim not in (None, len(x.shape)):
        kind = "matrix" if ndim == 2 else "array"
        raise ValueError(f"{name} takes one {kind}, not {jax.tree.map(jnp.shape, x)}.")
    if real_only and jnp.issubdtype(x.dtype, jnp.complexfloating):
        raise ValueError(f"{name} takes real values, not complex ones.")


def choice(value: Any, name: str, options: tuple) -> None:
    if not any(type(value) is type(option) and value == option for option in options):
        raise ValueError(f"`{name}` must be one of {', '.join(map(repr, options))}, not {value!r}.")


def matrix(value: Any, name: str) -> Array:
    array = left_to_the_compiler(finite(value, name), name)
    if array.ndim != 2 or not array.size:
        raise ValueError(f"`{name}` must be a non-empty matrix, but has shape {array.shape}.")
    return array


def weight(value: Any, name: str) -> Array:
    """One finite number of 0 or more."""
    return scalar(non_negative(value, name), name)


def function(value: Any, name: str) -> Callable:
    if not callable(value):
        raise TypeError(f"`{name}` must be callable, not a {type(value).__name__}.")
    return value


def optional_positive(**settings: Any) -> None:
    for name, value in settings.items():
        if value is not None:
            scalar(positive(value, name), name)


def between(value: Any, name: str, low: float, high: float, closed: bool = False) -> None:
    holds = lambda v: (low <= v) & (v <= high) if closed else (low < v) & (v < high)
    require(
        scalar(real(value, name), name), holds, f"`{name}` must lie between {low} and {high:.4g}."
    )
