"""Cleaning and completing the outputs with the Hankel nuclear norm, over a grid of μ."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from jaxnn import problems
from jaxnn.core import path

# The cleaned outputs only start the refinement, so a tighter gap buys nothing.
_TOL = 1e-3
_MAX_STEPS = 3000


def default_mus(samples: int, rows: int) -> np.ndarray:
    """μ = σ √samples / rows removes white noise of size σ; σ runs from 1% to 100% of the signal."""
    return np.sqrt(samples) / rows * np.geomspace(0.01, 1, 5)


def clean(
    u: np.ndarray, y: np.ndarray, mus: np.ndarray, rows: int, solved: Callable[[int], None] | None
) -> dict[float, np.ndarray]:
    """The solution for each μ whose solve converged. `solved` is told how many are done."""
    if not mus.any():
        return {0.0: _interpolated(y)}
    with jax.enable_x64(True):
        inputs, outputs = jnp.asarray(u), jnp.asarray(y)
        solutions = path(
            lambda mu: problems.system_id(inputs, outputs, mu, rows=rows),
            jnp.asarray(mus),
            tol=_TOL,
            max_steps=_MAX_STEPS,
            throw=False,
            progress=False if solved is None else lambda done, _: solved(int(done)),
        )
        xs, converged = np.asarray(solutions.x), np.asarray(solutions.converged)
    if not converged.any():
        raise RuntimeError(
            f"The nuclear-norm problem did not converge in {_MAX_STEPS} steps at mu = "
            f"{', '.join(f'{mu:.3g}' for mu in mus)}. Try another mu or fewer rows, "
            "or mu=0 to go without it."
        )
    return {float(mu): x for mu, x in zip(mus[converged], xs[converged], strict=True)}


def _interpolated(y: np.ndarray) -> np.ndarray:
    time = np.arange(len(y))
    return np.column_stack([np.interp(time, time[~np.isnan(c)], c[~np.isnan(c)]) for c in y.T])
