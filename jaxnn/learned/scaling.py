"""The unit in which a network sees its input, so that its thresholds suit data of any size."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from jaxnn._support import tree
from jaxnn.learned import homogeneity
from jaxnn.learned.prox import has_objective


class Scaling(eqx.Module):
    """Inputs are brought to the size `target`, and the estimate is scaled back.

    Those with a size from `low` to `high` share one factor, so the network can tell them apart.
    That range is empty unless it helped in training.
    """

    carriers: Array
    """Whether each leaf of the input is in the units of x."""
    target: Array
    typical: Array
    low: Array
    high: Array
    centred: Array | None = None
    """Present if the problem ignores an offset, which then counts for no size."""

    def size(self, data: PyTree) -> Array:
        """The root mean square of the carriers' entries, gaps aside."""
        leaves = jax.tree.leaves(data)
        if len(leaves) != len(self.carriers):
            raise ValueError(
                f"The network was trained on inputs of {len(self.carriers)} arrays, "
                f"but this one has {len(leaves)}."
            )
        kept = [
            jnp.where(is_carrier & jnp.isfinite(leaf), self._heights(leaf), jnp.nan).ravel()
            for leaf, is_carrier in zip(leaves, self.carriers, strict=True)
            if eqx.is_inexact_array(leaf)
        ]
        entries = jnp.concatenate(kept or [jnp.zeros(0)])
        count, entries = jnp.sum(~jnp.isnan(entries)), jnp.where(jnp.isnan(entries), 0, entries)
        # Squares of raw units can leave the range of single precision.
        peak = jax.lax.stop_gradient(jnp.max(entries, initial=0))
        return peak * tree.norm(tree.ratio(entries, peak)) / jnp.sqrt(count.astype(peak.dtype))

    def _heights(self, leaf: Array) -> Array:
        is_seen = jnp.isfinite(leaf)
        leaf = jnp.where(is_seen, leaf, 0)
        if self.centred is not None:
            leaf -= jnp.sum(leaf) / jnp.maximum(jnp.sum(is_seen), 1).astype(leaf.dtype)
        return jnp.abs(leaf)

    def unit(self, data: PyTree) -> Array:
        size = self.size(data)
        target, typical, low, high = (
            value.astype(size.dtype) for value in (self.target, self.typical, self.low, self.high)
        )
        return jnp.where((size > high) | ((size < low) & (size > 0)), size, typical) / target

    def in_unit(self, data: PyTree, unit: Array) -> PyTree:
        return homogeneity.changed(data, self.carriers, 1 / unit)


def measured(recipe: homogeneity.Recipe, inputs: PyTree) -> Scaling | None:
    """The scaling that leaves inputs like these alone, and brings others to their median size.

    None if the problem does not grow in proportion with its input, as with labels or fixed bounds.
    """
    if (carriers := homogeneity.carriers(recipe, inputs)) is None:
        return None
    # Nothing is known of how a module in the place of a prox takes an offset.
    is_centred = has_objective(recipe(jax.tree.map(lambda leaf: leaf[0], inputs)))
    is_centred = is_centred and homogeneity.ignores_offsets(recipe, inputs, carriers)
    one, centred = jnp.ones(()), jnp.asarray(True) if is_centred else None
    gauge = Scaling(jnp.asarray(carriers), one, one, one, one, centred)
    sizes = np.asarray(eqx.filter_jit(jax.vmap(Scaling.size, (None, 0)))(gauge, inputs))
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    if not len(sizes):
        return None
    typical, low, high = np.median(sizes), sizes.min(), sizes.max()
    # Other inputs of the same kind reach further than these few.
    margin = np.maximum(2, np.sqrt(high / low))
    values = {"target": typical, "typical": typical, "low": low / margin, "high": high * margin}
    return dataclasses.replace(gauge, **jax.tree.map(jnp.asarray, values))
