"""Host memory for the copy of a large array that JAX will hold."""

import collections
import contextlib
import math
import weakref

import jax
import numpy as np

_ALIGNMENT = 64
_STRETCH = 2**14
# Fresh pages cost several times the copy into them, so the last block to be let go is used again.
_spare: collections.deque[np.ndarray] = collections.deque(maxlen=1)
_SMALLEST_SPARE, _LARGEST_SPARE = 2**20, 2**26


def _block(size: int) -> np.ndarray:
    with jax.core.eval_context():
        jax.device_put(False)  # JAX lets go of host memory at its next transfer.
    with contextlib.suppress(IndexError):
        if size <= len(block := _spare.pop()) <= 1.25 * size:
            return block
    return np.empty(size, np.uint8)


def aligned_empty(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Memory that JAX takes over on a CPU, where it would copy any other."""
    size = math.prod(shape) * dtype.itemsize
    is_kept = _SMALLEST_SPARE <= size <= _LARGEST_SPARE
    block = _block(size + _ALIGNMENT) if is_kept else np.empty(size + _ALIGNMENT, np.uint8)
    start = -block.ctypes.data % _ALIGNMENT
    # Every view keeps an array of a memoryview alive, where it would skip a plain slice.
    lent = np.frombuffer(block.data[start : start + size], dtype)
    if is_kept:
        weakref.finalize(lent, _spare.append, block)
    return lent.reshape(shape)


def copy_into(target: np.ndarray, source: np.ndarray) -> None:
    """A table that is stored by column is read a stretch of rows at a time, to stay in cache."""
    height = max(_STRETCH * len(source) // source.size, 64)
    if source.flags.c_contiguous:
        height = len(source)
    for start in range(0, len(source), height):
        target[start : start + height] = source[start : start + height]


def is_finite(array: np.ndarray) -> np.bool_:
    """Whether every entry is. The flags of a stretch stay in cache, and need no fresh pages."""
    flat, length = array.ravel("K"), 8 * _STRETCH
    return np.all([np.isfinite(flat[at : at + length]).all() for at in range(0, flat.size, length)])
