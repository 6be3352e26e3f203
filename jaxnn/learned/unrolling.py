"""Any first-order solver as a network."""

import dataclasses
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from jaxnn._support import checks, memory, tree
from jaxnn.core.solving import check_call
from jaxnn.core.task import starting_point
from jaxnn.formulation import Problem
from jaxnn.functions import Function, SeparableSum
from jaxnn.functions.norm import Norm
from jaxnn.learned.network import Network
from jaxnn.solvers import Solver
from jaxnn.solvers._choice import naming_an_alternative
from jaxnn.solvers.base import float_settings, with_float_settings

# How many non-quadratic terms have a weight of their own; further ones share these in turn.
_TERMS = 4


def _reweighted(function: Function, factors: Iterator[Array]) -> Function:
    if isinstance(function, SeparableSum):
        is_leaf = lambda node: isinstance(node, Function)
        scale = lambda part: _reweighted(part, factors)
        return SeparableSum(jax.tree.map(scale, function.functions, is_leaf=is_leaf))
    if isinstance(function, Norm):  # keeps its type, by which solvers recognise structure
        return eqx.tree_at(lambda own: own.weight, function, function.weight * next(factors))
    is_penalty = function.traits.finite and not function.traits.quadratic
    return function * next(factors) if is_penalty else function


class _Unrolled(Network):
    solver: Solver
    make_problem: Callable[[PyTree], Problem]

    def problem(self, data: PyTree) -> Problem:
        return self.make_problem(data)

    def settings(self) -> dict[str, Any]:
        fields = dataclasses.fields(self.solver)
        values = {field.name: getattr(self.solver, field.name) for field in fields}
        plain = {k: v.tolist() if eqx.is_array(v) else v for k, v in values.items()}
        return {"layers": self.layers, "solver": type(self.solver).__name__, **plain}

    def run(self, data: PyTree, depth: Array | None) -> tuple[PyTree, PyTree]:
        check_call(problem := self.make_problem(data), self.solver)
        problem, x, dual = starting_point(problem, None)
        dtype = tree.real_dtype(x)
        with naming_an_alternative(self.solver, problem):
            posed, encode, _ = self.solver.pose(problem)
        solver = tree.with_precision(self.solver.with_fixed_steps(posed), dtype)
        learned = [name for name in self.parameters if eqx.is_array(getattr(solver, name, None))]

        def layer(carry: tuple, own: dict[str, Array]) -> tuple:
            factors = {name: jnp.exp(own[name].astype(dtype)) for name in self.parameters}
            weights = itertools.cycle(factors["log_weights"])
            f, g = _reweighted(problem.f, weights), _reweighted(problem.g, weights)
            posed, _, decode = solver.pose(Problem(f, g, problem.A, start=problem.start))
            read = lambda solver: [getattr(solver, name) for name in learned]
            own_solver = eqx.tree_at(
                read, solver, [getattr(solver, n) * factors[n] for n in learned]
            )
            state = own_solver.step(posed, carry[0])
            return state, decode(*own_solver.result(posed, state))

        start = (solver.init(posed, *encode(x, dual)), (x, dual))
        return self.through_layers(layer, start, depth)[1]


def unroll(
    solver: Solver, make_problem: Callable[[PyTree], Problem], layers: int, *, tied: bool = False
) -> Network:
    """`layers` steps of `solver` on `make_problem(data)`, as a network `net(data)`.

    Each layer learns a factor on every number among the solver's settings (steps, penalties,
    momenta) and on the weight of each term that is not quadratic (thresholds). The settings
    themselves come from each instance's data, with all self-tuning off. With `tied`, the layers
    share their factors.
    """
    if not isinstance(solver, Solver):
        raise TypeError(f"`solver` must be an instance such as `solvers.ADMM()`, not {solver!r}.")
    solver = with_float_settings(solver.for_unrolling())
    layers = checks.integer(layers, "layers")
    # Tied layers still have an index each.
    entries = layers * (1 if tied else 1 + _TERMS)
    memory.require(
        entries * memory.float_bytes(), f"A network of {layers:,} layers", "Use fewer `layers`."
    )
    zeros = jnp.zeros(1 if tied else layers)
    parameters = dict.fromkeys(float_settings(solver), zeros)
    parameters["log_weights"] = jnp.zeros((len(zeros), _TERMS))
    return _Unrolled(parameters, layers, solver, checks.function(make_problem, "make_problem"))
