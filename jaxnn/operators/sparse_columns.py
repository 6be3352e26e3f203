"""Products with some columns of a sparse matrix, at the cost of their entries alone."""

import dataclasses
from collections.abc import Callable

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxnn._support import tree
from jaxnn._support.control import when
from jaxnn.operators.base import Operator
from jaxnn.operators.sparse import Sparse

# A column's entries lie in slabs of this many, whose sums need no scatter, which is slow.
_SLAB = 4
# Slabs are taken this many at a time, so that no shape depends on how many there are.
_BATCH = 1024


def _get(array: Array, places: Array) -> Array:
    return array.at[places].get(mode="clip", wrap_negative_indices=False)


def _add(total: Array, places: Array, terms: Array) -> Array:
    return total.at[places].add(terms, mode="drop", wrap_negative_indices=False)


class _Slabs(Operator):
    """A sparse matrix, in the first `batches` along the first axis of its arrays."""

    values: Array
    rows: Array
    columns: Array
    batches: Array
    shape: tuple[int, int] = eqx.field(static=True)

    def _sum(self, add: Callable[[Array, Array], Array], size: int, like: Array) -> Array:
        return lax.fori_loop(0, self.batches, add, jnp.zeros((size, *like.shape[1:]), like.dtype))

    def _values(self, batch: Array, like: Array) -> Array:
        return jnp.expand_dims(self.values[batch], range(2, like.ndim + 1))

    def __call__(self, x: Array) -> Array:
        def add(batch: Array, total: Array) -> Array:
            terms = self._values(batch, x) * _get(x, self.columns[batch])[None]
            return _add(total, self.rows[batch].ravel(), terms.reshape(-1, *x.shape[1:]))

        return self._sum(add, self.shape[0], x)

    def adjoint(self, y: Array) -> Array:
        def add(batch: Array, total: Array) -> Array:
            terms = self._values(batch, y) * _get(y, self.rows[batch])
            return _add(total, self.columns[batch], sum(jnp.unstack(terms)))  # type: ignore[arg-type]

        return self._sum(add, self.shape[1], y)


class _Ordered(Operator):
    """A sparse matrix with its entries in the order of their columns."""

    matrix: Sparse
    counts: Array
    starts: Array
    whole: _Slabs | None = None

    def __call__(self, x: Array) -> Array:
        return self.matrix(x)

    def adjoint(self, y: Array) -> Array:
        return (self.whole or self.matrix).adjoint(y)

    def slabs(self, is_chosen: Array | bool) -> _Slabs:
        matrix, needed = self.matrix, jnp.where(is_chosen, -(-self.counts // _SLAB), 0)
        most = len(matrix.values) // _SLAB + min(len(matrix.values), matrix.shape[1])
        size, ends = min(_BATCH, most), jnp.cumsum(needed)

        def fill(batch: Array, lists: tuple) -> tuple:
            slots = batch * size + jnp.arange(size, dtype=jnp.int32)
            columns = jnp.searchsorted(ends, slots, side="right")
            first = _SLAB * (slots - _get(ends - needed, columns))
            within = first[None] + jnp.arange(_SLAB, dtype=first.dtype)[:, None]
            places = _get(self.starts, columns)[None] + within
            is_entry = within < jnp.where(slots < ends[-1], _get(self.counts, columns), 0)[None]
            values = jnp.where(is_entry, _get(matrix.values, places), 0)
            entries = (values, _get(matrix.rows, places).astype(jnp.int32), columns)
            return tuple(old.at[batch].set(new) for old, new in zip(lists, entries, strict=True))

        room, batches = -(-most // size), -(-ends[-1] // size)
        kinds = (matrix.values.dtype, jnp.int32)
        empty = [jnp.zeros((room, _SLAB, size), kind) for kind in kinds]
        start = (*empty, jnp.zeros((room, size), jnp.int32))
        values, rows, columns = lax.fori_loop(0, batches, fill, start)
        return _Slabs(values, rows, columns, batches, matrix.shape)


def is_sparse(A: Operator) -> bool:
    return any(type(part) is Sparse for part in tree.parts(A))


def ordered(A: Operator) -> Operator:
    """The same map, ready for `only`."""

    def order(matrix: Sparse) -> _Ordered:
        read = lambda own: [own.columns, own.rows, own.values]
        is_mixed = jnp.any(matrix.columns[1:] < matrix.columns[:-1])
        entries = when(is_mixed, lambda own: list(lax.sort(own, num_keys=1)), read(matrix))
        counts = _add(jnp.zeros(matrix.shape[1], jnp.int32), entries[0], jnp.int32(1))
        own = _Ordered(eqx.tree_at(read, matrix, entries), counts, jnp.cumsum(counts) - counts)
        return dataclasses.replace(own, whole=own.slabs(True))

    return tree.replaced(A, Sparse, order)


def only(A: Operator, is_chosen: Array) -> Operator:
    """An `ordered` map with its other columns set to zero."""
    return tree.replaced(A, _Ordered, lambda own: own.slabs(is_chosen))
