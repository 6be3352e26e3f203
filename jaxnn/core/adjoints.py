"""The ways in which a solve is differentiated."""

import abc
import dataclasses

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import PyTree

from jaxnn import checks
from jaxnn.core import implicit, loop
from jaxnn.core.loop import Stopping
from jaxnn.core.sensitivity import Settings
from jaxnn.linalg import tree
from jaxnn.problem import Problem, Solution
from jaxnn.solvers import Solver


class Adjoint(eqx.Module):
    @abc.abstractmethod
    def run(
        self, problem: Problem, solver: Solver, x: PyTree, dual: PyTree, stop: Stopping, throw: bool
    ) -> Solution:
        """Solve, in a way that JAX can differentiate."""


class Implicit(Adjoint):
    """Differentiate the optimality conditions at the solution, whichever solver found it.

    Attributes:
        tol: The relative accuracy that the linear solve aims for; by default the solve's `tol`.
        max_steps: The most conjugate-gradient steps that it may take.
    """

    tol: float | None = None
    max_steps: int = 20_000

    def __check_init__(self) -> None:
        if self.tol is not None:
            checks.positive(self.tol, "tol")
        checks.integer(self.max_steps, "max_steps")

    def run(
        self, problem: Problem, solver: Solver, x: PyTree, dual: PyTree, stop: Stopping, throw: bool
    ) -> Solution:
        found = loop.run(problem, solver, x, dual, stop)
        tol = stop.tol if self.tol is None else tree.scalar_like(self.tol, x)
        tol = jnp.maximum(tree.stop_gradient(tol), tree.eps(x) ** 0.7)
        settings = Settings(tol, found.converged, self.max_steps, throw)
        x, dual = implicit.solution(problem, (found.x, found.dual), settings)
        objective = implicit.objective((problem, x, dual), found.objective, found.converged)
        return dataclasses.replace(found, x=x, dual=dual, objective=objective)
