"""What every learned solver provides."""

import abc
from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PyTree

from jaxnn._support import checks
from jaxnn.core import solve
from jaxnn.formulation import Problem, Solution
from jaxnn.solvers import Solver

T = TypeVar("T")


class Network(eqx.Module):
    """A fixed number of solver steps with learned parameters. `net(data)` estimates x.

    Attributes:
        parameters: What training changes. Each is zero at first, with a leading axis of layers,
            or of one if the layers share it.
        layers: The number of steps.
    """

    parameters: dict[str, Array]
    layers: int = eqx.field(static=True)

    @abc.abstractmethod
    def problem(self, data: PyTree) -> Problem:
        """The problem that the untrained network takes steps on."""

    @abc.abstractmethod
    def run(self, data: PyTree, depth: Array | None) -> tuple[PyTree, PyTree]:
        """x and the dual, after `depth` layers or all of them."""

    @abc.abstractmethod
    def settings(self) -> dict[str, Any]:
        """What a saved file records besides arrays."""

    def __call__(self, data: PyTree, depth: int | Array | None = None) -> PyTree:
        """The estimate of x after all layers, or after the first `depth`."""
        if depth is not None and not checks.is_traced(depth) and not 1 <= depth <= self.layers:
            raise ValueError(f"`depth` is {depth}, but must be from 1 to {self.layers}.")
        return _run(self, _as_arrays(data), None if depth is None else jnp.asarray(depth))[0]

    def solve(self, data: PyTree, solver: Solver | None = None, **options: Any) -> Solution:
        """Solve `problem(data)` to a certified gap, starting from the network's output."""
        x, dual = lax.stop_gradient(_run(self, _as_arrays(data), None))
        return solve(self.problem(data), solver, init=Solution.guess(x, dual), **options)

    def through_layers(self, layer: Callable[[T, dict], T], state: T, depth: Array | None) -> T:
        """Apply `layer(state, its parameters)` for each layer."""
        shared = {name: array[0] for name, array in self.parameters.items() if len(array) == 1}
        own = {name: array for name, array in self.parameters.items() if len(array) > 1}

        def advance(state: T, given: tuple[Array, dict]) -> tuple[T, None]:
            apply = lambda state: layer(state, shared | given[1] | {"index": given[0]})
            if depth is None:
                return apply(state), None
            return lax.cond(given[0] < depth, apply, lambda state: state, state), None

        return lax.scan(advance, state, (jnp.arange(self.layers), own))[0]


def _as_arrays(data: PyTree) -> PyTree:
    is_list = lambda node: isinstance(node, list)
    return jax.tree.map(lambda leaf: checks.as_array(leaf, "data"), data, is_leaf=is_list)


@eqx.filter_jit
def _run(net: Network, data: PyTree, depth: Array | None) -> tuple[PyTree, PyTree]:
    return net.run(data, depth)
