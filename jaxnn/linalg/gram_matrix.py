"""Aᵀ diag(weights) A."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxnn._support import tree
from jaxnn._support.devices import is_one_cpu
from jaxnn._support.tree import matmul

# Entries in a stretch of rows, whose weighted copy then stays in the cache.
_STRETCH = 100_000
# From this many columns, it pays to leave out the quarter that symmetry gives.
_WIDE = 128


def _weighted(rows: Array, weights: Array) -> Array:
    return lax.optimization_barrier((rows * weights[:, None]).T)


def gram_matrix(matrix: Array, weights: Array) -> Array:
    """For a real matrix, with a weight for each row."""
    if not is_one_cpu():
        return matmul(matrix.T * weights, matrix)
    count, size = matrix.shape
    half = size // 16 * 8 if size >= _WIDE else 0

    def products(rows: Array, weights: Array) -> list[Array]:
        first, second = rows[:, :half], rows[:, half:]
        return [matmul(_weighted(first, weights), first), matmul(_weighted(second, weights), rows)]

    def add(index: Array, totals: list[Array]) -> list[Array]:
        take = lambda array: lax.dynamic_slice_in_dim(array, index * height, height)
        return tree.add(totals, products(take(matrix), take(weights)))

    height = max(_STRETCH // size, 500)
    stretches = (count - 1) // height if count > 2 * height else 0
    totals = products(matrix[stretches * height :], weights[stretches * height :])
    top, bottom = lax.fori_loop(0, stretches, add, totals) if stretches else totals
    return jnp.block([[top, bottom[:, :half].T], [bottom]])
