"""Low-rank matrices from measurements, from some entries, and from beneath outliers."""

import math
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxnn._support import checks
from jaxnn.formulation import Problem
from jaxnn.functions import L1, Equal, NuclearNorm, SeparableSum, SquaredError
from jaxnn.operators import BlockRow, Dense, Identity, Operator, Reshape
from jaxnn.problems.measurements import fit, measured, norm_weight, weight_like


def _matrix(Y: ArrayLike) -> Array:
    Y = checks.observed(Y, "Y")
    if Y.ndim != 2 or not Y.size:
        raise ValueError(f"`Y` must be a non-empty matrix, but has shape {Y.shape}.")
    return Y


def low_rank_recovery(
    A: Any, b: ArrayLike, mu: ArrayLike | None = None, *, noise: ArrayLike | None = None
) -> Problem:
    """½‖A(X) − b‖² + μ‖X‖_*. Without `mu`: ‖X‖_* subject to A(X) = b, or to ‖A(X) − b‖ ≤ noise.

    `A` is an operator on matrices, or an array (m, p, q) with A(X)[i] = Σ A[i] × X.
    """
    if not isinstance(A, Operator) and not callable(A):
        A = checks.finite(A, "A")
        if A.ndim != 3:
            raise ValueError(f"`A` must have shape (measurements, rows, columns), not {A.shape}.")
        A = Dense(A.reshape(len(A), -1)) @ Reshape(A.shape[1:], (A[0].size,))
    operator, b, start = measured(A, b)
    norm = NuclearNorm(norm_weight(mu, noise))
    return Problem(norm, *fit(operator, b, mu is not None, noise), start=start)


def matrix_completion(
    Y: ArrayLike, mu: ArrayLike | None = None, *, noise: ArrayLike | None = None
) -> Problem:
    """½‖X − Y‖² on the entries that are not NaN, + μ‖X‖_*.

    Without `mu`: ‖X‖_* subject to X = Y on those entries, or to ‖X − Y‖ ≤ noise on them.
    Of a sparse `Y`, the stored entries are the observed ones, zeros included.
    """
    Y, norm = _matrix(checks.stored_entries(Y, "Y")), NuclearNorm(norm_weight(mu, noise))
    if mu is None and noise is None:
        return Problem(norm, Equal(Y, missing=True), start=jnp.zeros_like(Y))
    return Problem(norm, *fit(Identity(), Y, mu is not None, noise), start=jnp.zeros_like(Y))


def _low_rank_plus_sparse(Y: Array, mu: ArrayLike | None) -> tuple[SeparableSum, BlockRow, tuple]:
    weight = weight_like(1 / math.sqrt(max(Y.shape)) if mu is None else mu, Y)
    norms = SeparableSum((NuclearNorm(), L1(checks.broadcasts_to(weight, Y.shape, "mu"))))
    return norms, BlockRow(Identity(), Identity()), (jnp.zeros_like(Y),) * 2


def robust_pca(Y: ArrayLike, mu: ArrayLike | None = None) -> Problem:
    """‖L‖_* + μ‖S‖₁ subject to L + S = Y, where Y is not NaN. x is (L, S).

    `mu` defaults to 1 / √max(Y.shape) (Candès, Li, Ma and Wright, 2011). A sparse `Y` is zero
    where it stores nothing.
    """
    Y = _matrix(Y)
    norms, add, start = _low_rank_plus_sparse(Y, mu)
    return Problem(norms, Equal(Y, missing=True), add, start=start)


def stable_pcp(
    Y: ArrayLike,
    mu: ArrayLike | None = None,
    *,
    weight: ArrayLike | None = None,
    noise: ArrayLike | None = None,
) -> Problem:
    """‖L‖_* + μ‖S‖₁, plus ½ weight ‖L + S − Y‖² or subject to ‖L + S − Y‖ ≤ noise. x is (L, S).

    Pass one of `weight` and `noise`. `mu` and NaN are as in `robust_pca`.
    """
    if (weight is None) == (noise is None):
        raise ValueError("Pass one of `weight` and `noise`. For neither, use `robust_pca`.")
    Y = _matrix(Y)
    norms, add, start = _low_rank_plus_sparse(Y, mu)
    if weight is None:
        return Problem(norms, *fit(add, Y, False, noise), start=start)
    return Problem(norms, SquaredError(Y, checks.non_negative(weight, "weight")), add, start=start)
