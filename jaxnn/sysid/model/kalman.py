"""Kalman prediction across gaps, in JAX."""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxnn._support.tree import matmul


def predicted(
    A: Array, C: Array, K: Array, covariance: Array, error: Array, seen: Array, steps: int
) -> Array:
    """The deviation from a simulation, from sample `steps` − 1 on, predicted that far ahead.

    This is the filter of the innovation form, whose gain is K until a sample is not `seen`.
    """
    # Dividing by the noise levels keeps the solve well conditioned in any units.
    noisy = jnp.diag(covariance) > 0
    level = jnp.sqrt(jnp.where(noisy, jnp.diag(covariance), 1))
    readout, C, K = C, C / level[:, None], K * level[None]
    R = covariance / jnp.outer(level, level)
    seen = seen & noisy[None]
    error = jnp.where(seen, error, 0) / level[None]

    def update(carry: tuple[Array, Array], sample: tuple[Array, Array]) -> tuple:
        (x, P), (error, seen) = carry, sample
        identity = jnp.eye(len(R), dtype=R.dtype)
        spread = jnp.where(jnp.outer(seen, seen), _product(C, P, C.T) + R, identity)
        gain = jnp.linalg.solve(spread, ((_product(A, P, C.T) + matmul(K, R)) * seen[None]).T).T
        closed, leak = A - matmul(gain, C), K - gain
        P = _product(closed, P, closed.T) + _product(leak, R, leak.T)
        return (matmul(closed, x) + matmul(gain, error), P), x

    states: Array
    _, states = jax.lax.scan(update, (jnp.zeros_like(A[0]), jnp.zeros_like(A)), (error, seen))
    with jax.default_matmul_precision("highest"):  # `matrix_power` takes no precision.
        power = jnp.linalg.matrix_power(A, steps - 1)
    return matmul(states[: len(error) - steps + 1], matmul(readout, power).T)


def _product(*factors: Array) -> Array:
    return functools.reduce(matmul, factors)
