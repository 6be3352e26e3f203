"""Estimates of A and C from complete signals.

The classical method is that of Fazel et al. (2013, appendix C). The others take the singular
vectors of W₁ H(y) Π Φᵀ W₂, where Π projects off the future inputs and the instruments Φ are past
inputs and outputs (Faccio, 2019, 3.1).
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.lib.stride_tricks import sliding_window_view

from jaxnn.sysid.record.experiments import Record

_RCOND = 1e-10


class Subspace(NamedTuple):
    basis: np.ndarray  # columns that span the extended observability matrix, the strongest first
    values: np.ndarray
    stride: int = 1  # the samples from one block row to the next


class Weighting(NamedTuple):
    """The map y ↦ left · H(y) · right. `left` and `right` have norm 1.

    The classical method has neither, and projects off the columns of `explained`.
    """

    rows: int
    used: np.ndarray  # which columns of H(y) count
    explained: np.ndarray
    left: np.ndarray | None = None
    right: np.ndarray | None = None

    def subspace(self, y: np.ndarray) -> Subspace:
        future = hankel(y, self.rows)[self.used]
        G = _without(future, self.explained) if self.right is None else self.right.T @ future
        if self.left is None:
            return _row_space(G)
        basis, values, _ = _row_space(G @ self.left.T)
        return Subspace(np.linalg.solve(self.left, basis), values)


def weighting(
    record: Record, method: str, rows: int, past: int, past_outputs: bool = True
) -> Weighting:
    """The weights of `method`, from a record without gaps."""
    past = 0 if method == "classical" else past
    used = np.concatenate([np.zeros(past, bool), record.windows(past + rows)])
    inputs = hankel(record.u, rows)[used]
    explained = _span(np.hstack([inputs, record.levels[: len(used)][used]]))
    if method == "classical":
        return Weighting(rows, used, explained)

    earlier = np.flatnonzero(used) - past
    signals = (record.u, record.y) if past_outputs else (record.u,)
    instruments = np.hstack([hankel(signal, past)[earlier] for signal in signals])
    free = _without(instruments, explained)
    if method == "iv":
        right = free
    elif method == "ivm":
        right = _without(_span(instruments), explained)
    elif method == "n4sid":  # the oblique projection, along the future inputs
        right = np.linalg.pinv(free, _RCOND).T @ np.transpose(np.linalg.qr(instruments, "r"))
    else:
        right = _span(free)
    if np.linalg.norm(free) <= _RCOND * np.linalg.norm(instruments):
        right = np.zeros((len(free), 1))
    left = None
    if method in ("cva", "ivm"):
        outputs = _without(hankel(record.y, rows)[used], explained)
        energies, vectors = np.linalg.eigh(outputs.T @ outputs)
        energies = np.maximum(energies, _RCOND * energies[-1] + np.finfo(float).tiny)
        left = vectors * np.sqrt(energies[0] / energies) @ vectors.T
    return Weighting(rows, used, explained, left, right / (np.linalg.norm(right, 2) or 1))


def markov_subspace(markov: np.ndarray, rows: int) -> Subspace:
    """Of the block Hankel matrix of terms C Aᵏ B, shaped (terms, outputs, inputs)."""
    windows = sliding_window_view(markov, rows, axis=0)
    return _row_space(windows.transpose(0, 2, 3, 1).reshape(-1, rows * markov.shape[1]))


def count_above(values: np.ndarray, threshold: float) -> int:
    return max(int(np.count_nonzero(values > threshold * values[0])), 1)


def dynamics(
    basis: np.ndarray, outputs: int, order: int, limit: float | None, stride: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """A and C from the shift invariance of the first `order` columns, with poles within `limit`."""
    G = basis[:, :order]
    A = np.linalg.lstsq(G[:-outputs], G[outputs:], rcond=_RCOND)[0]
    A = unthinned(A, stride)
    return A if limit is None else stabilised(A, limit), G[:outputs]


def unthinned(A: np.ndarray, stride: int) -> np.ndarray:
    """The real matrix of which `stride` steps come nearest to one of A."""
    if stride == 1:
        return A
    poles, vectors = np.linalg.eig(A)
    roots = np.where(poles.imag == 0, np.abs(poles), poles) ** (1 / stride)
    return ((vectors * roots) @ np.linalg.pinv(vectors)).real


def stabilised(A: np.ndarray, limit: float, reflect: bool = True) -> np.ndarray:
    """Reflect unstable poles into the unit circle, and pull in any that are beyond `limit`."""
    T, Z = scipy.linalg.schur(A)
    start = 0
    while start < len(A):
        size = 2 if start + 1 < len(A) and T[start + 1, start] != 0 else 1
        block = T[start : start + size, start : start + size]
        modulus = abs(np.linalg.det(block)) ** (1 / size)
        if modulus > limit:
            block *= (min(1 / modulus, limit) if reflect else limit) / modulus
        start += size
    return Z @ T @ Z.T


def hankel(signal: np.ndarray, rows: int) -> np.ndarray:
    """The transposed block Hankel matrix: one window of `rows` samples a line."""
    windows = sliding_window_view(signal, rows, axis=0)
    return windows.swapaxes(1, 2).reshape(len(windows), -1)


def _row_space(G: np.ndarray) -> Subspace:
    _, values, vectors = np.linalg.svd(np.linalg.qr(G, "r"))
    return Subspace(vectors.T, values)


def _span(columns: np.ndarray) -> np.ndarray:
    return scipy.linalg.orth(columns, rcond=_RCOND)


def _without(columns: np.ndarray, basis: np.ndarray) -> np.ndarray:
    return columns - basis @ (basis.T @ columns)
