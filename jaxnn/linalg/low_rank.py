"""A low-rank approximation of a positive semidefinite matrix, and a matrix's typical size."""

import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array

from jaxnn._support import tree
from jaxnn._support.tree import matmul
from jaxnn.linalg import cholesky
from jaxnn.linalg.eigh import one_at_a_time
from jaxnn.linalg.gram import gram, row_products


@one_at_a_time
def _whiten(factor: Array, rows: Array) -> Array:
    return solve_triangular(factor, rows, lower=True)


def finite_or_zero(array: Array) -> Array:
    """Zero where rounding broke a factorisation, which leaves the low-rank part out."""
    return jnp.where(jnp.isfinite(array), array, 0)


def margin(like: Array) -> float:
    """The factor that keeps a computed matrix below the true one in spite of rounding."""
    return 1 - tree.eps(like) ** 0.4


def typical_size(matrix: Array) -> Array:
    """The geometric mean of the singular values, with none counted as less than its rounding."""
    squares = gram(matrix if len(matrix) <= matrix.shape[1] else matrix.T)
    ridge = 16 * tree.eps(matrix) * jnp.trace(squares) * jnp.eye(len(squares), dtype=matrix.dtype)
    pivots = jnp.diagonal(cholesky.lower(squares + ridge))
    return finite_or_zero(jnp.exp(jnp.mean(jnp.log(pivots))))


def nystrom(probes: Array, images: Array) -> Array:
    """F with Fᵀ F ⪯ E, and all but equal to it on the rows of `probes`, given probes @ E."""
    core = row_products(probes, images)
    eye = jnp.eye(len(core), dtype=core.dtype)
    # The ridge serves dependent probes.
    factor = cholesky.lower(core + tree.eps(core) ** 0.6 * jnp.max(jnp.diagonal(core)) * eye)
    return matmul(finite_or_zero(_whiten(factor, margin(core) * eye)), images)
