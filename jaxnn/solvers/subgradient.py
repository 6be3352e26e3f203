"""The projected subgradient method."""

import dataclasses
from typing import NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, PyTree

from jaxnn._support import checks, tree
from jaxnn.formulation import Problem, forms, scales
from jaxnn.formulation.forms import Posed
from jaxnn.operators import Identity
from jaxnn.solvers.base import Solver, Unsuitable


class _State(NamedTuple):
    x: PyTree
    """The best point so far."""
    dual: PyTree
    """An average of the subgradients of g, which is what makes a gap possible."""
    lowest: Array
    current: PyTree
    length: Array
    steps: Array


class Subgradient(Solver):
    """Subgradient steps, projected on the domain of f. The result is the best x so far.

    With d a subgradient of the objective F at x, step k is:

        x = the projection of x − t d
        t = step_size / (√k ‖d‖),  or Polyak's  max(F(x) − optimum, 0) / ‖d‖²

    Needs a g without constraints, or such an f and no A. The error falls as 1/√k at best, so ask
    for a loose `tol`.

    Attributes:
        step_size: The length of the first step, in the units of x. None takes it from the data.
        optimum: The least value of F, for Polyak's step. None uses `step_size` instead.
    """

    step_size: float | Array | None = None
    optimum: float | Array | None = None

    def __check_init__(self) -> None:
        checks.optional_positive(step_size=self.step_size)

    def pose(self, problem: Problem) -> Posed:
        if problem.g.traits.finite:
            return Posed(problem)
        if problem.f.traits.finite and isinstance(problem.A, Identity):
            return forms.swapped(problem)
        raise Unsuitable("it can project on the domain of f, but not on that of g(A x)")

    def _length(self, problem: Problem) -> Array:
        if self.step_size is not None:
            return tree.scalar_like(self.step_size, problem.start)
        size = tree.norm(scales.typical_point(problem))
        return jnp.where(size > 0, size / 8, 1)

    def init(self, problem: Problem, x: PyTree, dual: PyTree) -> _State:
        x, lowest = problem.f.project(x), tree.scalar_like(jnp.inf, x)
        return _State(x, dual, lowest, x, self._length(problem), jnp.zeros_like(lowest))

    def step(self, problem: Problem, state: _State) -> _State:
        f, g, A, x, k = problem.f, problem.g, problem.A, state.current, state.steps + 1
        value, slope = f.value(x) + g.value(A(x)), g.grad(A(x))
        direction = tree.add(f.grad(x), A.adjoint(slope))
        if self.optimum is None:
            first = state.length if self.step_size is None else self.step_size
            step = tree.ratio(first / jnp.sqrt(k), tree.norm(direction))
        else:
            step = tree.ratio(jnp.maximum(value - self.optimum, 0), tree.squared_norm(direction))
        best, lowest = tree.where(~(value >= state.lowest), (x, value), (state.x, state.lowest))
        dual = tree.extrapolate(slope, state.dual, 3 / (k + 2) - 1)
        return _State(
            best, dual, lowest, f.project(tree.axpy(-step, direction, x)), state.length, k
        )

    def with_fixed_steps(self, problem: Problem) -> Self:
        return dataclasses.replace(self, step_size=self._length(problem), optimum=None)
