"""The working form of a model during the search: NumPy, in standardised units."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
import scipy.linalg

# Poles stay this far inside the unit circle, so that they are still stable in float32.
MAX_RADIUS = 1 - 1e-6
# A simulation that grows by more than this over the record has no correct digit left.
MAX_GROWTH = 1e14
# A time constant of this share of the longest experiment cannot be told from an integrator.
_UNSETTLED = 0.5


class Drive(NamedTuple):
    """What multiplies B and D at each sample."""

    state: np.ndarray  # u one sample late, beside an impulse for each initial state
    direct: np.ndarray  # u, beside ones if there is an offset


class Plant(NamedTuple):
    """x[t] = A x[t − 1] + B drive.state[t],  y[t] = C x[t] + D drive.direct[t].

    So the columns of B beyond the inputs are initial states, and that of D is the output offset.
    """

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray

    @property
    def order(self) -> int:
        return len(self.A)

    def states(self, drive: Drive) -> np.ndarray:
        return recurse(self.A.T, drive.state @ self.B.T)

    def simulate(self, drive: Drive) -> np.ndarray:
        return self.states(drive) @ self.C.T + drive.direct @ self.D.T

    def linear_jacobian(self, drive: Drive) -> Iterator[np.ndarray]:
        """d output / d (B, D), shaped (samples, outputs, entries), for each of `blocks`."""
        return self._sensitivities([drive.state], [drive.direct])

    def jacobian(self, drive: Drive) -> Iterator[np.ndarray]:
        """The same for (A, B, C, D), with the entries in the order that `moved` takes."""
        x = self.states(drive)
        return self._sensitivities([delayed(x), drive.state], [x, drive.direct])

    def moved(self, step: np.ndarray) -> Self:
        parts = np.split(step, np.cumsum([M.size for M in self])[:-1])
        return type(self)(*(M + d.reshape(M.shape) for M, d in zip(self, parts, strict=True)))

    def balanced(self, discount: float = 1.0) -> tuple[Self, np.ndarray]:
        """The same system with equal, diagonal Gramians, and their diagonal.

        The Gramians are those of A / discount, which lets an unstable system have them.
        """
        reach = _root(gramian(self.A / discount, self.B @ self.B.T))
        observe = _root(gramian(self.A.T / discount, self.C.T @ self.C))
        left, values, right = np.linalg.svd(observe.T @ reach)
        T = reach @ right.T / np.sqrt(values)
        inverse = (observe @ left / np.sqrt(values)).T
        return self._replace(A=inverse @ self.A @ T, B=inverse @ self.B, C=self.C @ T), values

    def _sensitivities(
        self, through_state: list[np.ndarray], direct: list[np.ndarray]
    ) -> Iterator[np.ndarray]:
        outputs = len(self.C)
        carried = [np.zeros((outputs, signal.shape[1], self.order)) for signal in through_state]
        for block in blocks(len(through_state[0]), outputs):
            parts = []
            for signal, last in zip(through_state, carried, strict=True):
                # Running the transposed system costs one pass an output instead of one a state.
                forced = signal[block, None, :, None] * self.C[None, :, None, :]
                forced[0] += last @ self.A
                response = recurse(self.A, forced)
                last[:] = response[-1]
                parts.append(response.swapaxes(2, 3))
            parts += [np.eye(outputs)[:, :, None] * signal[block, None, None] for signal in direct]
            flat = [part.reshape(len(part), outputs, part[0, 0].size) for part in parts]
            yield np.concatenate(flat, axis=2)


def blocks(samples: int, outputs: int) -> list[slice]:
    """Runs of samples whose Jacobian fits in memory."""
    size = max(20_000 // outputs, 500)
    return [slice(start, start + size) for start in range(0, samples, size)]


def delayed(signal: np.ndarray) -> np.ndarray:
    return np.concatenate([np.zeros_like(signal[:1]), signal[:-1]])


def observability(A: np.ndarray, C: np.ndarray, samples: int) -> np.ndarray:
    """C Aᵗ, shaped (samples, outputs, order)."""
    kick = np.zeros((samples, *C.shape))
    kick[0] = C
    return recurse(A, kick)


def radius(A: np.ndarray) -> float:
    return float(np.abs(np.linalg.eigvals(A)).max())


def integrating(poles: np.ndarray, samples: int) -> np.ndarray:
    """Which poles are too near to 1 to settle, or to grow, in so many samples."""
    return np.abs(1 - poles) < 1 / (_UNSETTLED * samples)


def ringing(poles: np.ndarray, samples: int) -> np.ndarray:
    """Which other poles are as near to the unit circle."""
    return integrating(np.abs(poles), samples) & ~integrating(poles, samples)


def stabilising_gain(A: np.ndarray, C: np.ndarray) -> np.ndarray:
    """The Kalman gain for unit noise on each state and output."""
    P = scipy.linalg.solve_discrete_are(A.T, C.T, np.eye(len(A)), np.eye(len(C)))
    return np.linalg.solve(C @ P @ C.T + np.eye(len(C)), C @ P @ A.T).T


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
