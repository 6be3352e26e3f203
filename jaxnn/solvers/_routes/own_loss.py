"""A user's smooth term beside a penalty on entries or groups, in whatever units it hides."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from jaxnn._support import tree
from jaxnn._support.control import when
from jaxnn.formulation import Problem, stiffness
from jaxnn.formulation.forms import Pair
from jaxnn.operators.rescaled import times
from jaxnn.solvers._routes import Route
from jaxnn.solvers.base import Solver
from jaxnn.solvers.fista import FISTA

# Easy problems end before this, and the curvature at the start may be nothing like the solution's.
_FIRST_REVIEW = 24


class _State(NamedTuple):
    inner: Any
    lengths: PyTree
    steps: Array
    review: Array


class RescalingFISTA(Solver):
    """FISTA in units that even out the curvature, which is measured anew as the steps double."""

    def init(self, problem: Problem, x: PyTree, dual: PyTree) -> _State:
        like = tree.shape_of(lambda x: stiffness.lengths(problem, jax.tree.map(jnp.abs, x)), x)
        ones, zero = jax.tree.map(jnp.ones_like, like), jnp.zeros((), jnp.int32)
        return _State(FISTA().init(problem, x, dual), ones, zero, zero + _FIRST_REVIEW)

    def step(self, problem: Problem, state: _State) -> _State:
        state = when(state.steps == state.review, lambda s: self._reviewed(problem, s), state)
        inner = FISTA().step(stiffness.in_units(problem, state.lengths).problem, state.inner)
        return state._replace(inner=inner, steps=state.steps + 1)

    def _reviewed(self, problem: Problem, state: _State) -> _State:
        posed = stiffness.in_units(problem, state.lengths).problem
        bend = stiffness.diagonal(posed, state.inner.point.x, broadly=True)
        factors = stiffness.lengths(problem, bend)
        posed, encode, _ = stiffness.in_units(problem, lengths := times(factors, state.lengths))
        fresh = FISTA().init(posed, *encode(*self.result(problem, state))), lengths
        inner, lengths = tree.where(stiffness.is_even(factors), state[:2], fresh)
        return _State(inner, lengths, state.steps, 2 * state.review)

    def result(self, problem: Problem, state: _State) -> Pair:
        posed, _, decode = stiffness.in_units(problem, state.lengths)
        return decode(*FISTA().result(posed, state.inner))

    def for_unrolling(self) -> Solver:
        return FISTA()


def find(problem: Problem, solves: int) -> Route | None:
    if not stiffness.is_hidden(problem):
        return None
    reason = "a smooth term has no cheap prox, and its curvature tells the units of x."
    return Route("own loss", reason, RescalingFISTA())
