"""Safeguarded Anderson mixing (type II) for a fixed-point iteration on pytrees.

A step begins with `propose`, which only reads the rings, and ends with `record`, which only writes
them. XLA then updates them in place; a read after the write makes it copy them whole.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import cho_solve
from jaxtyping import Array, PyTree

from jaxnn._support import tree
from jaxnn._support.devices import is_one_cpu

# Long rows are folded this many times. What is left still gives inner products to a few percent.
_FOLDS = 8
_LONG_ROW = 512
_MANY_ENTRIES = 2**15


class Memory(NamedTuple):
    """Rings of the map's latest images, and of image − point, sketched where it is large."""

    images: PyTree
    residuals: PyTree
    gram: Array
    """Of the residuals. `propose` fills in the newest."""
    newest: Array
    usable: Array
    """How many of the latest entries may be mixed."""

    def propose(self) -> tuple[PyTree, "Memory"]:
        """The next point to map."""
        slots, newest = jnp.arange(len(self.gram), dtype=jnp.int32), self.newest
        age = (newest - slots) % len(slots)
        latest = lambda ring: lax.dynamic_index_in_dim(ring, newest, keepdims=False)

        def project(ring: Array) -> Array:
            last = jnp.conj(latest(ring))
            return jnp.real(jnp.tensordot(ring, last, last.ndim, precision=lax.Precision.HIGHEST))

        overlaps = jax.tree.reduce(jnp.add, jax.tree.map(project, self.residuals))
        gram = jnp.where(age[None] == 0, overlaps[:, None], self.gram)
        gram = jnp.where(age[:, None] == 0, overlaps[None], gram)
        size = overlaps[newest]
        weights = _weights(gram, overlaps, size, used=(age > 0) & (age < self.usable))
        # A mixed point that raised the residual is dropped, by stepping back to the last image.
        failed = (self.usable > 2) & ~(size <= jnp.sum(jnp.diagonal(gram), where=age == 1))
        weights = jnp.where(failed, (age == 1).astype(weights.dtype), weights)

        def combine(ring: Array) -> Array:
            image = latest(ring)
            return image + sum(
                tree.scale(weight, old - image) for weight, old in zip(weights, ring, strict=True)
            )

        usable = jnp.where(failed, 0, self.usable)
        return jax.tree.map(combine, self.images), self._replace(gram=gram, usable=usable)

    def record(self, image: PyTree, residual: PyTree, is_new_map: Array | bool) -> "Memory":
        slot = (self.newest + 1) % len(self.gram)
        store = lambda ring, leaf: lax.dynamic_update_index_in_dim(ring, leaf, slot, 0)
        images = jax.tree.map(store, self.images, image)
        residuals = jax.tree.map(store, self.residuals, jax.tree.map(_sketch, residual))
        return Memory(images, residuals, self.gram, slot, jnp.where(is_new_map, 1, self.usable + 1))


class Unmixed(NamedTuple):
    image: PyTree

    def propose(self) -> tuple[PyTree, "Unmixed"]:
        return self.image, self

    def record(self, image: PyTree, residual: PyTree, is_new_map: Array | bool) -> "Unmixed":
        return Unmixed(image)


Mixer = Memory | Unmixed


def start(x: PyTree, depth: int, residual: PyTree = None) -> Mixer:
    """A memory of `depth` steps that first proposes x, for residuals shaped like the given one."""
    if not depth:
        return Unmixed(x)
    like = jax.tree.map(_sketch, x if residual is None else residual)
    ring = lambda leaf: jnp.broadcast_to(leaf, (depth + 1, *leaf.shape))
    images, residuals = jax.tree.map(ring, (x, tree.zeros_like(like)))
    gram, zero = jnp.zeros((depth + 1,) * 2, tree.real_dtype(x)), jnp.zeros((), jnp.int32)
    return Memory(images, residuals, gram, zero, zero)


def _sketch(residual: Array) -> Array:
    """A shorter array with about the same inner products, which are all that the weights need.

    It is a count sketch: stretches of columns, added up with fixed pseudo-random signs. Once the
    ring outgrows the cache, reading it whole would take a sixth of an ADMM step.
    """
    if residual.size < _MANY_ENTRIES or residual.shape[-1] < _LONG_ROW or not is_one_cpu():
        return residual
    length = residual.shape[-1]
    width = -(-length // _FOLDS)
    signs = jnp.sign(tree.probe(jnp.zeros((_FOLDS, width), tree.real_dtype(residual))))
    # The last stretch ends with the row, and leaves out what it shares with the one before.
    signs = signs.at[-1, : _FOLDS * width - length].set(0).astype(residual.dtype)
    signs = signs.reshape(_FOLDS, *[1] * (residual.ndim - 1), width)
    starts = (min(fold * width, length - width) for fold in range(_FOLDS))
    folds = (signs[fold] * residual[..., at : at + width] for fold, at in enumerate(starts))
    return functools.reduce(jnp.add, folds)


def _weights(gram: Array, overlaps: Array, size: Array, used: Array) -> Array:
    """How far to move from the newest residual towards each other one, to make it least."""
    slopes = size - overlaps
    system = gram - overlaps[None] + slopes[:, None]
    # The ridge also bounds the weights where the residual barely changes.
    ridge = tree.eps(gram) ** 0.6 * (jnp.diagonal(system) + size) + jnp.finfo(size.dtype).tiny
    system = jnp.where(used[None] & used[:, None], system, 0) + jnp.diag(jnp.where(used, ridge, 1))
    factor = lax.linalg.cholesky(system, symmetrize_input=False)
    weights = cho_solve((factor, True), jnp.where(used, slopes, 0))
    return jnp.where(jnp.isfinite(jnp.sum(weights)), weights, 0)
