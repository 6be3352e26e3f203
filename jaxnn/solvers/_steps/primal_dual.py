"""What the methods share that step in x and in the dual by turns."""

import dataclasses
from typing import NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, PyTree

from jaxnn._support import checks, tree
from jaxnn.formulation import Problem, scales
from jaxnn.solvers._steps import penalty as tuning
from jaxnn.solvers.base import Solver


class Steps(NamedTuple):
    tuner: tuning.Tuner
    norm: Array


class PrimalDual(Solver):
    """A step that is left out follows from the other. With both left out, their ratio is tuned."""

    primal_step: float | Array | None = None
    dual_step: float | Array | None = None

    def __check_init__(self) -> None:
        checks.optional_positive(primal_step=self.primal_step, dual_step=self.dual_step)

    def norm(self, problem: Problem) -> Array:
        """The default steps have τ σ norm² = 1."""
        return 1.01 * scales.norm(problem)

    def start(self, problem: Problem, x: PyTree, dual: PyTree) -> Steps:
        norm = self.norm(problem)
        return Steps(tuning.start(problem, None, tree.scale(norm, x), dual), norm)

    def lengths(self, steps: Steps) -> tuple[Array, Array]:
        """τ for x and σ for the dual."""
        tau, sigma = self.primal_step, self.dual_step
        if sigma is None:
            sigma = steps.tuner.penalty if tau is None else 1 / (tau * steps.norm**2)
        return jnp.asarray(1 / (sigma * steps.norm**2) if tau is None else tau), jnp.asarray(sigma)

    def tuned(self, steps: Steps, x: PyTree, dual: PyTree) -> Steps:
        if self.primal_step is not None or self.dual_step is not None:
            return steps
        return Steps(tuning.tune(steps.tuner, tree.scale(steps.norm, x), dual), steps.norm)

    def with_fixed_steps(self, problem: Problem) -> Self:
        x = problem.start
        tau, sigma = self.lengths(self.start(problem, x, problem.A(x)))
        return dataclasses.replace(self, primal_step=tau, dual_step=sigma)
