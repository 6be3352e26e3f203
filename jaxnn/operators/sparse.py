"""A matrix held as its non-zero entries."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxnn._support import checks, tree
from jaxnn._support.arrays import is_sparse
from jaxnn.operators.base import Operator
from jaxnn.operators.dense import require_rows


class Sparse(Operator):
    """x ↦ matrix @ x, from shape (n,) to (m,), or from (n, k) to (m, k). The norm is estimated.

    Args:
        matrix: A SciPy sparse matrix or a JAX `BCOO` or `BCSR`, of shape (m, n), with finite
            entries.
    """

    values: Array
    """The stored entries, of shape (entries,)."""
    rows: Array
    """The row of each."""
    columns: Array
    """The column of each."""
    shape: tuple[int, int] = eqx.field(static=True)
    """(m, n)."""

    def __init__(self, matrix: Any):
        if not is_sparse(matrix) or len(matrix.shape) != 2:
            raise ValueError("`A` must be a two-dimensional SciPy sparse matrix, BCOO or BCSR.")
        if hasattr(matrix, "tocoo"):
            # A working set needs the entries by column, and SciPy sorts far faster than XLA.
            entries = (matrix.tocsc() if getattr(matrix, "format", "") == "csr" else matrix).tocoo()
            rows, columns = entries.row, entries.col
        else:
            entries = matrix.to_bcoo() if hasattr(matrix, "to_bcoo") else matrix
            if entries.n_sparse != 2:
                entries = entries.update_layout(n_batch=0, n_dense=0, on_inefficient=None)
            rows, columns = entries.indices.T
        self.values, self.shape = checks.finite(entries.data, "A"), tuple(matrix.shape)
        self.rows, self.columns = jnp.asarray(rows), jnp.asarray(columns)

    def __call__(self, x: Array) -> Array:
        return _multiply(self.values, self.rows, self.columns, self.shape, x)

    def adjoint(self, y: Array) -> Array:
        return _multiply(jnp.conj(self.values), self.columns, self.rows, self.shape[::-1], y)

    def input_like(self) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(self.shape[1:], self.values.dtype)

    def _full_columns(self) -> Array:
        """Which store each row once. A count alone would be misled by repeated entries."""
        total = lambda each: jax.ops.segment_sum(each, self.columns, self.shape[1])
        has_enough = total(jnp.ones_like(self.columns)) == self.shape[0]
        every_row = jnp.sum(_hash(jnp.arange(self.shape[0])), dtype=jnp.uint32)
        return has_enough & (total(_hash(self.rows)) == every_row)


def _hash(indices: Array) -> Array:
    spread = indices.astype(jnp.uint32) * jnp.uint32(2654435761)
    return (spread ^ (spread >> 15)) * (spread | 1)


def _multiply(
    values: Array, rows: Array, columns: Array, shape: tuple[int, ...], x: Array
) -> Array:
    require_rows(x, shape)
    # BCOO pads with indices that are out of range: the gather zeroes them and the sum drops them.
    picked = x.at[columns].get(mode="fill", fill_value=0)
    return jax.ops.segment_sum(tree.by_row(values, picked) * picked, rows, shape[0])
