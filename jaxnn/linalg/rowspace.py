"""Projection off a row space, through a thin basis of it."""

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array

from jaxnn._support import tree
from jaxnn._support.tree import matmul
from jaxnn.linalg.gram import decompose, gram, hermitian, row_products


@jax.jit
def row_basis(matrix: Array) -> Array:
    """Orthonormal rows that span those of `matrix`, padded with zero rows to a fixed shape.

    The projector that they give can be differentiated to any order, at constant rank.
    """
    fixed = lax.stop_gradient(matrix)
    # Rows of equal length, so that the rank does not depend on their units.
    balance = tree.ratio(1.0, jnp.linalg.norm(fixed, axis=1))
    vectors, squares = decompose(tree.scale(balance[:, None], fixed))
    kept = squares > tree.eps(matrix) ** (4 / 3) * squares[-1]
    gains = jnp.where(kept, tree.ratio(1.0, jnp.sqrt(squares)), 0)
    whiten = tree.scale(balance[None], tree.scale(gains[:, None], hermitian(vectors)))
    # One Cholesky pass removes the rounding error, and carries the derivative.
    rough = matmul(whiten, matrix)
    factor = jnp.linalg.cholesky(gram(rough) + jnp.diag(~kept).astype(rough.dtype))
    identity = jnp.eye(len(factor), dtype=factor.dtype)
    return matmul(solve_triangular(factor, identity, lower=True), rough)


def project_on(matrix: Array, basis: Array) -> Array:
    """The part of each row that lies in the span of the rows of `basis`."""
    return matmul(row_products(matrix, basis), basis)
