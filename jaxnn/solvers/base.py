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
    settings reach them as arrays, so new values do not recompile. `jaxnn.solve` runs the loop,
    measures the gap and decides when to stop.
    """

    has_long_steps: ClassVar[bool] = False
    """A step costs more than measuring the gap, so the gap is measured after each."""
    _has_even_strides: ClassVar[bool] = False
    """The gap is measured at set steps, so that no member of a batch waits for another."""

    @property
    def _has_costly_gap(self) -> bool:
        """Whether the gap falls smoothly, and costs several steps to measure."""
        return False

    def check(self, problem: Problem) -> None:
        """Refuse `problem` over its values, which `pose` cannot see under compilation.

        Raises:
            Unsuitable: From `jaxnn.solvers.base`, with the reason.
        """

    def pose(self, problem: Problem) -> Posed:
        """The form of `problem` that `init`, `step` and `result` see; by default itself.

        Returns:
            A `Posed`, which holds that problem and the maps of (x, dual) to it and back.
                `jaxnn.solvers.forms` has the usual ones.

        Raises:
            Unsuitable: From `jaxnn.solvers.base`, if the method fits no form of the problem.
        """
        return Posed(problem)

    @abc.abstractmethod
    def init(self, problem: Problem, x: PyTree, dual: PyTree) -> Any:
        """The first state, a pytree of arrays.

        Args:
            problem: As posed.
            x: A guess shaped like `problem.start`, which may lie outside the domain of f.
            dual: A guess shaped like A x, which may lie outside the domain of `g*`.
        """

    @abc.abstractmethod
    def step(self, problem: Problem, state: Any) -> Any:
        """The state after `state` on the posed `problem`, with the same shapes and dtypes."""

    def result(self, problem: Problem, state: Any) -> tuple[PyTree, PyTree]:
        """The pair (x, dual) that `state` gives for the posed `problem`.

        After a step or more, x is in the domain of f and the dual in that of `g*`. By default they
        are `state.x` and `state.dual`.
        """
        return state.x, state.dual

    def for_unrolling(self) -> "Solver":
        """The variant to differentiate through, without heuristics that spoil a derivative."""
        return self

    def with_fixed_steps(self, problem: Problem) -> Self:
        """The variant that tunes nothing, and whose `step` reads every number from its settings.

        Steps that were left out are set from the posed `problem`. A learned solver gives each layer
        its own values of those settings.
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
