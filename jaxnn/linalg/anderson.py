"""Safeguarded Anderson mixing (type II) for a fixed-point iteration on real vectors."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import cho_solve
from jaxtyping import Array

from jaxnn.linalg import tree
from jaxnn.linalg.tree import matmul


class Memory(NamedTuple):
    """Rings of the latest differences between images and between residuals."""

    image_steps: Array
    residual_steps: Array
    gram: Array
    image: Array
    residual: Array
    seen: Array
    """Points seen since the memory was last cleared."""


def empty(vector: Array, depth: int) -> Memory:
    ring, zeros = jnp.zeros((depth, len(vector)), vector.dtype), jnp.zeros_like(vector)
    gram = jnp.zeros((depth, depth), vector.dtype)
    return Memory(ring, ring, gram, zeros, zeros, jnp.zeros((), jnp.int32))


def forget(memory: Memory, condition: Array) -> Memory:
    return memory._replace(seen=jnp.where(condition, 0, memory.seen))


def mix(memory: Memory, image: Array, residual: Array) -> tuple[Array, Memory]:
    """The next point, given the map's image of the last one and image − point."""
    depth = len(memory.gram)
    slot = jnp.maximum(memory.seen - 1, 0) % depth
    change = residual - memory.residual
    image_steps = lax.dynamic_update_index_in_dim(memory.image_steps, image - memory.image, slot, 0)
    residual_steps = lax.dynamic_update_index_in_dim(memory.residual_steps, change, slot, 0)
    is_new = jnp.arange(depth) == slot
    overlaps, projections = matmul(residual_steps, change), matmul(residual_steps, residual)
    gram = jnp.where(is_new[:, None], overlaps, jnp.where(is_new, overlaps[:, None], memory.gram))

    # A mixed point must not have a larger residual than the point that it was mixed at.
    size = tree.squared_norm(residual)
    failed = (memory.seen > 1) & ~(size <= tree.squared_norm(memory.residual))
    used = (jnp.arange(depth) < memory.seen) & ~failed
    # The ridge also bounds the weights where the residual barely changes.
    ridge = tree.eps(image) ** 0.6 * (jnp.diagonal(gram) + size) + jnp.finfo(size.dtype).tiny
    system = jnp.where(used & used[:, None], gram, 0) + jnp.diag(jnp.where(used, ridge, 1))
    factor = lax.linalg.cholesky(system, symmetrize_input=False)
    weights = cho_solve((factor, True), jnp.where(used, projections, 0))
    weights = jnp.where(jnp.isfinite(jnp.sum(weights)), weights, 0)
    point = jnp.where(failed, memory.image, image - matmul(weights, image_steps))
    seen = jnp.where(failed, 0, memory.seen + 1)
    return point, Memory(image_steps, residual_steps, gram, image, residual, seen)
