"""Shortcuts for a large matrix of which only a few singular values matter. Not differentiable.

Each returns its result, and whether that can be trusted.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxnn.linalg import tree
from jaxnn.linalg.eigh import one_at_a_time
from jaxnn.linalg.gram import decompose, hermitian
from jaxnn.linalg.rowspace import row_basis
from jaxnn.linalg.tree import matmul

_MAX_ROUNDS = 20


def is_worth_trying(matrix: Array) -> bool:
    """On a small or very wide matrix, the whole spectrum costs little more."""
    return min(matrix.shape) >= 300 and max(matrix.shape) <= 4 * min(matrix.shape)


def _sketch(matrix: Array) -> Array:
    """Orthonormal rows in the matrix's column space, conjugated."""
    directions = tree.probe(matrix[: len(matrix) // 20])
    return row_basis(matmul(directions, hermitian(matrix)))


@one_at_a_time
def nuclear_norm(matrix: Array) -> tuple[Array, Array]:
    """Trusted if the rank is low, to rounding."""
    basis = _sketch(matrix)
    rows = matmul(basis, matrix)
    rest = tree.norm(matrix - matmul(hermitian(basis), rows))
    is_whole = rest <= tree.eps(matrix) ** 0.8 * tree.norm(rows)
    return jnp.sum(jnp.sqrt(decompose(rows).squares)), is_whole


class _Round(NamedTuple):
    next_basis: Array
    basis: Array
    shrunk: Array
    is_sound: Array
    is_hopeless: Array
    rounds: Array


@one_at_a_time
def soft_threshold(matrix: Array, level: Array) -> tuple[Array, Array]:
    """By subspace iteration. Trusted once the values above `level` settle, and no more can hide."""

    def improve(last: _Round) -> _Round:
        rows = matmul(last.next_basis, matrix)
        vectors, squares = decompose(rows, level)
        basis, rows = (matmul(hermitian(vectors), part) for part in (last.next_basis, rows))
        values, rounds = jnp.sqrt(squares), last.rounds + 1
        share = jnp.where(values > level, 1 - tree.ratio(level, values), 0)[:, None]
        pushed = matmul(rows, hermitian(matrix))
        error = tree.norm(share * tree.ratio(pushed - squares[:, None] * basis, values[:, None]))
        # A value above the level would by now have outgrown the next one by a factor of e⁶.
        next_value = jnp.max(jnp.where(values > level, 0, values))
        is_clear = next_value * (1 + 1.5 / rounds) <= level
        is_hopeless = (values[len(values) // 8] > level) | (
            next_value * (1 + 1.5 / _MAX_ROUNDS) > level
        )
        is_sound = is_clear & ~is_hopeless & (error <= tree.eps(matrix) ** 0.8 * values[-1])
        return _Round(row_basis(pushed), basis, share * rows, is_sound, is_hopeless, rounds)

    basis, no = _sketch(matrix), jnp.asarray(False)
    start = _Round(
        basis, basis, jnp.zeros_like(matrix[: len(basis)]), no, no, jnp.zeros_like(level)
    )
    unfinished = lambda now: ~now.is_sound & ~now.is_hopeless & (now.rounds < _MAX_ROUNDS)
    end = lax.while_loop(unfinished, improve, start)
    return matmul(hermitian(end.basis), end.shrunk), end.is_sound
