"""Positive definite systems, with a batch taken one at a time."""

from jax import lax
from jax.scipy.linalg import cho_solve
from jaxtyping import Array

from jaxnn.linalg.eigh import one_at_a_time


@one_at_a_time
def lower(matrix: Array) -> Array:
    return lax.linalg.cholesky(matrix, symmetrize_input=False)


@one_at_a_time
def upper(matrix: Array) -> Array:
    """The factor that `solve` takes."""
    factor = lax.linalg.cholesky(matrix.T, symmetrize_input=False).T
    # The barrier keeps it stored by rows. XLA would otherwise copy it for each substitution.
    return lax.optimization_barrier(factor.ravel()).reshape(factor.shape)


@one_at_a_time
def solve(factor: Array, rhs: Array) -> Array:
    """For one right-hand side, or one in each row."""
    return cho_solve((factor.T, True), rhs.T).T
