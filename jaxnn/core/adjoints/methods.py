"""The ways in which a solve is differentiated."""

import abc
import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxnn._support import checks, tree
from jaxnn._support.control import is_differentiated
from jaxnn.core import batching
from jaxnn.core.adjoints import implicit
from jaxnn.core.adjoints.replay import replay
from jaxnn.core.adjoints.settings import Settings
from jaxnn.core.stopping import Stopping
from jaxnn.core.task import Task
from jaxnn.formulation import Solution, concave, stiffness
from jaxnn.formulation.forms import Posed
from jaxnn.formulation.gap import objective_near
from jaxnn.solvers._steps import polishing

_SETTLED = 1e-8


class Adjoint(eqx.Module):
    @abc.abstractmethod
    def adapt(self, task: Task, has_default_tol: Array) -> Task:
        """The task as the loop must run it."""

    @abc.abstractmethod
    def attach(self, task: Task, found: Solution, throw: bool) -> Solution:
        """What the loop found, with a derivative."""


def require_adjoint(adjoint: object) -> None:
    if not isinstance(adjoint, Adjoint):
        raise TypeError(
            f"`adjoint` must be `jaxnn.Implicit()` or `jaxnn.Unrolled()`, not {adjoint!r}."
        )


class Implicit(Adjoint):
    """Differentiate the optimality conditions at the solution, whichever solver found it.

        0 ∈ ∂f(x) + A* dual,    dual ∈ ∂g(A x)

    That takes a linear solve, whose memory does not grow with the solver's steps. At a kink, the
    support or rank is held as the solve found it.

    Attributes:
        tol: The relative accuracy that the linear solve aims for. None is the solve's `tol`, or
            where g has kinks up to a hundred times that, but no more than its root.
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

    def adapt(self, task: Task, has_default_tol: Array) -> Task:
        """A derivative needs the support of x, which settles later than the objective does.

        So a solve that is being differentiated goes on past the default `tol`. Where Newton steps
        make that cheap, it goes on past any.
        """
        problem, tol = task.original, task.stop.tol
        arrays = jax.tree.leaves(eqx.filter(problem, eqx.is_inexact_array))
        is_due = jnp.asarray(task.stop.is_for_a_derivative or is_differentiated(arrays) > 0)
        aim = _SETTLED if polishing.applies(problem) else jnp.where(has_default_tol, 0.01, 1) * tol
        # Singular values cross their threshold gently enough for the default of float64.
        is_gentle = batching.is_spectral(problem) and tol.dtype == jnp.float64
        f, g = problem.f.traits, problem.g.traits
        is_fit = (f.smooth or f.strongly_convex) and problem.f.anchor() is not None and not g.smooth
        stop = dataclasses.replace(
            task.stop,
            aim=None if is_gentle else jnp.where(is_due, aim, tol),
            watches_fit=is_due & has_default_tol if is_fit else None,
        )
        return dataclasses.replace(task, stop=stop)

    def attach(self, task: Task, found: Solution, throw: bool) -> Solution:
        settings = self.settings(task.stop, found.converged, throw)
        if self.tol is None and not task.problem.g.traits.smooth:
            # The error of x, which the derivative inherits, is then far above the gap.
            settings = dataclasses.replace(settings, slack=100.0)
        if stiffness.is_hidden(task.problem):
            lengths = stiffness.lengths(task.problem, stiffness.diagonal(task.problem, found.x))
            by_slope, encode, decode = stiffness.in_units(task.problem, lengths)
            by_value = by_slope
        elif found.is_global:
            _, encode, decode = Posed(task.problem)
            by_value, by_slope = task.rescaling.near(task.problem, task.original, found.x)
        else:
            by_slope, encode, decode = concave.split(task.problem)
            by_value = by_slope
        pair = implicit.solution(
            by_slope, tree.stop_gradient(encode(found.x, found.dual)), settings
        )
        objective = implicit.objective((by_value, *pair), found.objective, found.converged)
        x, dual = decode(*pair)
        return dataclasses.replace(found, x=x, dual=dual, objective=objective)


class Unrolled(Adjoint):
    """Differentiate through the steps that were taken, also in `init` and the solver's settings.

    This is the derivative of the iterate, converged or not, with self-tuned step lengths held
    still. It nears the solution's own as the iterate does, unless a warm start cuts the run short.
    Checkpoints hold a few hundred states at most.
    """

    def adapt(self, task: Task, has_default_tol: Array) -> Task:
        return dataclasses.replace(task, solver=task.solver.for_unrolling(), is_free=False)

    def attach(self, task: Task, found: Solution, throw: bool) -> Solution:
        solver = task.solver
        by_value, by_slope = task.rescaling.near(task.problem, task.original, found.x)
        posed, encode, _ = task.pose()
        state = solver.init(posed, *encode(task.x, task.dual))
        posed, _, decode = task.pose(by_slope)
        step = lambda state: solver.step(posed, state)
        state = replay(step, state, found.steps, task.stop.max_steps)
        x, dual = decode(*solver.result(posed, state))
        return dataclasses.replace(found, x=x, dual=dual, objective=objective_near(by_value, x)[0])


IMPLICIT = Implicit()
