"""Low rank under a Hankel, Toeplitz or moment structure (Fazel et al., 2013, 2.1 and A.1)."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxnn._support import checks, tree
from jaxnn.formulation import Problem
from jaxnn.functions import Equal, NuclearNorm, PSDCone, SeparableSum, SquaredError, Tilted, Zero
from jaxnn.operators import Hankel, Moment, Stack, Toeplitz
from jaxnn.operators.linear import as_operator
from jaxnn.problems.measurements import fit, measured, norm_weight


def structured_low_rank(
    structure: Any,
    b: ArrayLike,
    mu: ArrayLike | None = None,
    *,
    A: Any = None,
    noise: ArrayLike | None = None,
) -> Problem:
    """½‖A x − b‖² + μ‖structure(x)‖_*, real or complex. NaN marks a missing entry of `b`.

    Without `mu`: ‖structure(x)‖_* subject to A x = b, or to ‖A x − b‖ ≤ noise. `structure` is an
    operator that gives a matrix, and `A` defaults to the identity.
    """
    structure, norm = as_operator(structure), NuclearNorm(norm_weight(mu, noise))
    operator, b, start = measured(A, b)
    if A is None and noise is None:
        f = Equal(b, missing=True) if mu is None else SquaredError(b)
        return Problem(f, norm, structure, start=f.target)
    misfit, operator = fit(operator, b, mu is not None, noise)
    return Problem(Zero(), SeparableSum((norm, misfit)), Stack(structure, operator), start=start)


def as_signal(y: ArrayLike, name: str = "y") -> Array:
    y = checks.with_gaps(y, name)
    if not 1 <= y.ndim <= 3 or not y.size:
        raise ValueError(f"`{name}` must have time first and 1 to 3 axes, not shape {y.shape}.")
    return y


def _half(y: Array, rows: int | None) -> int:
    return (len(y) + 1) // 2 if rows is None else rows


def hankel_denoise(
    y: ArrayLike,
    mu: ArrayLike | None = None,
    *,
    rows: int | None = None,
    noise: ArrayLike | None = None,
) -> Problem:
    """½‖x − y‖² + μ‖H(x)‖_*, with `rows` block rows (default: half the samples).

    NaN marks a missing sample. Without `mu`, x keeps the other samples, exactly or within `noise`.
    """
    y = as_signal(y)
    return structured_low_rank(Hankel(y.shape, _half(y, rows)), y, mu, noise=noise)


def toeplitz_denoise(
    y: ArrayLike,
    mu: ArrayLike | None = None,
    *,
    rows: int | None = None,
    noise: ArrayLike | None = None,
) -> Problem:
    """As `hankel_denoise`, for the Toeplitz matrix whose diagonals are y."""
    y = as_signal(y)
    return structured_low_rank(Toeplitz(y.shape, _half(y, rows)), y, mu, noise=noise)


def psd_moments(
    moments: ArrayLike, mu: ArrayLike | None = None, *, variables: int, degree: int
) -> Problem:
    """½‖x − moments‖² + μ trace M(x), subject to M(x) ⪰ 0. NaN marks a missing moment.

    M is `operators.Moment(variables, degree)`, whose `exponents` give the order of the moments.
    Without `mu`, the known moments are kept exactly.
    """
    M = Moment(variables, degree)
    moments = checks.with_gaps(checks.real(moments, "moments"), "moments")
    if moments.shape != M.input_like().shape:
        raise ValueError(
            f"`moments` has shape {moments.shape}, but {M.input_like().shape} is needed."
        )
    f = Equal(moments, missing=True) if mu is None else SquaredError(moments)
    eye = jnp.eye(len(tree.shape_of(M, moments)), dtype=moments.dtype)
    slope = norm_weight(mu, None).astype(eye.dtype) * eye
    return Problem(f, Tilted(PSDCone(), slope), M, start=f.target)


def shape_from_moments(
    moments: ArrayLike, mu: ArrayLike | None = None, *, noise: ArrayLike | None = None
) -> Problem:
    """Clean the complex moments τ_k = Σ a_i z_iᵏ of a polygon, k = 0, 1, …, as `hankel_denoise`.

    The rank of the solution's Hankel matrix counts the vertices; `polygon_vertices` finds them.
    """
    moments = as_signal(moments, "moments")
    return hankel_denoise(moments.astype(jnp.result_type(moments, 1j)), mu, noise=noise)


def polygon_vertices(moments: ArrayLike, count: int) -> Array:
    """The `count` points z_i of τ_k = Σ a_i z_iᵏ by the matrix pencil, in order of angle."""
    moments = checks.finite(moments, "moments")
    if moments.ndim != 1 or len(moments) < 2 * checks.integer(count, "count"):
        raise ValueError(f"{count} vertices need a vector of at least {2 * count} `moments`.")
    basis = jnp.linalg.svd(Hankel(moments.shape, len(moments) // 2 + 1)(moments))[0][:, :count]
    vertices = jnp.linalg.eigvals(jnp.linalg.lstsq(basis[:-1], basis[1:])[0])
    return vertices[jnp.argsort(jnp.angle(vertices - vertices.mean()))]
