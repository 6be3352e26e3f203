"""Simulation and Kalman prediction, in JAX."""

import functools
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
from jaxtyping import Array

if TYPE_CHECKING:
    from jaxnn.sysid.model import StateSpace


@jax.jit
def simulate(model: "StateSpace", u: Array) -> Array:
    model = jax.tree.map(lambda leaf: leaf.astype(u.dtype), model)
    u = u - model.u_offset[None]
    _, states = jax.lax.scan(lambda x, push: (model.A @ x + push, x), model.x0, u @ model.B.T)
    return states @ model.C.T + u @ model.D.T + model.y_offset[None]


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
        spread = jnp.where(jnp.outer(seen, seen), C @ P @ C.T + R, jnp.eye(len(R), dtype=R.dtype))
        gain = jnp.linalg.solve(spread, ((A @ P @ C.T + K @ R) * seen[None]).T).T
        closed, leak = A - gain @ C, K - gain
        return (closed @ x + gain @ error, closed @ P @ closed.T + leak @ R @ leak.T), x

    states: Array
    _, states = jax.lax.scan(update, (jnp.zeros_like(model.x0), jnp.zeros_like(A)), (error, seen))
    ahead = states[: len(y) - steps + 1] @ (model.C @ jnp.linalg.matrix_power(A, steps - 1)).T
    return simulated.at[steps - 1 :].add(ahead)
