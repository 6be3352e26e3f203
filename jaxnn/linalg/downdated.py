"""Systems diag(d) − weight E ≻ 0 for several diagonals d, with E in full or as Fᵀ F."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import cho_solve
from jaxtyping import Array

from jaxnn._support.control import when
from jaxnn._support.tree import matmul
from jaxnn.linalg.eigh import one_at_a_time
from jaxnn.linalg.gram import gram
from jaxnn.linalg.low_rank import finite_or_zero


class Factors(NamedTuple):
    """Upper Cholesky factors, one for each diagonal."""

    first: Array
    others: Array
    differ: Array
    """Otherwise the first serves for every diagonal."""


@one_at_a_time
def _factor(matrix: Array) -> Array:
    upper = lax.linalg.cholesky(matrix.T, symmetrize_input=False).T
    # The barrier keeps it stored by rows. XLA would otherwise copy it for each substitution.
    return lax.optimization_barrier(upper.ravel()).reshape(upper.shape)


@one_at_a_time
def _back_substitute(factor: Array, rhs: Array) -> Array:
    return cho_solve((factor.T, True), rhs.T).T


def _factorise(matrix_for: Callable[[Array], Array], diagonals: Array) -> Factors:
    factor = lambda diagonal: _factor(matrix_for(diagonal))
    first, differ = factor(diagonals[0]), jnp.any(diagonals != diagonals[:1])
    others = jnp.zeros((len(diagonals) - 1, *first.shape), first.dtype)
    if len(others):
        others = when(differ, lambda _: lax.map(factor, diagonals[1:]), others)
    return Factors(first, others, differ)


def _solve(factors: Factors, rhs: Array) -> Array:
    def each_by_its_own(solved: Array) -> Array:
        others = lax.map(lambda pair: _back_substitute(*pair), (factors.others, rhs[1:]))
        return jnp.concatenate([solved[:1], others])

    solved = _back_substitute(factors.first, rhs)
    return when(factors.differ, each_by_its_own, solved) if len(factors.others) else solved


class Full(NamedTuple):
    matrix: Array

    def factorise(self, diagonals: Array, weight: Array) -> Factors:
        return _factorise(lambda diagonal: jnp.diag(diagonal) - weight * self.matrix, diagonals)

    def solve(self, diagonals: Array, factors: Factors, rhs: Array) -> Array:
        """Each row of `rhs` belongs to that row of `diagonals`."""
        return _solve(factors, rhs)


class Thin(NamedTuple):
    """Solved by Woodbury's identity."""

    rows: Array
    """F."""

    def factorise(self, diagonals: Array, weight: Array) -> Factors:
        eye = jnp.eye(len(self.rows), dtype=self.rows.dtype)
        scaled = lambda diagonal: self.rows * lax.rsqrt(diagonal)[None]
        return _factorise(lambda diagonal: eye / weight - gram(scaled(diagonal)), diagonals)

    def solve(self, diagonals: Array, factors: Factors, rhs: Array) -> Array:
        shares = _solve(factors, matmul(rhs / diagonals, self.rows.T))
        return (rhs + matmul(finite_or_zero(shares), self.rows)) / diagonals


Downdate = Full | Thin


class Way(NamedTuple):
    """A way to find an E from a basis, and about how many operations it takes."""

    find: Callable[[Array], Downdate]
    once: int
    each_diagonal: int
    """In one solve: a few factorisations, and a substitution at each step."""
