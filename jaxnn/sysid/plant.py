"""The working form of a model during the search: NumPy, in standardised units."""

from typing import NamedTuple, Self

import numpy as np
import scipy.linalg

# Poles stay this far inside the unit circle, so that they are still stable in float32.
MAX_RADIUS = 1 - 1e-6


class Plant(NamedTuple):
    """x⁺ = A x + B [u; impulse],  y = C x + D [u; 1].

    The last column of B is the initial state and the last column of D is the output offset.
    """

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray

    @property
    def order(self) -> int:
        return len(self.A)

    def states(self, u: np.ndarray) -> np.ndarray:
        return recurse(self.A.T, _delayed(u) @ self.B.T)

    def simulate(self, u: np.ndarray) -> np.ndarray:
        return self.states(u) @ self.C.T + _with_ones(u) @ self.D.T

    def linear_jacobian(self, u: np.ndarray) -> np.ndarray:
        """d output / d (B, D), shaped (samples, outputs, entries). It depends on A and C only."""
        blocks = [self._through_state(_delayed(u)), self._direct(_with_ones(u))]
        return np.concatenate(blocks, axis=2)

    def jacobian(self, u: np.ndarray) -> np.ndarray:
        """d output / d (A, B, C, D), with the entries in the order that `moved` takes."""
        x = self.states(u)
        blocks = [
            self._through_state(_delayed(x)[:, :-1]),
            self._through_state(_delayed(u)),
            self._direct(x),
            self._direct(_with_ones(u)),
        ]
        return np.concatenate(blocks, axis=2)

    def moved(self, step: np.ndarray) -> Self:
        parts = np.split(step, np.cumsum([M.size for M in self])[:-1])
        return type(self)(*(M + d.reshape(M.shape) for M, d in zip(self, parts, strict=True)))

    def balanced(self) -> tuple[Self, np.ndarray]:
        """The same system with equal, diagonal Gramians, and their diagonal."""
        reach = _root(gramian(self.A, self.B @ self.B.T))
        observe = _root(gramian(self.A.T, self.C.T @ self.C))
        left, values, right = np.linalg.svd(observe.T @ reach)
        T = reach @ right.T / np.sqrt(values)
        inverse = (observe @ left / np.sqrt(values)).T
        return self._replace(A=inverse @ self.A @ T, B=inverse @ self.B, C=self.C @ T), values

    def _through_state(self, drive: np.ndarray) -> np.ndarray:
        # Running the transposed system costs one pass an output instead of one a state.
        forced = drive[:, None, :, None] * self.C[None, :, None, :]
        response = recurse(self.A, forced)
        return response.swapaxes(2, 3).reshape(len(drive), len(self.C), -1)

    def _direct(self, drive: np.ndarray) -> np.ndarray:
        outputs = len(self.C)
        spread = np.eye(outputs)[None, :, :, None] * drive[:, None, None, :]
        return spread.reshape(len(drive), outputs, -1)


def radius(A: np.ndarray) -> float:
    return float(np.abs(np.linalg.eigvals(A)).max())


def gramian(A: np.ndarray, Q: np.ndarray) -> np.ndarray:
    """Σ Aᵏ Q Aᵏᵀ by squaring, which stays positive semidefinite however slow the poles are."""
    for _ in range(40):
        Q, A = Q + A @ Q @ A.T, A @ A
        if np.abs(A).max() < 1e-9:
            break
    return Q


def _root(gram: np.ndarray) -> np.ndarray:
    """A square root that is invertible even when a state is unreachable or unobservable."""
    values, vectors = scipy.linalg.eigh(gram, check_finite=False)
    return vectors * np.sqrt(np.maximum(values, 1e-12 * values[-1] + 1e-20))


def recurse(M: np.ndarray, w: np.ndarray) -> np.ndarray:
    """x[t] = x[t − 1] M + w[t], by odd-even reduction: linear work, logarithmic depth."""
    if len(w) == 1:
        return w

    def advance(x: np.ndarray) -> np.ndarray:
        return (x.reshape(-1, len(M)) @ M).reshape(x.shape)

    x = w.copy()
    x[1::2] = recurse(M @ M, advance(w[:-1:2]) + w[1::2])
    x[2::2] += advance(x[1:-1:2])
    return x


def _delayed(u: np.ndarray) -> np.ndarray:
    """u one sample late, beside the unit impulse that loads the initial state."""
    drive = np.zeros((len(u), u.shape[1] + 1))
    drive[1:, :-1], drive[0, -1] = u[:-1], 1.0
    return drive


def _with_ones(u: np.ndarray) -> np.ndarray:
    return np.column_stack([u, np.ones(len(u))])
