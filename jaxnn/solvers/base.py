"""What every solver provides."""

import abc
from typing import Any, Self

import equinox as eqx
from jaxtyping import PyTree

from jaxnn.problem import Problem
from jaxnn.solvers.forms import Form


class Unsuitable(ValueError):
    """Raised by `Solver.form`. The message completes "<solver> cannot solve this problem: "."""


class Solver(eqx.Module):
    """An iteration: immutable settings and pure functions of a state.

    `init`, `step` and `result` see the problem as posed by `form`. Float settings reach them as
    arrays, so new values do not recompile.
    """

    def form(self, problem: Problem) -> Form:
        """The formulation to iterate on. Raises `Unsuitable` if there is none."""
        return Form()

    @abc.abstractmethod
    def init(self, problem: Problem, x: PyTree, dual: PyTree) -> Any:
        """The first state, from guesses that may lie outside the domains."""

    @abc.abstractmethod
    def step(self, problem: Problem, state: Any) -> Any:
        """The next state."""

    def result(self, problem: Problem, state: Any) -> tuple[PyTree, PyTree]:
        """After a step or more: an x in the domain of f, and a dual in the domain of g*."""
        return state.x, state.dual

    def for_unrolling(self) -> Self:
        """The variant to differentiate through, without heuristics that spoil a derivative."""
        return self
