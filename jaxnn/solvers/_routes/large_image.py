"""One solver for a while, and then another from where it stands."""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from jaxnn._support import tree
from jaxnn._support.control import when
from jaxnn.formulation import Problem
from jaxnn.formulation.forms import Pair
from jaxnn.solvers.base import Solver


class _State(NamedTuple):
    steps: Array
    early: Any
    late: Any
    posed: Problem
    """The arrays of the second solver's formulation, so that no step computes them again."""


class Handover(Solver):
    """Cheap steps settle an easy problem, and a sturdier method takes over on a hard one.

    The first solver must take the problem as it is posed.
    """

    first: Solver
    second: Solver
    after: int

    def init(self, problem: Problem, x: PyTree, dual: PyTree) -> _State:
        posed, encode, _ = self.second.pose(problem)
        early = self.first.init(problem, x, dual)
        late = tree.shape_of(lambda pair: self.second.init(posed, *encode(*pair)), (x, dual))
        steps = jnp.zeros((), jnp.int32)
        return _State(steps, early, tree.zeros_like(late), eqx.filter(posed, eqx.is_array))

    def step(self, problem: Problem, state: _State) -> _State:
        steps, early, late, arrays = state
        posed = eqx.combine(arrays, self.second.pose(problem).problem)

        def take_over(_: Any) -> Any:
            encode = self.second.pose(problem).encode
            return self.second.init(posed, *encode(*self.first.result(problem, early)))

        early = when(steps < self.after, lambda early: self.first.step(problem, early), early)
        late = when(steps == self.after, take_over, late)
        late = when(steps >= self.after, lambda late: self.second.step(posed, late), late)
        return _State(steps + 1, early, late, arrays)

    def result(self, problem: Problem, state: _State) -> Pair:
        def from_second(_: Pair) -> Pair:
            posed = self.second.pose(problem)
            return posed.decode(*self.second.result(posed.problem, state.late))

        return when(state.steps > self.after, from_second, self.first.result(problem, state.early))

    def for_unrolling(self) -> Solver:
        return self.second.for_unrolling()
