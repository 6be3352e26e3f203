"""Estimates of a large matrix's norms, from a few products with vectors."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxnn._support import rules, tree
from jaxnn._support.tree import matmul
from jaxnn.linalg.eigh import eigh

_STEPS = 16


def _compressed(matrix: Array) -> Array:
    """The Gram matrix on a small Krylov space, whose first vector is a probe."""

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
    return matmul(basis.conj(), images.T)


def _quadrature(matrix: Array) -> tuple[Array, Array]:
    """Ascending stand-ins for the singular values, and how many of them each stands for."""
    squares, vectors = eigh(_compressed(lax.stop_gradient(matrix)))
    return jnp.sqrt(jnp.maximum(squares, 0)), len(matrix) * jnp.abs(vectors[0]) ** 2


def spectral_norm(matrix: Array) -> Array:
    """From below. Not differentiable."""
    return _quadrature(matrix)[0][-1]


@rules.custom_jvp
def nuclear_norm(matrix: Array) -> Array:
    """Within a small factor."""
    values, counts = _quadrature(matrix)
    return jnp.maximum(jnp.sum(values * counts), values[-1])


@nuclear_norm.defjvp
def _nuclear_norm_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """That of the first entry of the compressed matrix's root, by divided differences."""
    small, change = jax.jvp(_compressed, primals, tangents)
    squares, vectors = eigh(small)
    values = jnp.sqrt(jnp.where(squares > 16 * tree.eps(squares) * squares[-1], squares, 0))
    first = jnp.where(values > 0, vectors[0], 0)
    weights = tree.ratio(jnp.outer(first, first.conj()), values[:, None] + values[None])
    turned = matmul(vectors.conj().T, matmul(change, vectors))
    slope = len(primals[0]) * jnp.sum(weights * turned).real
    return nuclear_norm(*primals), slope
