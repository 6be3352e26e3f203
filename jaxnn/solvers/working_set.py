"""FISTA on the few columns of A that matter, for a penalty that is a sum over entries."""

import itertools
import math
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PyTree

from jaxnn._support import checks, tree
from jaxnn._support.control import repeat_while, when
from jaxnn.formulation import Problem
from jaxnn.formulation.forms import Pair, Posed
from jaxnn.functions.restricted import restricted
from jaxnn.operators import Dense
from jaxnn.solvers._steps.forward_backward import Point
from jaxnn.solvers.base import Solver, Unsuitable
from jaxnn.solvers.fista import FISTA, SteadyFISTA

_SMALLEST = 64
_SHARES = (1 / 16, 1 / 5)
# Each solve on a set shortens FISTA's moves by this factor.
_REDUCTION = 1e-5


class _State(NamedTuple):
    x: Array
    image: Array


def is_sparse_regression(problem: Problem) -> bool:
    is_vector = eqx.is_array(problem.start) and problem.start.ndim == 1
    is_dense = is_vector and tree.shape_of(problem.A._columns_at, jnp.zeros(1, int)) is not None
    return is_dense and problem.f.traits.separable and problem.g.traits.smooth


class WorkingSet(Solver):
    """Each step solves the problem on its support and the columns nearest to joining it.

    With S that set of columns, and x zero off it:

        x[S] ≈ argmin f(x) + g(A[:, S] x[S])

    Needs a separable f on a vector, a dense A and a smooth g. Only the outer steps are counted.
    Unrolled, it is `FISTA`.

    Attributes:
        inner_steps: The most FISTA steps on one set.
    """

    inner_steps: int = 300

    has_long_steps: ClassVar[bool] = True

    def __check_init__(self) -> None:
        checks.integer(self.inner_steps, "inner_steps")

    def pose(self, problem: Problem) -> Posed:
        if not is_sparse_regression(problem):
            raise Unsuitable("it needs a separable f on a vector, a dense A and a smooth g")
        return Posed(problem)

    def init(self, problem: Problem, x: PyTree, dual: PyTree) -> _State:
        return _State(x, problem.A(x))

    def step(self, problem: Problem, state: _State) -> _State:
        x, f = state.x, problem.f
        slope = problem.A.adjoint(problem.g.grad(state.image))
        # A prox from zero tells by how much a slope passes the threshold, whatever f is.
        excess, doubled = (jnp.abs(f.prox(-times * slope, 1.0)) for times in (1, 2))
        nearness = jnp.where(doubled > 0, doubled - jnp.abs(slope), -jnp.inf)
        support = jnp.sum(x != 0)
        needed = support + jnp.minimum(jnp.sum((excess > 0) & (x == 0)), 8 + support // 4)
        # Only single precision has a fast top-k, and the ranking needs no more.
        priority = jnp.where(excess > 0, excess, jnp.minimum(nearness, 0))
        priority = tree.ratio(priority, jnp.max(jnp.abs(slope) + excess))
        priority = jnp.where(x != 0, jnp.inf, priority).astype(jnp.float32)
        # Shapes are fixed, so there is a ladder of sizes. The smallest with room is used.
        small, large = (max(math.ceil(len(x) * share), _SMALLEST) for share in _SHARES)
        # Each rung is compiled, so it must save at least half of the next.
        sizes = [0, *(low for low, high in [(small, large), (large, len(x))] if 2 * low <= high)]
        sizes.append(len(x))
        for lower, size in itertools.pairwise(sizes):
            on_set = lambda state, size=size: self._on_set(problem, state, priority, size)
            state = when((lower < needed) & (needed <= size), on_set, state)
        return state

    def _on_set(self, problem: Problem, state: _State, priority: Array, size: int) -> _State:
        if size == len(state.x):
            return _State(*self._minimise(problem, state.x))
        chosen = lax.top_k(priority, size)[1]
        matrix = problem.A._columns_at(chosen)
        assert matrix is not None
        f, columns = restricted(problem.f, chosen, state.x), Dense._unchecked(matrix)
        x, image = self._minimise(Problem(f, problem.g, columns), state.x[chosen])
        return _State(jnp.zeros_like(state.x).at[chosen].set(x), image)

    def _minimise(self, problem: Problem, x: Array) -> Point:
        inner = SteadyFISTA()

        def advance(carry: tuple) -> tuple:
            state, first, _, steps = carry
            new = inner.step(problem, state)
            move = tree.norm(tree.sub(new.point.x, state.ahead.x))
            is_taken = new.step >= state.step
            first = jnp.where(is_taken, jnp.maximum(first, move), first)
            return new, first, jnp.where(is_taken, move, jnp.inf), steps + 1

        def unfinished(carry: tuple) -> Array:
            state, first, move, steps = carry
            target = jnp.maximum(_REDUCTION * first, tree.eps(x) * tree.norm(state.point.x))
            return (move > target) & (steps < self.inner_steps)

        zero = tree.scalar_like(0, x)
        start = (inner.init(problem, x, None), zero, zero + jnp.inf, 0)
        return repeat_while(unfinished, advance, start)[0].point

    def result(self, problem: Problem, state: _State) -> Pair:
        return state.x, problem.g.grad(state.image)

    def for_unrolling(self) -> Solver:
        return FISTA()
