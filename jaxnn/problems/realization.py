"""Impulse responses and covariances of low order (Fazel et al., 2013, 1.2 and 5.1)."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxnn._support import checks
from jaxnn.formulation import Problem
from jaxnn.functions import Box, NuclearNorm, SeparableSum, Zero
from jaxnn.operators import Dense, Hankel, Stack
from jaxnn.problems.structured import as_signal, hankel_denoise


def minimal_realization(lower: ArrayLike, upper: ArrayLike) -> Problem:
    """‖H(x)‖_* subject to lower ≤ cumsum(x)[:N] ≤ upper: bounds on N samples of a step response.

    x is the impulse response, of 2N − 1 samples, and H(x) is N × N. An infinity opens a bound.
    """
    bounds = Box(lower, upper)
    if bounds.lower.ndim != 1 or not bounds.lower.size:
        raise ValueError(f"`lower` and `upper` must be vectors, not of shape {bounds.lower.shape}.")
    count, dtype = len(bounds.lower), bounds.lower.dtype
    sums = jnp.tri(count, 2 * count - 1, dtype=dtype)
    operator = Stack(Hankel(2 * count - 1, count), Dense(sums))
    start = jnp.zeros(2 * count - 1, dtype)
    return Problem(Zero(), SeparableSum((NuclearNorm(), bounds)), operator, start=start)


def _extended(known: ArrayLike, name: str, rows: int | None) -> tuple[Array, int]:
    """The sequence, with unknown terms added so that it fills the first block row."""
    known = as_signal(known, name)
    rows = len(known) if rows is None else checks.integer(rows, "rows")
    unknown = jnp.full((rows - 1, *known.shape[1:]), jnp.nan, known.dtype)
    return jnp.concatenate([known, unknown]), rows


def partial_realization(markov: ArrayLike, *, rows: int | None = None) -> Problem:
    """‖H(x)‖_* subject to x starting with the Markov parameters C Aᵏ B, shaped (terms, p, m).

    H has `rows` block rows (default: `terms`), and x runs on for `rows` − 1 free terms.
    """
    sequence, rows = _extended(markov, "markov", rows)
    return hankel_denoise(sequence, rows=rows)


def stochastic_realization(
    covariances: ArrayLike, mu: ArrayLike, *, rows: int | None = None
) -> Problem:
    """½‖x − covariances‖² + μ‖H(x)‖_*, for lags 1, 2, … shaped (lags, p, p). NaN is missing.

    H has `rows` block rows (default: `lags`), and x runs on for `rows` − 1 lags without data.
    """
    sequence, rows = _extended(covariances, "covariances", rows)
    return hankel_denoise(sequence, checks.weight(mu, "mu"), rows=rows)
