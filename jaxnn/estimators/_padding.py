"""Tables grown to one of a few sizes, so that those of nearly equal shape share a program."""

from typing import Any

import numpy as np
import scipy.sparse as sp

# Up to this shape a solve costs next to nothing, so one program serves every table.
_SMALL, _FEW_ENTRIES = (320, 32), 2048
_LEAST_STEP = 16
# A table that stores more than this share takes less memory dense, and can use its Gram matrix.
_DENSE = 0.5


def _step(size: int) -> int:
    return max(_LEAST_STEP, 2 ** int(size).bit_length() // 16)


def bucket(size: int) -> int:
    """The next of eight sizes to each doubling."""
    return size + -size % _step(size)


def padded(array: np.ndarray, length: int, fill: float) -> np.ndarray:
    """`array` with `fill` added along its first axis."""
    added = np.full((length - len(array), *array.shape[1:]), fill, array.dtype)
    return np.concatenate([array, added])


def padded_table(X: Any) -> Any:
    """X with rows that must get no weight, and columns of zeros. A sparse X stores more zeros."""
    rows, columns = X.shape
    is_small = rows <= _SMALL[0] and columns <= _SMALL[1]
    if sp.issparse(X) and X.nnz <= _DENSE * rows * columns:
        return _padded_sparse(X, is_small)
    # A tall table of few columns would grow many times over.
    width = bucket(columns) if columns > 8 * _LEAST_STEP or rows <= 8 * _SMALL[0] else columns
    table = np.zeros(_SMALL if is_small else (bucket(rows), width))
    table[:rows, :columns] = X.toarray() if sp.issparse(X) else X
    return table


def _levels(X: Any) -> Any:
    """One row, with a value of each column that stores every row and lies far from zero."""
    full = np.flatnonzero(np.diff(X.indptr) == X.shape[0])
    values, row = X[:, full].toarray(), np.zeros((1, X.shape[1]))
    row[0, full] = np.where(np.abs(values[0]) > np.ptp(values, axis=0), values[0], 0)
    return sp.csr_array(row)


def _padded_sparse(X: Any, is_small: bool) -> Any:
    X = sp.csc_array(X, copy=True)
    X.sum_duplicates()
    levels = _levels(X)
    is_small = is_small and X.nnz + levels.nnz * (_SMALL[0] - X.shape[0]) <= _FEW_ENTRIES
    rows, columns = _SMALL if is_small else map(bucket, X.shape)
    # A column with an offset stays full, so that the solve can centre it exactly.
    if levels.nnz:
        X = sp.vstack([X, levels[np.zeros(rows - X.shape[0], int)]], format="csc")
    stored = _FEW_ENTRIES if is_small else bucket(max(X.nnz, 1))
    # The stored zeros get columns of their own, where nothing can merge them with other entries.
    spare = _SMALL[1] if is_small else -(-_step(stored) // rows)
    added = np.arange(stored - X.nnz)
    lengths = padded(np.diff(X.indptr), columns, 0), np.bincount(added // rows, minlength=spare)
    starts = np.concatenate([[0], *lengths]).cumsum()
    values, indices = padded(X.data, stored, 0), np.concatenate([X.indices, added % rows])
    index = np.int32 if max(stored, rows) < 2**31 else np.int64
    parts = values, indices.astype(index), starts.astype(index)
    return sp.csc_array(parts, shape=(rows, columns + spare))
