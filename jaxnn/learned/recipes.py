"""What the networks share that are made of a solver and a recipe."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from jaxnn._support import tree
from jaxnn.core.solving import check_call
from jaxnn.core.task import starting_point
from jaxnn.formulation import Problem
from jaxnn.formulation.forms import Posed
from jaxnn.learned.marks import Mark
from jaxnn.learned.network import Network
from jaxnn.learned.prox import for_stepping
from jaxnn.linalg.pencil import Pencil
from jaxnn.solvers import Solver
from jaxnn.solvers._choice import naming_an_alternative


class FromRecipe(Network):
    solver: Any
    make_problem: Callable[..., Problem]
    marks: dict[str, Mark] = eqx.field(default_factory=dict)

    def problem(self, data: PyTree) -> Problem:
        """With what is shared as it has been learned. What each layer learns is only a means."""
        return self._problem_with(data, {})

    def _problem_with(self, data: PyTree, others: dict[str, PyTree]) -> Problem:
        arrays = {
            name: mark.first if mark.is_per_layer else self.arrays[name]
            for name, mark in self.marks.items()
        }
        return self.make_problem(data, **arrays | others)

    @property
    def arrays(self) -> dict[str, PyTree]:
        first = {name: array[0] for name, array in self.parameters.items()}
        return {
            name: mark.moved(name, self.parameters if mark.is_per_layer else first)
            for name, mark in self.marks.items()
        }

    def settings(self) -> dict[str, Any]:
        fields = dataclasses.fields(self.solver) if self.solver else ()
        values = {field.name: getattr(self.solver, field.name) for field in fields}
        plain = {k: v.tolist() if eqx.is_array(v) else v for k, v in values.items()}
        settings = {"layers": self.layers, "solver": type(self.solver).__name__, **plain}
        if positive := sorted(name for name, mark in self.marks.items() if mark.is_positive):
            settings["positive"] = positive
        return settings

    def _fixed_arrays(self) -> dict[str, PyTree]:
        # Parameters are moves from these, and `like` may have drawn others.
        return {"first": eqx.filter(self.marks, eqx.is_inexact_array)}

    def _spare_arrays(self) -> dict[str, PyTree]:
        is_whole = lambda leaf: eqx.is_array(leaf) and jnp.isdtype(leaf.dtype, ("bool", "integral"))
        is_key = lambda leaf: eqx.is_array(leaf) and jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key)
        return {"marks": eqx.filter(self.marks, lambda leaf: not is_key(leaf) and is_whole(leaf))}

    def _started(self, problem: Problem, solver: Solver) -> tuple[Problem, PyTree, PyTree]:
        """The problem ready for steps, and the first x and dual."""
        check_call(problem, solver)
        return starting_point(for_stepping(problem), None)

    def _with_fixed_steps(self, solver: Solver, data: PyTree) -> Solver:
        """The settings come from the first arrays, so that learning moves only their factors."""
        first = {name: mark.first for name, mark in self.marks.items()}
        problem, x, _ = self._started(self.make_problem(data, **first), solver)
        fixed = solver.with_fixed_steps(posed_by(solver, problem).problem)
        return tree.with_precision(fixed, tree.real_dtype(x))


def posed_by(solver: Solver, problem: Problem) -> Posed:
    with naming_an_alternative(solver, problem):
        return solver.pose(problem)


def with_factorisations_of(other: PyTree, state: PyTree) -> PyTree:
    is_pencil = lambda node: isinstance(node, Pencil)
    pick = lambda own, given: given if is_pencil(own) else own
    return jax.tree.map(pick, state, other, is_leaf=is_pencil)


def parameters_of(marks: Mapping[str, Mark], layers: int) -> dict[str, Array]:
    each = [mark.parameters(name, layers) for name, mark in marks.items()]
    return {name: array for own in each for name, array in own.items()}
