"""A table of features as an operator, with a last column of ones for an intercept."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxnn._support import arrays, buffers, checks
from jaxnn.operators import Dense, Operator, Sparse


def as_table(A: Any, intercept: bool) -> Dense | Sparse:
    """A sparse matrix stays sparse, and one from SciPy is ordered by column."""
    if isinstance(A, Dense):
        A = A.matrix
    if isinstance(A, Operator | type(None)) and not isinstance(A, Sparse):
        raise ValueError(f"`A` must be a dense or sparse matrix, not {type(A).__name__}.")
    if isinstance(A, Sparse) or arrays.is_sparse(A):
        _require_table(A.shape, A.values.dtype if isinstance(A, Sparse) else A.dtype)
        if hasattr(A, "tocsc"):
            with jax.ensure_compile_time_eval():
                return Sparse(_scipy_with_ones(A.tocsc()) if intercept else A.tocsc())
        operator = A if isinstance(A, Sparse) else Sparse(A)
        return _sparse_with_ones(operator) if intercept else operator
    if isinstance(A, jax.Array) or checks.is_traced(A):
        matrix = checks.finite(A, "A")
        _require_table(matrix.shape, matrix.dtype)
        return Dense._unchecked(_dense_with_ones(matrix) if intercept else matrix)
    return Dense._unchecked(_from_host(arrays.on_host(A, "A"), intercept))


def _require_table(shape: tuple[int, ...], dtype: Any) -> None:
    if len(shape) != 2 or 0 in shape:
        raise ValueError(
            "`A` must have a row for each sample and a column for each feature, "
            f"but has shape {shape}."
        )
    if jnp.issubdtype(dtype, jnp.complexfloating):
        raise ValueError("`A` must be real, not complex.")


def _from_host(host: np.ndarray, intercept: bool) -> Array:
    _require_table(host.shape, host.dtype)
    host = arrays.rounded(host, arrays.working_dtype(host.dtype), "A")
    rows, features = host.shape
    table = buffers.aligned_empty((rows, features + intercept), host.dtype)
    buffers.copy_into(table[:, :features], host)
    table[:, features:] = 1
    if not buffers.is_finite(table):
        row, column = np.argwhere(~np.isfinite(table))[0]
        raise ValueError(
            f"`A` holds NaN or an infinity, first in row {row} of column {column}. "
            "Remove or replace those entries."
        )
    with jax.ensure_compile_time_eval():
        return jax.device_put(table)


@jax.jit
def _dense_with_ones(matrix: Array) -> Array:
    return jnp.pad(matrix, ((0, 0), (0, 1)), constant_values=1)


def _scipy_with_ones(matrix: Any) -> Any:
    rows, features = matrix.shape
    stored = int(matrix.indptr[-1])
    values = np.concatenate([matrix.data[:stored], np.ones(rows, matrix.dtype)])
    indices = np.concatenate([matrix.indices[:stored], np.arange(rows, dtype=matrix.indices.dtype)])
    index = matrix.indptr.dtype if stored + rows <= np.iinfo(np.int32).max else np.int64
    starts = np.append(matrix.indptr, stored + rows).astype(index)
    return type(matrix)((values, indices, starts), shape=(rows, features + 1))


def _sparse_with_ones(A: Sparse) -> Sparse:
    from jax.experimental.sparse import BCOO  # slow to import

    return Sparse(BCOO(_entries_with_ones(A), shape=(A.shape[0], A.shape[1] + 1)))


@jax.jit
def _entries_with_ones(A: Sparse) -> tuple[Array, Array]:
    rows, features = A.shape
    # Padding must stay out of range.
    columns = jnp.where(A.columns < features, A.columns, features + 1)
    added = jnp.arange(rows, dtype=columns.dtype)
    indices = jnp.stack(
        [jnp.append(A.rows, added), jnp.append(columns, jnp.full_like(added, features))], axis=1
    )
    return jnp.append(A.values, jnp.ones(rows, A.values.dtype)), indices
