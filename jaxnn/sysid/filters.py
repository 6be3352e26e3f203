"""Simulation and Kalman prediction, in JAX."""

import functools
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxnn._support.tree import matmul

if TYPE_CHECKING:
    from jaxnn.sysid.model import StateSpace


@jax.jit
def simulate(model: "StateSpace", u: Array) -> Array:
    model = jax.tree.map(lambda leaf: leaf.astype(u.dtype), model)
    u = u - model.u_offset[None]
    step = lambda x, push: (matmul(model.A, x) + push, x)
    _, states = jax.lax.scan(step, model.x0, matmul(u, model.B.T))
    return matmul(states, model.C.T) + matmul(u, model.D.T) + model.y_offset[None]


@functools.partial(jax.jit, static_argnames="steps")
def predict(model: "StateSpace", u: Array, y: Array, steps: int) -> Array:
    """The Kalman filter of the innovation form, whose gain is K until a sample is missing.

    The filter is written for the deviation from the simulation, in which the inputs cancel.
    """
    model = jax.tree.map(lambda leaf: leaf.astype(y.dtype), model)
    simulated = simulate(model, u)
    if steps >= len(y):
        return simulated
    # Dividing by the noise levels keeps the solve well conditioned in any units.
    variance = jnp.diag(model.noise_covariance)
    noisy = variance > 0
    level = jnp.sqrt(jnp.where(noisy, variance, 1))
    A, C, K = model.A, model.C / level[:, None], model.K * level[None]
    R = model.noise_covariance / jnp.outer(level, level)
    seen = ~jnp.isnan(y) & noisy[None]
    error = (jnp.where(seen, y, simulated) - simulated) / level[None]

    def update(carry: tuple[Array, Array], sample: tuple[Array, Array]) -> tuple:
        (x, P), (error, seen) = carry, sample
        identity = jnp.eye(len(R), dtype=R.dtype)
        spread = jnp.where(jnp.outer(seen, seen), _product(C, P, C.T) + R, identity)
        gain = jnp.linalg.solve(spread, ((_product(A, P, C.T) + matmul(K, R)) * seen[None]).T).T
        closed, leak = A - matmul(gain, C), K - gain
        P = _product(closed, P, closed.T) + _product(leak, R, leak.T)
        return (matmul(closed, x) + matmul(gain, error), P), x

    states: Array
    _, states = jax.lax.scan(update, (jnp.zeros_like(model.x0), jnp.zeros_like(A)), (error, seen))
    with jax.default_matmul_precision("highest"):  # `matrix_power` takes no precision.
        power = jnp.linalg.matrix_power(A, steps - 1)
    ahead = matmul(states[: len(y) - steps + 1], matmul(model.C, power).T)
    return simulated.at[steps - 1 :].add(ahead)


def _product(*factors: Array) -> Array:
    return functools.reduce(matmul, factors)
