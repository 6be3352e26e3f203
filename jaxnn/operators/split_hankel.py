"""The block Hankel matrix of a record that is split along time over several devices."""

import math
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array

from jaxnn._support.devices import AXIS, as_line
from jaxnn.operators.hankel import Hankel, require_shape

_BY_TIME, _BY_COLUMN = PartitionSpec(AXIS), PartitionSpec(None, AXIS)


class SplitHankel(Hankel):
    """`Hankel` for (samples,) or (samples, p), padded with zero columns so that it splits evenly.

    Each device holds a stretch of x and the columns that start there. Neighbours exchange the
    `rows` − 1 samples by which a window overhangs.
    """

    mesh: Mesh = eqx.field(static=True)

    def __init__(self, shape: tuple[int, ...], rows: int, mesh: Mesh):
        super().__init__(shape, rows)
        self.mesh = as_line(mesh)
        if rows > self._stretch:
            raise ValueError(
                f"Each of {mesh.size} devices would hold {self._stretch} samples, fewer than "
                f"`rows` ({rows}). Use a smaller `mesh`."
            )

    @property
    def _stretch(self) -> int:
        return math.ceil(self.shape[0] / self.mesh.size)

    @property
    def _local(self) -> Hankel:
        return Hankel((self._stretch + self.rows - 1, *self.shape[1:]), self.rows)

    def _without_padding(self, matrix: Array) -> Array:
        columns = lax.axis_index(AXIS) * self._stretch + jnp.arange(self._stretch)
        return jnp.where(columns < self._columns, matrix, 0)

    def _send(self, edge: Array, direction: int) -> Array:
        devices = range(self.mesh.size)
        return lax.ppermute(
            edge, AXIS, [(i, i + direction) for i in devices if i + direction in devices]
        )

    def _on_each(self, local: Callable, given: PartitionSpec, result: PartitionSpec) -> Callable:
        return jax.shard_map(
            local, mesh=self.mesh, in_specs=given, out_specs=result, check_vma=False
        )

    def __call__(self, x: Array) -> Array:
        require_shape(x, self.shape)

        def local(own: Array) -> Array:
            overhang = self._send(own[: self.rows - 1], -1)
            return self._without_padding(self._local(jnp.concatenate([own, overhang])))

        spare = self._stretch * self.mesh.size - self.shape[0]
        padded = jnp.pad(x, [(0, spare)] + [(0, 0)] * (x.ndim - 1))
        return self._on_each(local, _BY_TIME, _BY_COLUMN)(padded)

    def adjoint(self, y: Array) -> Array:
        def local(own: Array) -> Array:
            summed = self._local.adjoint(self._without_padding(own))
            overhang = self._send(summed[self._stretch :], 1)
            return summed[: self._stretch].at[: self.rows - 1].add(overhang)

        return self._on_each(local, _BY_COLUMN, _BY_TIME)(y)[: self.shape[0]]
