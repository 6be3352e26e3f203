"""Estimates of A and C from complete signals (Fazel et al., 2013, appendix C)."""

import numpy as np
import scipy.linalg
from numpy.lib.stride_tricks import sliding_window_view


def observability(u: np.ndarray, y: np.ndarray, rows: int, past: int = 0) -> np.ndarray:
    """Columns that span the extended observability matrix, the strongest first.

    With `past` = 0 these are the left singular vectors of H(y) U⊥. Otherwise H(y) U⊥ is first
    projected on that many past samples (PO-MOESP), which removes the bias of coloured noise.
    """
    inputs, outputs = _hankel(u, past + rows), _hankel(y, past + rows)
    u_past, u_future = np.hsplit(inputs, [past * u.shape[1]])
    y_past, y_future = np.hsplit(outputs, [past * y.shape[1]])
    explained = scipy.linalg.orth(np.column_stack([u_future, np.ones(len(inputs))]), rcond=1e-10)
    free = y_future - explained @ (explained.T @ y_future)
    if past:
        instruments = np.hstack([u_past, y_past])
        instruments -= explained @ (explained.T @ instruments)
        free = scipy.linalg.orth(instruments, rcond=1e-10).T @ free
    return np.linalg.eigh(free.T @ free)[1][:, ::-1]


def dynamics(
    basis: np.ndarray, outputs: int, order: int, limit: float
) -> tuple[np.ndarray, np.ndarray]:
    """A and C from the shift invariance of the first `order` columns, with poles within `limit`."""
    G = basis[:, :order]
    A = np.linalg.lstsq(G[:-outputs], G[outputs:], rcond=1e-10)[0]
    return stabilised(A, limit), G[:outputs]


def stabilised(A: np.ndarray, limit: float) -> np.ndarray:
    """Reflect unstable poles into the unit circle, and pull in any that are beyond `limit`."""
    T, Z = scipy.linalg.schur(A)
    start = 0
    while start < len(A):
        size = 2 if start + 1 < len(A) and T[start + 1, start] != 0 else 1
        block = T[start : start + size, start : start + size]
        modulus = abs(np.linalg.det(block)) ** (1 / size)
        if modulus > limit:
            block *= min(1 / modulus, limit) / modulus
        start += size
    return Z @ T @ Z.T


def _hankel(signal: np.ndarray, rows: int) -> np.ndarray:
    """The transposed block Hankel matrix: one window of `rows` samples a line."""
    windows = sliding_window_view(signal, rows, axis=0)
    return windows.swapaxes(1, 2).reshape(len(windows), -1)
