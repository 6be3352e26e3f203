"""The ways in which a solve is differentiated."""

import abc
import dataclasses

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from jaxnn import checks
from jaxnn.core import implicit, loop
from jaxnn.core.loop import Stopping
from jaxnn.core.replay import replay
from jaxnn.core.sensitivity import Settings
from jaxnn.linalg import tree
from jaxnn.problem import Problem, Solution
from jaxnn.problem.gap import objective_near
from jaxnn.solvers import Solver


class Adjoint(eqx.Module):
    @abc.abstractmethod
    def run(
        self, problem: Problem, solver: Solver, x: PyTree, dual: PyTree, stop: Stopping, throw: bool
    ) -> Solution:
        """Solve, in a way that JAX can differentiate."""


def require_adjoint(adjoint: object) -> None:
    if not isinstance(adjoint, Adjoint):
        raise TypeError(
            f"`adjoint` must be `jaxnn.Implicit()` or `jaxnn.Unrolled()`, not {adjoint!r}."
        )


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

    def settings(self, stop: Stopping, converged: Array, throw: bool) -> Settings:
        tol = stop.tol if self.tol is None else tree.scalar_like(self.tol, stop.tol)
        tol = jnp.maximum(tree.stop_gradient(tol), tree.eps(tol) ** 0.7)
        return Settings(tol, converged, self.max_steps, throw)

    def run(
        self, problem: Problem, solver: Solver, x: PyTree, dual: PyTree, stop: Stopping, throw: bool
    ) -> Solution:
        found = loop.run(problem, solver, x, dual, stop)
        settings = self.settings(stop, found.converged, throw)
        x, dual = implicit.solution(problem, (found.x, found.dual), settings)
        objective = implicit.objective((problem, x, dual), found.objective, found.converged)
        return dataclasses.replace(found, x=x, dual=dual, objective=objective)


class Unrolled(Adjoint):
    """Differentiate through the steps that were taken, also in `init` and the solver's settings.

    This is the derivative of the iterate, converged or not, with self-tuned step lengths held
    still. It nears the solution's own as the iterate does, unless a warm start cuts the run short.
    Checkpoints hold a few hundred states at most.
    """

    def run(
        self, problem: Problem, solver: Solver, x: PyTree, dual: PyTree, stop: Stopping, throw: bool
    ) -> Solution:
        solver = solver.for_unrolling()
        found = loop.run(problem, solver, x, dual, stop)
        posed, encode, decode = solver.pose(problem)
        state = solver.init(posed, *encode(x, dual))
        state = replay(lambda state: solver.step(posed, state), state, found.steps, stop.max_steps)
        x, dual = decode(*solver.result(posed, state))
        return dataclasses.replace(found, x=x, dual=dual, objective=objective_near(problem, x)[0])


IMPLICIT = Implicit()
