"""Pytrees and their arithmetic. Complex arrays count as real vectors of twice the length."""

import contextlib
import functools
import itertools
import math
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, PyTree

Scalar = Array | float

# GPUs and TPUs round the factors of a product to fewer bits unless asked not to.
matmul = functools.partial(jnp.matmul, precision=lax.Precision.HIGHEST)


@contextlib.contextmanager
def full_precision() -> Iterator[None]:
    """The same for users' callables. A derivative rule is traced later, and must ask again."""
    with jax.default_matmul_precision("highest"):
        yield


def add(x: PyTree, y: PyTree) -> PyTree:
    return jax.tree.map(operator.add, x, y)


def add_alike(x: PyTree, y: PyTree) -> PyTree:
    """x + y, refusing to broadcast."""
    if shapes(x) != shapes(y):
        raise ValueError(f"Shapes {shapes(x)} and {shapes(y)} cannot be added.")
    return add(x, y)


def sub(x: PyTree, y: PyTree) -> PyTree:
    return jax.tree.map(operator.sub, x, y)


def neg(x: PyTree) -> PyTree:
    return jax.tree.map(operator.neg, x)


def conj(x: PyTree) -> PyTree:
    return jax.tree.map(jnp.conj, x)


def matching(a: Any, leaf: Any) -> Any:
    """`a`, made complex if `leaf` is. Strict dtype promotion does not mix the two kinds."""
    is_mixed = eqx.is_array(a) and jnp.iscomplexobj(leaf) and not jnp.iscomplexobj(a)
    return a.astype(jnp.result_type(leaf)) if is_mixed else a


def counts_as_floats(values: Sequence[Any]) -> list[Any]:
    """Arrays of integers take the precision of the other values, for strict dtype promotion."""
    floats = [value for value in values if eqx.is_inexact_array(value)]
    dtype = floats[0].dtype if floats else float
    is_count = lambda value: eqx.is_array(value) and not eqx.is_inexact_array(value)
    return [value.astype(dtype) if is_count(value) else value for value in values]


def scale(a: Scalar, x: PyTree) -> PyTree:
    return jax.tree.map(lambda leaf: matching(a, leaf) * leaf, x)


def axpy(a: Scalar, x: PyTree, y: PyTree) -> PyTree:
    """a x + y."""
    return jax.tree.map(lambda p, q: matching(a, p) * p + q, x, y)


def extrapolate(new: PyTree, old: PyTree, weight: Scalar) -> PyTree:
    """new + weight (new − old)."""
    return axpy(weight, sub(new, old), new)


def by_row(values: Array, like: Array) -> Array:
    """One value for each row of `like`, shaped to broadcast against it."""
    return values.reshape(-1, *[1] * (like.ndim - 1))


def where(condition: Array, x: PyTree, y: PyTree) -> PyTree:
    return jax.tree.map(lambda p, q: jnp.where(condition, p, q), x, y)


def zeros_like(x: PyTree) -> PyTree:
    return jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), x)


def total(x: PyTree) -> Array:
    """The sum of every entry."""
    return functools.reduce(operator.add, [jnp.sum(leaf) for leaf in jax.tree.leaves(x)])


def largest(x: PyTree) -> Array:
    return functools.reduce(jnp.maximum, [jnp.max(leaf) for leaf in jax.tree.leaves(x)])


def dot(x: PyTree, y: PyTree) -> Array:
    """The real inner product."""
    return total(jax.tree.map(lambda p, q: jnp.real(jnp.conj(p) * q), x, y))


def squared_norm(x: PyTree) -> Array:
    return dot(x, x)


def safe_sqrt(square: Array) -> Array:
    """A square root whose derivative at zero is zero."""
    is_zero = square == 0
    return jnp.where(is_zero, 0, jnp.sqrt(jnp.where(is_zero, 1, square)))


def norm(x: PyTree) -> Array:
    return safe_sqrt(squared_norm(x))


def ratio(top: Scalar, bottom: Scalar, otherwise: Scalar = 0.0) -> Array:
    """top / bottom, or `otherwise` where bottom is zero, with a finite derivative."""
    is_zero = bottom == 0
    quotient = top / matching(jnp.where(is_zero, 1, bottom), top)
    return jnp.where(is_zero, matching(otherwise, quotient), quotient)


def shapes(x: PyTree) -> PyTree:
    return jax.tree.map(lambda leaf: leaf.shape if hasattr(leaf, "shape") else jnp.shape(leaf), x)


def shape_of(function: Callable[[PyTree], PyTree], x: PyTree) -> PyTree:
    """The shapes and dtypes of function(x), without computing it."""
    if isinstance(function, eqx.Module) and all(map(eqx.is_array, jax.tree.leaves(function))):
        return _called.eval_shape(function, x)
    return jax.eval_shape(lambda x: function(x), x)


@jax.jit
def _called(function: Callable[[PyTree], PyTree], x: PyTree) -> PyTree:
    """With the function as an argument, its trace is kept for the next one like it."""
    return function(x)


def size(x: PyTree) -> int:
    return sum(leaf.size for leaf in jax.tree.leaves(x))


def real_dtype(x: PyTree) -> Any:
    return jnp.result_type(*(jnp.finfo(leaf.dtype).dtype for leaf in jax.tree.leaves(x)))


def eps(x: PyTree) -> float:
    return float(jnp.finfo(real_dtype(x)).eps)


def is_single(x: PyTree) -> bool:
    """Whether it is held in single precision, or less."""
    return eps(x) > 1e-10


def scalar_like(value: Scalar, x: PyTree) -> Array:
    """A real scalar in the precision of x."""
    return jnp.asarray(value, real_dtype(x))


def cast_like(x: PyTree, like: PyTree) -> PyTree:
    return jax.tree.map(lambda leaf, model: jnp.asarray(leaf, model.dtype), x, like)


def with_precision(x: PyTree, dtype: Any) -> PyTree:
    """Cast every real and complex leaf, Python floats included, to the precision of `dtype`."""
    complex_dtype = jnp.complex64 if jnp.finfo(dtype).bits <= 32 else jnp.complex128

    def cast(leaf: Any) -> Any:
        if not (eqx.is_inexact_array(leaf) or isinstance(leaf, float | complex)):
            return leaf
        wanted = complex_dtype if jnp.iscomplexobj(leaf) else dtype
        if isinstance(leaf, jax.Array) and leaf.dtype == wanted and not leaf.weak_type:
            return leaf
        return jnp.asarray(leaf, wanted)

    return jax.tree.map(cast, x)


def stop_gradient(x: PyTree) -> PyTree:
    """`lax.stop_gradient` for trees that also hold leaves other than arrays."""
    return jax.tree.map(lambda leaf: lax.stop_gradient(leaf) if eqx.is_array(leaf) else leaf, x)


def probe(x: PyTree) -> PyTree:
    """A fixed pseudo-random tree shaped like x, with entries in [−1, 1].

    An integer hash stands in for `jax.random`, which is slow to compile.
    """
    leaves, structure = jax.tree.flatten(x)
    offsets = itertools.accumulate((leaf.size for leaf in leaves), initial=1)
    probes = [
        _hashed(at, leaf.shape, leaf.dtype) for at, leaf in zip(offsets, leaves, strict=False)
    ]
    return jax.tree.unflatten(structure, probes)


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _hashed(offset: int, shape: tuple[int, ...], dtype: Any) -> Array:
    bits = jnp.arange(offset, offset + math.prod(shape), dtype=jnp.uint32)
    for multiplier in (0x9E3779B1, 0x85EBCA6B, 0xC2B2AE35):
        bits = (bits ^ (bits >> 15)) * jnp.uint32(multiplier)
    return (bits.astype(jnp.finfo(dtype).dtype) / 2.0**31 - 1).reshape(shape).astype(dtype)


def as_real(x: PyTree) -> tuple[list, Callable[[list], PyTree]]:
    """x as real arrays, and the function that undoes this."""
    leaves, structure = jax.tree.flatten(x)
    join = lambda part: lax.complex(*part) if isinstance(part, tuple) else part
    parts = [(leaf.real, leaf.imag) if jnp.iscomplexobj(leaf) else leaf for leaf in leaves]
    return parts, lambda parts: jax.tree.unflatten(structure, map(join, parts))


def ravel(x: PyTree) -> tuple[Array, Callable[[Array], PyTree]]:
    """One real vector holding all of x, and the function that undoes this."""
    parts, restore = as_real(x)
    vector, unravel = ravel_pytree(parts)
    return vector, lambda vector: restore(unravel(vector))


def parts(node: Any) -> Iterator[eqx.Module]:
    """Every module in the pytree, at any depth, itself included."""
    if isinstance(node, eqx.Module):
        yield node
    is_inner = lambda child: isinstance(child, eqx.Module) and child is not node
    for child in filter(is_inner, jax.tree.leaves(node, is_leaf=is_inner)):
        yield from parts(child)


def replaced(node: PyTree, kind: type, replace: Callable[[Any], Any]) -> PyTree:
    """With each module of exactly this class passed through `replace`."""
    is_kind = lambda part: type(part) is kind
    return jax.tree.map(
        lambda part: replace(part) if is_kind(part) else part, node, is_leaf=is_kind
    )


def is_ours(node: Any) -> bool:
    """Whether no part is of a user's class, whose arrays could mean anything."""
    return all(type(part).__module__.startswith("jaxnn.") for part in parts(node))
