"""Let the methods of functions and operators take NumPy arrays, lists and numbers."""

import functools
import inspect
from collections.abc import Callable, Iterable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from jaxnn._support import checks, tree


def as_argument(x: PyTree) -> PyTree:
    if not jax.tree.leaves(x):
        raise ValueError(f"`x` must hold at least one number, but is {x!r}.")
    return checks.as_arrays(x, "x")


def in_precision_of(x: PyTree, owner: PyTree) -> PyTree:
    """`owner`, with its floating-point arrays in the precision of x."""
    dtype = tree.real_dtype(x)
    differs = lambda leaf: eqx.is_inexact_array(leaf) and jnp.finfo(leaf.dtype).dtype != dtype
    if not any(map(differs, jax.tree.leaves(owner))):
        return owner
    return jax.tree.map(lambda v: tree.with_precision(v, dtype) if differs(v) else v, owner)


def convert_arguments(cls: type, names: Iterable[str], prepare: Callable[..., tuple]) -> None:
    """Pass the arguments of these methods, `self` included, through `prepare`."""

    def converting(method: Callable) -> Callable:
        @functools.wraps(method)
        def converted(*arguments: Any, **named: Any) -> Any:
            if named or len(arguments) < 2:
                bound = inspect.signature(method).bind(*arguments, **named)
                arguments, named = bound.args, bound.kwargs
            return method(*prepare(*arguments), **named)

        return converted

    for name in names:
        if inspect.isfunction(method := vars(cls).get(name)):
            setattr(cls, name, converting(method))


def as_shape(shape: Any, name: str) -> tuple[int, ...]:
    sizes = shape if isinstance(shape, Iterable) else (shape,)
    return tuple(checks.integer(size, f"{name}[...]") for size in sizes)


def require_shape(x: Array, shape: tuple[int, ...], owner: str = "This operator") -> None:
    if getattr(x, "shape", None) != shape:
        raise ValueError(f"{owner} takes shape {shape}, not {tree.shapes(x)}.")
