"""A model's free, impulse and frequency responses, in NumPy."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from jaxnn.sysid.plant import observability

if TYPE_CHECKING:
    from jaxnn.sysid.model import StateSpace


def matrices(model: "StateSpace") -> list[np.ndarray]:
    return [np.array(M, dtype=np.float64) for M in (model.A, model.B, model.C, model.D)]


def initial_state(model: "StateSpace", error: np.ndarray) -> np.ndarray:
    """The state whose free response explains most of `error`."""
    present = ~np.isnan(error)
    if present.sum() < len(model.A):
        raise ValueError(
            f"y has {present.sum()} sample(s) apart from NaN, too few to fix {len(model.A)} "
            "states. Pass a longer record."
        )
    variance = np.diag(model.noise_covariance)
    level = np.sqrt(np.where(variance > 0, variance, np.inf))
    A, _, C, _ = matrices(model)
    G = observability(A, C, len(error)) / level[:, None]
    return np.linalg.lstsq(G[present], (error / level)[present], rcond=1e-10)[0]


def impulse(model: "StateSpace", samples: int) -> np.ndarray:
    A, B, C, D = matrices(model)
    return np.concatenate([D[None], observability(A, C, samples)[:-1] @ B])


def frequency(model: "StateSpace", frequencies: ArrayLike) -> np.ndarray:
    cycles = np.atleast_1d(np.asarray(frequencies, dtype=np.float64)) * (model.dt or 1)
    if cycles.ndim != 1 or not np.all(np.abs(cycles) <= 0.5 + 1e-9):
        raise ValueError(
            "frequencies must be a number or a vector, in cycles (not radians) per unit of time, "
            f"up to the Nyquist frequency {0.5 / (model.dt or 1):g}."
        )
    A, B, C, D = matrices(model)
    z = np.exp(2j * np.pi * cycles)[:, None, None]
    return C @ np.linalg.solve(z * np.eye(len(A)) - A, B[None]) + D
