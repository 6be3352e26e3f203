"""Low-rank approximations of a positive semidefinite matrix, and systems that contain one."""

import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import cho_solve, solve_triangular
from jaxtyping import Array

from jaxnn._support import tree
from jaxnn._support.control import when
from jaxnn._support.tree import matmul
from jaxnn.linalg.eigh import one_at_a_time
from jaxnn.linalg.gram import gram, row_products


@one_at_a_time
def _cholesky(matrix: Array) -> Array:
    return lax.linalg.cholesky(matrix, symmetrize_input=False)


@one_at_a_time
def _whiten(factor: Array, rows: Array) -> Array:
    return solve_triangular(factor, rows, lower=True)


@one_at_a_time
def _back_substitute(factor: Array, rhs: Array) -> Array:
    # LAPACK reads by columns, so the transpose of the stored factor reaches it without a copy.
    return cho_solve((factor.T, True), rhs)


def _finite(array: Array) -> Array:
    """Zero where rounding broke a factorisation, which leaves the low-rank part out."""
    return jnp.where(jnp.isfinite(array), array, 0)


def nystrom(probes: Array, images: Array) -> Array:
    """F with Fᵀ F ⪯ E, and all but equal to it on the rows of `probes`, given probes @ E."""
    core, eps = row_products(probes, images), tree.eps(probes)
    # The ridge serves dependent probes, and the margin keeps Fᵀ F below E in spite of rounding.
    eye = jnp.eye(len(core), dtype=core.dtype)
    factor = _cholesky(core + eps**0.6 * jnp.max(jnp.diagonal(core)) * eye)
    return matmul(_finite(_whiten(factor, (1 - eps**0.4) * eye)), images)


def factorise(diagonals: Array, rows: Array, weight: Array) -> Array:
    """What `solve` needs for diag(d) − weight rowsᵀ rows ≻ 0, for each d in `diagonals`."""
    eye = jnp.eye(len(rows), dtype=rows.dtype)

    def next_factor(last: Array, given: tuple[Array, Array]) -> tuple[Array, Array]:
        diagonal, is_new = given
        capacitance = lambda _: _cholesky(eye / weight - gram(rows * lax.rsqrt(diagonal)[None])).T
        factor = when(is_new, capacitance, last)
        return factor, factor

    is_new = jnp.pad(jnp.any(diagonals[1:] != diagonals[:-1], axis=1), (1, 0), constant_values=True)
    return lax.scan(next_factor, eye, (diagonals, is_new))[1]


def solve(diagonals: Array, rows: Array, factors: Array, rhs: Array) -> Array:
    """By Woodbury's identity. Each row of `rhs` belongs to that row of `diagonals`."""
    overlaps = matmul(rhs / diagonals, rows.T)
    shares = lax.map(lambda pair: _back_substitute(*pair), (factors, overlaps))
    return (rhs + matmul(_finite(shares), rows)) / diagonals
