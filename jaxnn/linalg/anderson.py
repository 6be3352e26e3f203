"""Safeguarded Anderson mixing (type II) for a fixed-point iteration on pytrees."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import cho_solve
from jaxtyping import Array, PyTree

from jaxnn.linalg import tree


class Memory(NamedTuple):
    """Rings of the latest differences between images and between residuals."""

    image_steps: PyTree
    residual_steps: PyTree
    gram: Array
    projections: Array
    """Of the residual on each of its steps."""
    image: PyTree
    residual: PyTree
    size: Array
    """The residual's squared norm."""
    seen: Array
    """Points seen since the memory was last cleared."""


def empty(x: PyTree, depth: int) -> Memory:
    ring = jax.tree.map(lambda leaf: jnp.zeros((depth, *leaf.shape), leaf.dtype), x)
    gram, zeros = jnp.zeros((depth, depth), tree.real_dtype(x)), tree.zeros_like(x)
    return Memory(ring, ring, gram, gram[0], zeros, zeros, gram[0, 0], jnp.zeros((), jnp.int32))


def forget(memory: Memory, condition: Array) -> Memory:
    return memory._replace(seen=jnp.where(condition, 0, memory.seen))


def _contract(first: Array, second: Array, axes: int) -> Array:
    return jnp.tensordot(first, second, axes, precision=lax.Precision.HIGHEST)


def mix(memory: Memory, image: PyTree, residual: PyTree) -> tuple[PyTree, Memory]:
    """The next point, given the map's image of the last one and image − point."""
    depth = len(memory.gram)
    slot = jnp.maximum(memory.seen - 1, 0) % depth
    is_new = jnp.arange(depth) == slot
    store = lambda ring, new, old: lax.dynamic_update_index_in_dim(ring, new - old, slot, 0)
    image_steps = jax.tree.map(store, memory.image_steps, image, memory.image)
    residual_steps = jax.tree.map(store, memory.residual_steps, residual, memory.residual)

    # One pass over the ring gives the projections, and their change gives the new overlaps.
    project = lambda ring, leaf: jnp.real(_contract(ring, jnp.conj(leaf), leaf.ndim))
    projections = jax.tree.reduce(jnp.add, jax.tree.map(project, residual_steps, residual))
    length = tree.squared_norm(tree.sub(residual, memory.residual))
    overlaps = jnp.where(is_new, length, projections - memory.projections)
    gram = jnp.where(is_new[:, None], overlaps, jnp.where(is_new, overlaps[:, None], memory.gram))

    size, used = tree.squared_norm(residual), jnp.arange(depth) < memory.seen
    # The ridge also bounds the weights where the residual barely changes.
    ridge = tree.eps(image) ** 0.6 * (jnp.diagonal(gram) + size) + jnp.finfo(size.dtype).tiny
    system = jnp.where(used & used[:, None], gram, 0) + jnp.diag(jnp.where(used, ridge, 1))
    factor = lax.linalg.cholesky(system, symmetrize_input=False)
    weights = cho_solve((factor, True), jnp.where(used, projections, 0))
    weights = jnp.where(jnp.isfinite(jnp.sum(weights)), weights, 0)
    # A mixed point that raised the residual is dropped, by stepping back to the last image.
    failed = (memory.seen > 1) & ~(size <= memory.size)
    weights = jnp.where(failed, is_new, weights)

    point = jax.tree.map(lambda leaf, ring: leaf - _contract(weights, ring, 1), image, image_steps)
    seen = jnp.where(failed, 0, memory.seen + 1)
    return point, Memory(
        image_steps, residual_steps, gram, projections, image, residual, size, seen
    )
