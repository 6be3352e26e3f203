"""Thresholds that are found by sorting. Each is differentiated with its active set held still."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxnn._support import tree


def water_fill(values: Array, total: tree.Scalar) -> Array:
    """max(values − τ, 0), with the τ that makes it sum to `total`."""
    # Measured from the top, a total far below the values is not lost in their rounding.
    depths = values - lax.stop_gradient(jnp.max(values))
    fixed, wanted = lax.stop_gradient((depths, total))
    counts = jnp.arange(1, fixed.size + 1, dtype=fixed.dtype)
    level = jnp.max((jnp.cumsum(-jnp.sort(-fixed.ravel())) - wanted) / counts)
    dry = (fixed <= level) & (fixed != 0)
    depths = jnp.where(dry | (total == 0), 0, depths)
    level = (jnp.sum(depths) - total) / jnp.sum(~dry, dtype=level.dtype)
    return jnp.where(dry, 0, jnp.where(depths < level, 0, depths - level))


def nearest_ascending(values: Array) -> Array:
    """Isotonic regression by its max-min formula, which suits vectors as short as a spectrum."""
    fixed = lax.stop_gradient(values)
    index, sums = jnp.arange(len(values)), jnp.cumsum(fixed)
    lengths = (index - index[:, None] + 1).astype(values.dtype)
    means = jnp.where(lengths > 0, tree.ratio(sums - (sums - fixed)[:, None], lengths), jnp.inf)
    lowest = jnp.where(lengths > 0, lax.cummin(means, axis=1, reverse=True), -jnp.inf)
    # A pool ends wherever the fit has used up the sum of the values.
    spare = jnp.cumsum(fixed - jnp.max(lowest, axis=0))
    ends = spare <= 16 * tree.eps(values) * jnp.sum(jnp.abs(fixed))
    pool = jnp.cumsum(ends) - ends
    members = (pool == pool[:, None]).astype(values.dtype)
    return tree.matmul(members, values) / jnp.sum(members, axis=1)
