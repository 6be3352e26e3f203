"""Estimates of a large matrix's norms, from a few products with vectors. Not differentiable."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxnn._support import tree
from jaxnn._support.tree import matmul
from jaxnn.linalg.eigh import eigh

_STEPS = 16


def _quadrature(matrix: Array) -> tuple[Array, Array]:
    """Ascending stand-ins for the singular values, and how many of them each stands for."""
    matrix = lax.stop_gradient(matrix)

    def extend(index: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        basis, images, vector = carry
        length = tree.norm(vector)
        for _ in range(2):
            vector = vector - matmul(matmul(basis.conj(), vector), basis)
        # What is left once the Krylov space is complete is only rounding.
        left = tree.norm(vector)
        vector = jnp.where(left > tree.eps(left) ** 0.5 * length, tree.ratio(vector, left), 0)
        image = matmul(matrix, matmul(vector.conj(), matrix).conj())
        return basis.at[index].set(vector), images.at[index].set(image), image

    empty = jnp.zeros((_STEPS, len(matrix)), matrix.dtype)
    basis, images, _ = lax.fori_loop(0, _STEPS, extend, (empty, empty, tree.probe(empty[0])))
    squares, vectors = eigh(matmul(basis.conj(), images.T))
    return jnp.sqrt(jnp.maximum(squares, 0)), len(matrix) * jnp.abs(vectors[0]) ** 2


def spectral_norm(matrix: Array) -> Array:
    """From below."""
    return _quadrature(matrix)[0][-1]


def nuclear_norm(matrix: Array) -> Array:
    """Within a small factor."""
    values, counts = _quadrature(matrix)
    return jnp.maximum(jnp.sum(values * counts), values[-1])
