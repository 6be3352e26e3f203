"""Kalman prediction across gaps, in JAX."""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxnn._support.tree import matmul


def predicted(
    A: Array, C: Array, K: Array, covariance: Array, x0: Array, pushes: Array, y: Array, steps: int
) -> Array:
    """C x at each sample, from the outputs up to `steps` before it. `pushes` drive the states.

    This is the filter of the innovation form, whose gain is K until an output is NaN.
    """
    # Dividing by the noise levels keeps the solve well conditioned in any units.
    noisy = jnp.diag(covariance) > 0
    level = jnp.sqrt(jnp.where(noisy, jnp.diag(covariance), 1))
    readout, C, K = C, C / level[:, None], K * level[None]
    R = covariance / jnp.outer(level, level)
    seen = ~jnp.isnan(y) & noisy[None]
    y = jnp.where(seen, y, 0) / level[None]

    def update(carry: tuple[Array, Array], sample: tuple[Array, ...]) -> tuple:
        (x, P), (push, y, seen) = carry, sample
        identity = jnp.eye(len(R), dtype=R.dtype)
        spread = jnp.where(jnp.outer(seen, seen), _product(C, P, C.T) + R, identity)
        gain = jnp.linalg.solve(spread, ((_product(A, P, C.T) + matmul(K, R)) * seen[None]).T).T
        closed, leak = A - matmul(gain, C), K - gain
        P = _product(closed, P, closed.T) + _product(leak, R, leak.T)
        return (matmul(closed, x) + matmul(gain, y) + push, P), x

    states: Array
    _, states = jax.lax.scan(update, (x0, jnp.zeros_like(A)), (pushes, y, seen))
    further = lambda _, x: jnp.vstack([x0, (matmul(x, A.T) + pushes)[:-1]])
    return matmul(jax.lax.fori_loop(0, steps - 1, further, states), readout.T)


def _product(*factors: Array) -> Array:
    return functools.reduce(matmul, factors)
