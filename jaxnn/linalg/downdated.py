"""Systems diag(d) − weight E ≻ 0 for several diagonals d, with E in full or as Fᵀ F."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxnn._support.control import when
from jaxnn._support.tree import matmul
from jaxnn.linalg import cholesky
from jaxnn.linalg.gram import gram
from jaxnn.linalg.low_rank import finite_or_zero


class Factors(NamedTuple):
    """Upper Cholesky factors, one for each diagonal."""

    first: Array
    others: Array
    differ: Array
    """Otherwise the first serves for every diagonal."""


def _factorise(matrix_for: Callable[[Array], Array], diagonals: Array) -> Factors:
    factor = lambda diagonal: cholesky.upper(matrix_for(diagonal))
    first, differ = factor(diagonals[0]), jnp.any(diagonals != diagonals[:1])
    others = jnp.zeros((len(diagonals) - 1, *first.shape), first.dtype)
    if len(others):
        others = when(differ, lambda _: lax.map(factor, diagonals[1:]), others)
    return Factors(first, others, differ)


def _solve(factors: Factors, rhs: Array) -> Array:
    def each_by_its_own(solved: Array) -> Array:
        others = lax.map(lambda pair: cholesky.solve(*pair), (factors.others, rhs[1:]))
        return jnp.concatenate([solved[:1], others])

    solved = cholesky.solve(factors.first, rhs)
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
