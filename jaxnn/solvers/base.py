"""What every solver provides."""

import abc
import dataclasses
from typing import Any, ClassVar, Self

import equinox as eqx
from jaxtyping import PyTree

from jaxnn._support import tree
from jaxnn.formulation import Problem
from jaxnn.formulation.forms import Posed

_CHOICES = (bool, str, type(None))


class Unsuitable(ValueError):
    """A solver's refusal. The message completes "<solver> cannot solve this problem: "."""


class Solver(eqx.Module):
    """An iteration: immutable settings and pure functions of a state.

    A subclass needs `init` and `step`, and a state with `x` and `dual` or its own `result`. Float
    settings reach them as arrays, so new values do not recompile.
    """

    has_long_steps: ClassVar[bool] = False
    """A step costs more than measuring the gap, so the gap is measured after each."""
    _has_even_strides: ClassVar[bool] = False
    """The gap is measured at set steps, so that no member of a batch waits for another."""

    def check(self, problem: Problem) -> None:
        """Raise `Unsuitable` over values, which `pose` cannot see under compilation."""

    def pose(self, problem: Problem) -> Posed:
        """The formulation that the other methods see. Raises `Unsuitable` if there is none."""
        return Posed(problem)

    @abc.abstractmethod
    def init(self, problem: Problem, x: PyTree, dual: PyTree) -> Any:
        """The first state, from guesses that may lie outside the domains."""

    @abc.abstractmethod
    def step(self, problem: Problem, state: Any) -> Any:
        """The next state."""

    def result(self, problem: Problem, state: Any) -> tuple[PyTree, PyTree]:
        """After a step or more: an x in the domain of f, and a dual in the domain of g*."""
        return state.x, state.dual

    def for_unrolling(self) -> "Solver":
        """The variant to differentiate through, without heuristics that spoil a derivative."""
        return self

    def with_fixed_steps(self, problem: Problem) -> Self:
        """The variant that tunes nothing, and whose `step` reads every number from its settings.

        A learned solver gives each layer its own values of those settings.
        """
        return self


def is_free_of_units(solver: Solver) -> bool:
    """Whether the solver may run on a rescaled problem: it is ours, and nothing in it is set.

    A given step or penalty is in the user's units, and a variant is asked for to see its iterates.
    """
    fields = [field for field in dataclasses.fields(solver) if isinstance(field.default, _CHOICES)]
    is_default = all(getattr(solver, field.name) is field.default for field in fields)
    return is_default and tree.is_ours(solver)


def float_settings(solver: Solver) -> list[str]:
    return [field.name for field in dataclasses.fields(solver) if "float" in str(field.type)]


def with_float_settings(solver: Solver) -> Solver:
    """With 1 written as 1.0: an integer would be compiled in, and could not be learned."""
    whole = [name for name in float_settings(solver) if type(getattr(solver, name)) is int]
    read = lambda solver: [getattr(solver, name) for name in whole]
    return eqx.tree_at(read, solver, replace_fn=float) if whole else solver
