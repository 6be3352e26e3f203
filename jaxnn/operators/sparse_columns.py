"""Products with some columns of a sparse matrix, at the cost of their entries alone."""

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxnn._support import tree
from jaxnn._support.control import when
from jaxnn.operators.base import Operator
from jaxnn.operators.sparse import Sparse

# Entries are taken this many at a time, so that no shape depends on how many there are.
_BATCH = 4096


def _get(array: Array, places: Array) -> Array:
    return array.at[places].get(mode="clip", wrap_negative_indices=False)


class _Ordered(Operator):
    """A sparse matrix with its entries in the order of their columns."""

    matrix: Sparse
    starts: Array
    """Where each column's entries begin, and where the last one's end."""

    def __call__(self, x: Array) -> Array:
        return self.matrix(x)

    def adjoint(self, y: Array) -> Array:
        return self.matrix.adjoint(y)


class _Part(Operator):
    """The first batches of a list of entries."""

    values: Array
    rows: Array
    columns: Array
    batches: Array
    shape: tuple[int, int] = eqx.field(static=True)

    def _multiply(self, x: Array, sources: Array, targets: Array, size: int) -> Array:
        def add(batch: Array, total: Array) -> Array:
            terms = (self.values[batch] * _get(x, sources[batch]).T).T
            return total.at[targets[batch]].add(terms, mode="drop", wrap_negative_indices=False)

        return lax.fori_loop(0, self.batches, add, jnp.zeros((size, *x.shape[1:]), x.dtype))

    def __call__(self, x: Array) -> Array:
        return self._multiply(x, self.columns, self.rows, self.shape[0])

    def adjoint(self, y: Array) -> Array:
        return self._multiply(y, self.rows, self.columns, self.shape[1])


def is_sparse(A: Operator) -> bool:
    return any(type(part) is Sparse for part in tree.parts(A))


def ordered(A: Operator) -> Operator:
    """The same map, ready for `only`."""

    def order(matrix: Sparse) -> _Ordered:
        read = lambda own: [own.columns, own.rows, own.values]
        is_mixed = jnp.any(matrix.columns[1:] < matrix.columns[:-1])
        entries = when(is_mixed, lambda own: list(lax.sort(own, num_keys=1)), read(matrix))
        counts = jnp.zeros(matrix.shape[1] + 1, jnp.int32).at[entries[0] + 1].add(1, mode="drop")
        return _Ordered(eqx.tree_at(read, matrix, entries), jnp.cumsum(counts))

    return tree.replaced(A, Sparse, order)


def only(A: Operator, is_chosen: Array) -> Operator:
    """An `ordered` map with its other columns set to zero."""

    def gather(own: _Ordered) -> _Part:
        matrix, size = own.matrix, min(_BATCH, len(own.matrix.values))
        ends = jnp.cumsum(jnp.where(is_chosen, jnp.diff(own.starts), 0))

        def fill(batch: Array, lists: tuple) -> tuple:
            slots = batch * size + jnp.arange(size, dtype=jnp.int32)
            columns = jnp.searchsorted(ends, slots, side="right")
            places = _get(own.starts, columns + 1) - _get(ends, columns) + slots
            values = jnp.where(slots < ends[-1], _get(matrix.values, places), 0)
            entries = (values, _get(matrix.rows, places).astype(jnp.int32), columns)
            return tuple(old.at[batch].set(new) for old, new in zip(lists, entries, strict=True))

        shape, batches = (-(-len(matrix.values) // size), size), -(-ends[-1] // size)
        empty = tuple(jnp.zeros(shape, kind) for kind in (matrix.values.dtype, *[jnp.int32] * 2))
        values, rows, columns = lax.fori_loop(0, batches, fill, empty)
        return _Part(values, rows, columns, batches, matrix.shape)

    return tree.replaced(A, _Ordered, gather)
