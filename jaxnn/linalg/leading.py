"""Shortcuts for a large matrix of which only a few singular values matter. Not differentiable."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxnn._support import tree
from jaxnn._support.tree import matmul
from jaxnn.linalg.eigh import one_at_a_time
from jaxnn.linalg.gram import decompose, hermitian
from jaxnn.linalg.rowspace import row_basis

_MAX_ROUNDS = 20


def is_worth_trying(matrix: Array) -> bool:
    """On a small or very wide matrix, the whole spectrum costs little more."""
    return min(matrix.shape) >= 300 and max(matrix.shape) <= 4 * min(matrix.shape)


def first_directions(matrix: Array) -> Array:
    """As many rows as the highest rank that the shortcuts serve."""
    return tree.probe(matrix[: min(matrix.shape) // 20])


def _column_basis(matrix: Array, directions: Array) -> Array:
    """Orthonormal rows in the matrix's column space, conjugated."""
    return row_basis(matmul(directions, hermitian(matrix)))


@one_at_a_time
def nuclear_norm(matrix: Array) -> tuple[Array, Array]:
    """The norm, and whether to trust it: the rank must be low, to rounding."""
    # Spare directions keep the basis well conditioned at the highest rank.
    basis = _column_basis(matrix, tree.probe(matrix[: len(first_directions(matrix)) + 8]))
    rows = matmul(basis, matrix)
    rest = tree.norm(matrix - matmul(hermitian(basis), rows))
    is_whole = rest <= tree.eps(matrix) ** 0.8 * tree.norm(rows)
    return jnp.sum(jnp.sqrt(decompose(rows).squares)), is_whole


class _Triplets(NamedTuple):
    """Approximate singular triplets, in ascending order: left @ matrix = rows."""

    left: Array
    rows: Array
    values: Array
    share: Array
    """Of each value, what thresholding leaves."""


def _triplets(matrix: Array, level: Array, basis: Array) -> _Triplets:
    rows = matmul(basis, matrix)
    vectors, squares = decompose(rows, level)
    left, rows = (matmul(hermitian(vectors), part) for part in (basis, rows))
    values = jnp.sqrt(squares)
    share = jnp.where(values <= level, 0, 1 - tree.ratio(level, values))
    return _Triplets(left, rows, values, share[:, None])


@one_at_a_time
def track(matrix: Array, level: Array, directions: Array) -> tuple[Array, Array, Array]:
    """One round of subspace iteration from `directions`, for a matrix that changes slowly.

    Returns the thresholded matrix, the next directions, and their least singular value.
    """
    left, rows, values, share = _triplets(matrix, level, _column_basis(matrix, directions))
    directions = jnp.where(jnp.any(rows != 0, 1, keepdims=True), rows, first_directions(matrix))
    return matmul(hermitian(left), share * rows), directions, values[0]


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
        basis, rows, values, share = _triplets(matrix, level, last.next_basis)
        pushed, rounds = matmul(rows, hermitian(matrix)), last.rounds + 1
        error = tree.norm(share * (tree.ratio(pushed, values[:, None]) - values[:, None] * basis))
        # A value above the level would by now have outgrown the next one by a factor of e⁶.
        next_value = jnp.max(jnp.where(values > level, 0, values))
        is_clear = next_value * (1 + 1.5 / rounds) <= level
        is_crowded = values[len(values) // 8] > level
        is_hopeless = (is_crowded) | (next_value * (1 + 1.5 / _MAX_ROUNDS) > level)
        is_sound = is_clear & ~is_hopeless & (error <= tree.eps(matrix) ** 0.8 * values[-1])
        return _Round(row_basis(pushed), basis, share * rows, is_sound, is_hopeless, rounds)

    basis, no = _column_basis(matrix, first_directions(matrix)), jnp.asarray(False)
    empty = jnp.zeros_like(matrix[: len(basis)])
    start = _Round(basis, basis, empty, no, no, jnp.zeros_like(level))
    unfinished = lambda now: ~now.is_sound & ~now.is_hopeless & (now.rounds < _MAX_ROUNDS)
    end = lax.while_loop(unfinished, improve, start)
    return matmul(hermitian(end.basis), end.shrunk), end.is_sound
