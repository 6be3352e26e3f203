"""A model's responses: in NumPy and float64, or in JAX if the model is traced."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg

from jaxnn._support.checks import is_traced
from jaxnn._support.tree import matmul
from jaxnn.sysid.shared.plant import observability


def impulse(matrices: Sequence[Any], delays: Sequence[int], samples: int) -> Any:
    A, B, C, D = matrices
    if is_traced(matrices):
        _, later = jax.lax.scan(lambda X, _: (matmul(A, X), matmul(C, X)), B, length=samples - 1)
        return jnp.concatenate([D[None], later])
    response = np.concatenate([D[None], observability(A, C, samples)[:-1] @ B])
    for channel, delay in enumerate(delays):
        response[..., channel] = np.pad(response[..., channel], ((delay, 0), (0, 0)))[:samples]
    return response


def frequency(matrices: Sequence[Any], delays: Sequence[int], cycles: np.ndarray) -> Any:
    A, B, C, D = matrices
    z = np.exp(2j * np.pi * cycles)[:, None, None]
    if is_traced(matrices):
        A, B, C, D = (M.astype(jnp.promote_types(A.dtype, jnp.complex64)) for M in matrices)
        shifts = jnp.asarray(z * np.eye(len(A)), A.dtype)
        return jax.vmap(lambda shift: matmul(C, jnp.linalg.solve(shift - A, B)) + D)(shifts)
    return (C @ np.linalg.solve(z * np.eye(len(A)) - A, B[None]) + D) * z ** -np.array(delays)


def zeros(A: np.ndarray, b: np.ndarray, c: np.ndarray, d: float) -> np.ndarray:
    """Those of one input and one output, the largest first."""
    if not (b.any() and c.any()):
        return np.zeros(0, complex)
    sizes = np.linalg.norm(b), np.linalg.norm(c)
    pencil = np.block([[A, b[:, None] / sizes[0]], [c / sizes[1], d / sizes[0] / sizes[1]]])
    above, below = scipy.linalg.eigvals(
        pencil, np.diag([1.0] * len(A) + [0.0]), homogeneous_eigvals=True
    )
    finite = np.abs(above) < 1e8 * np.abs(below)
    return largest_first(above[finite] / below[finite])


def largest_first(roots: np.ndarray) -> np.ndarray:
    return roots[np.argsort(-np.abs(roots), kind="stable")].astype(complex)
