"""Accelerated proximal gradient."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, PyTree

from jaxnn import checks
from jaxnn.linalg import tree
from jaxnn.problem import Problem
from jaxnn.solvers import forward_backward as fb
from jaxnn.solvers.base import Solver
from jaxnn.solvers.forms import Form, Pair

# The search starts a little above its last result, to follow the local curvature.
_GROWTH = 1.05


class _State(NamedTuple):
    point: fb.Point
    ahead: fb.Point
    t: Array
    step: Array


class FISTA(Solver):
    """Accelerated proximal gradient (Beck and Teboulle, 2009).

    Needs a smooth g, or on the dual a strongly convex f.

    Attributes:
        dual: Iterate on the dual (True), the primal (False), or the primal if it can (None).
        backtracking: Search for the step length. Otherwise it is fixed.
        step_size: The fixed step (default 1/L), or the first one tried.
        restart: Drop the momentum when it points uphill (O'Donoghue and Candès, 2015).
    """

    dual: bool | None = None
    backtracking: bool = True
    step_size: float | Array | None = None
    restart: bool = True

    def __check_init__(self) -> None:
        if self.step_size is not None:
            checks.positive(self.step_size, "step_size")

    def form(self, problem: Problem) -> Form:
        return fb.smooth_form(problem, self.dual)

    def init(self, problem: Problem, x: PyTree, dual: PyTree) -> _State:
        point = fb.Point(x, problem.A(x))
        if self.step_size is not None:
            step = tree.scalar_like(self.step_size, x)
        else:
            step = fb.trial_step(problem, point) if self.backtracking else fb.safe_step(problem)
        return _State(point, point, tree.scalar_like(1, x), step)

    def step(self, problem: Problem, state: _State) -> _State:
        point, ahead, t, step = state
        if self.backtracking:
            new, step = fb.backtrack(problem, ahead, step)
            step = jnp.where(tree.norm(tree.sub(new.x, ahead.x)) > 0, _GROWTH * step, step)
        else:
            new = fb.descend(problem, ahead.x, problem.A.adjoint(problem.g.grad(ahead.image)), step)
        if self.restart:
            t = jnp.where(tree.dot(tree.sub(ahead.x, new.x), tree.sub(new.x, point.x)) > 0, 1, t)
        t_next = (1 + jnp.sqrt(1 + 4 * t**2)) / 2
        return _State(new, tree.extrapolate(new, point, (t - 1) / t_next), t_next, step)

    def result(self, problem: Problem, state: _State) -> Pair:
        return state.point.x, problem.g.grad(state.point.image)
