"""Aᵀ diag(weights) A."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxnn._support.devices import is_one_cpu
from jaxnn._support.tree import matmul

# Entries in a stretch of rows, whose weighted copy then stays in the cache.
_STRETCH = 2**17


def gram_matrix(matrix: Array, weights: Array) -> Array:
    """For a real matrix, with a weight for each row."""
    (count, size), zero = matrix.shape, jnp.zeros((matrix.shape[1],) * 2, matrix.dtype)
    product = lambda rows, weights: matmul((rows * weights[:, None]).T, rows)
    height = max(_STRETCH // size, 512)
    if count < 2 * height or not is_one_cpu():
        return product(matrix, weights)

    def add(index: Array, total: Array) -> Array:
        take = lambda array: lax.dynamic_slice_in_dim(array, index * height, height)
        return total + product(take(matrix), take(weights))

    done = count - count % height
    return lax.fori_loop(0, count // height, add, zero) + product(matrix[done:], weights[done:])
