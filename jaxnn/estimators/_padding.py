"""Tables grown to one of a few sizes, so that those of nearly equal shape share a program."""

from typing import Any

import numpy as np
import scipy.sparse as sp

# Up to this shape a solve costs next to nothing, so one program serves every table.
_SMALL, _FEW_ENTRIES = (320, 32), 2048
_LEAST_STEP = 16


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
    """X with rows and columns of zeros added. A sparse X stores more zeros too."""
    rows, columns = X.shape
    is_small = rows <= _SMALL[0] and columns <= _SMALL[1]
    if sp.issparse(X):
        return _padded_sparse(X, is_small and X.nnz <= _FEW_ENTRIES)
    # A tall table of few columns would grow many times over.
    width = bucket(columns) if columns > 8 * _LEAST_STEP or rows <= 8 * _SMALL[0] else columns
    table = np.zeros(_SMALL if is_small else (bucket(rows), width))
    table[:rows, :columns] = X
    return table


def _padded_sparse(X: Any, is_small: bool) -> Any:
    X = sp.csc_array(X, copy=True)
    X.sum_duplicates()
    stored = _FEW_ENTRIES if is_small else bucket(max(X.nnz, 1))
    rows, columns = _SMALL if is_small else map(bucket, X.shape)
    # The stored zeros get columns of their own, where nothing can merge them with other entries.
    spare = _SMALL[1] if is_small else -(-_step(stored) // rows)
    added = np.arange(stored - X.nnz)
    lengths = padded(np.diff(X.indptr), columns, 0), np.bincount(added // rows, minlength=spare)
    starts = np.concatenate([[0], *lengths]).cumsum()
    values, indices = padded(X.data, stored, 0), np.concatenate([X.indices, added % rows])
    index = np.int32 if max(stored, rows) < 2**31 else np.int64
    parts = values, indices.astype(index), starts.astype(index)
    return sp.csc_array(parts, shape=(rows, columns + spare))
