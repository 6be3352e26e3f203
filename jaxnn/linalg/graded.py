"""The spectrum of a Hessian whose unknowns are in unlike units, where small need not mean zero."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxnn._support import tree
from jaxnn._support.tree import matmul
from jaxnn.linalg.eigh import eigh
from jaxnn.linalg.gram import hermitian


class Spectrum(NamedTuple):
    vectors: Array
    values: Array
    is_resolved: Array


@jax.jit
def of_table(A: Array, weights: Array) -> Spectrum:
    """That of Aᴴ diag(weights) A, with the values that are only rounding set to zero."""
    root = jnp.sqrt(weights)[:, None] * A
    _, values, rows = jnp.linalg.svd(root, full_matrices=False)
    values = jnp.where(values > max(A.shape) * tree.eps(A) * values[0], values**2, 0)
    plain = Spectrum(hermitian(rows), values, jnp.asarray(True))

    def by_scale() -> Spectrum:
        even = jnp.linalg.svdvals(tree.ratio(root, _lengths(jnp.linalg.norm(root, axis=0))[None]))
        return _of_rank(root, jnp.sum(even > tree.eps(A) ** 0.25 * even[0]), plain)

    return lax.cond(values[-1] > 0, lambda: plain, by_scale)


@jax.jit
def with_small_scales(P: Array, vectors: Array, values: Array) -> Spectrum:
    """The given one of P, with any values restored that were zeroed only for their units."""
    plain = Spectrum(vectors, values, jnp.asarray(True))

    def by_scale() -> Spectrum:
        lengths = _lengths(jnp.sqrt(jnp.abs(jnp.diagonal(P))))
        even, axes = eigh(tree.ratio(P, jnp.outer(lengths, lengths)))
        root = jnp.sqrt(jnp.maximum(even, 0))[:, None] * hermitian(axes) * lengths[None]
        return _of_rank(root, jnp.sum(even > tree.eps(P) ** 0.5 * even[-1]), plain)

    return lax.cond(values[0] > 0, lambda: plain, by_scale)


def _lengths(lengths: Array) -> Array:
    """Of the columns, and zero for one that may be only the rounding of another."""
    return jnp.where(lengths > tree.eps(lengths) * jnp.max(lengths), lengths, 0)


def _of_rank(root: Array, rank: Array, plain: Spectrum) -> Spectrum:
    """That of rootᴴ root, if `plain` took for rounding what is only in smaller units."""
    # With the longest columns first, an SVD finds small values to many digits.
    order = jnp.argsort(-jnp.linalg.norm(root, axis=0))
    _, values, rows = jnp.linalg.svd(root[:, order], full_matrices=False)
    vectors, is_kept = hermitian(rows)[jnp.argsort(order)], jnp.arange(len(values)) < rank
    errors = jnp.abs(jnp.linalg.norm(matmul(root, vectors), axis=0) - values)
    is_resolved = jnp.all(~is_kept | (errors < 0.01 * values))
    found = Spectrum(vectors, jnp.where(is_kept, values**2, 0), is_resolved)
    return tree.where(rank > jnp.count_nonzero(plain.values), found, plain)
