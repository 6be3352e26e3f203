"""Cleaning a record by the nuclear norm of its Hankel matrix (Fazel et al., 2013, problem 4.2)."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, ArrayLike

from jaxnn._support import checks
from jaxnn._support.compiling import quick_jit
from jaxnn._support.devices import as_line
from jaxnn.formulation import Problem
from jaxnn.functions import NuclearNorm, SquaredError
from jaxnn.operators import Hankel
from jaxnn.operators.split_hankel import SplitHankel


def system_id(
    u: ArrayLike,
    y: ArrayLike,
    mu: ArrayLike,
    *,
    rows: int,
    weights: ArrayLike | None = None,
    mesh: Mesh | None = None,
) -> Problem:
    """½ Σ w (x − y)² + μ‖H(x) U⊥‖_*, where U⊥ spans the null space of H(u).

    Args:
        u: Inputs, (samples,) or (samples, inputs).
        y: Outputs, (samples,) or (samples, outputs). NaN marks a missing sample. x has this shape.
        mu: The weight of the nuclear norm.
        rows: Block rows of the Hankel matrices: about twice the largest order expected.
        weights: Non-negative; one for each sample, or anything that broadcasts against `y`.
        mesh: Devices to split the record over, along time. The dual then has a column for every
            sample, with zeros in those that the Hankel matrix lacks.
    """
    u = checks.finite(checks.real(u, "u"), "u")
    y = checks.with_gaps(checks.real(y, "y"), "y")
    mu = checks.scalar(checks.non_negative(mu, "mu"), "mu")
    _check_shapes(u, y, checks.integer(rows, "rows"))
    weights = checks.non_negative(1.0 if weights is None else weights, "weights")
    if weights.shape == y.shape[:1]:
        weights = weights.reshape(-1, *[1] * (y.ndim - 1))
    checks.broadcasts_to(weights, y.shape, "weights")
    if not checks.is_traced((y, weights)):
        seen = (~np.isnan(np.asarray(y)) & (np.asarray(weights) > 0)).reshape(len(y), -1)
        if (empty := np.flatnonzero(~seen.any(axis=0))).size:
            raise ValueError(
                f"Channel {empty[0]} of `y` has no samples: each is NaN or has zero weight. "
                "Drop that channel."
            )
    return _assemble(u, y, mu, weights, rows, mesh and as_line(mesh))


def _check_shapes(u: Array, y: Array, rows: int) -> None:
    for name, signal in (("u", u), ("y", y)):
        if signal.ndim not in (1, 2) or not signal.size:
            raise ValueError(
                f"`{name}` must have shape (samples,) or (samples, channels), not {signal.shape}."
            )
    if len(u) != len(y):
        raise ValueError(
            f"`u` has {len(u)} samples and `y` has {len(y)}. "
            "Put time on the first axis, and cut them to the same length."
        )
    # H(u) must have more columns than rows, or U⊥ is empty and nothing is penalised.
    most = len(y) // (u.size // len(u) + 1)
    if rows > most:
        raise ValueError(
            f"`rows` is {rows}, but {len(y)} samples of these inputs allow at most {most}. "
            "Use fewer rows or a longer record."
        )


@quick_jit
def _assemble(
    u: Array, y: Array, mu: Array, weights: Array, rows: int, mesh: Mesh | None
) -> Problem:
    hankel = lambda x: Hankel(x.shape, rows) if mesh is None else SplitHankel(x.shape, rows, mesh)
    fit = SquaredError(y, weights)
    penalty = NuclearNorm(mu.astype(y.dtype), ignore=hankel(u)(u.astype(y.dtype)))
    fill = _bridge_gaps if mesh is None else _fill_with_means
    start = fill(jax.lax.stop_gradient(fit.target), fit.weights > 0)
    return Problem(fit, penalty, hankel(y), start=start)


def _fill_with_means(y: Array, seen: Array) -> Array:
    """Cruder than `_bridge_gaps`, but it needs no sample from another device."""
    return jnp.where(seen, y, jnp.mean(y, axis=0, where=seen))


def _bridge_gaps(y: Array, seen: Array) -> Array:
    """y with its gaps filled by straight lines; NaN in a channel that has no samples."""
    count = len(y)
    time = jnp.broadcast_to(jnp.arange(count).reshape(-1, *[1] * (y.ndim - 1)), y.shape)
    before = jax.lax.cummax(jnp.where(seen, time, -1))
    after = jax.lax.cummin(jnp.where(seen, time, count), reverse=True)
    before, after = jnp.where(before < 0, after, before), jnp.where(after == count, before, after)
    left, right = (jnp.take_along_axis(y, index, axis=0) for index in (before, after))
    share = (time - before).astype(y.dtype) / jnp.maximum(after - before, 1).astype(y.dtype)
    return jnp.where(seen.any(axis=0), left + share * (right - left), jnp.nan)
