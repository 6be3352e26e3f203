"""Sparse regression."""

import jax.numpy as jnp
from jaxtyping import ArrayLike

from jaxnn import checks
from jaxnn.functions import L1, SquaredError
from jaxnn.operators import Dense
from jaxnn.problem import Problem


def lasso(A: ArrayLike, b: ArrayLike, mu: ArrayLike) -> Problem:
    """½‖A x − b‖² + Σ μ |x|.

    `mu` is one number or one for each entry of x. A NaN in `b` leaves that row out.
    """
    operator, b, mu = Dense(A), checks.with_gaps(b, "b"), checks.non_negative(mu, "mu")
    rows, columns = operator.matrix.shape
    if b.ndim not in (1, 2) or len(b) != rows:
        raise ValueError(f"`b` has shape {b.shape}, but `A` has {rows} rows. Give one entry a row.")
    start = jnp.zeros((columns, *b.shape[1:]), jnp.promote_types(operator.matrix.dtype, b.dtype))
    mu = checks.broadcasts_to(mu, start.shape, "mu").astype(start.real.dtype)
    return Problem(L1(mu), SquaredError(b), operator, start=start)
