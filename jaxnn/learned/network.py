"""What every learned solver provides."""

import abc
import copy
from collections.abc import Callable
from typing import Any, ClassVar, Self, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PyTree

from jaxnn._support import checks, tree
from jaxnn.core import solve
from jaxnn.formulation import Problem, Solution
from jaxnn.learned import symptoms
from jaxnn.learned.scaling import Scaling
from jaxnn.solvers import Solver

T = TypeVar("T")


class Network(eqx.Module):
    """Solver steps with learned parameters. `net(data)` estimates x.

    `data` is the input of one instance: b for a sparse coder, or the first argument of
    `make_problem` for `unroll` and `equilibrium`. A sparse coder's call, `gap` and `is_familiar`
    also take a batch along leading axes; for the rest, use `jax.vmap`.

    A subclass needs `problem`, `run` and `settings`.

    Attributes:
        parameters: What training changes, by name. Each is zero at first, with a leading axis of
            layers, or of one if the layers share it.
        layers: The number of steps.
    """

    parameters: dict[str, Array]
    layers: int = eqx.field(static=True)
    _scaling: Scaling | None = eqx.field(default=None, kw_only=True)
    _limits: Array | None = eqx.field(default=None, kw_only=True)
    """Of the symptoms, from training."""

    _takes_scaling: ClassVar[bool] = False
    _is_homogeneous: ClassVar[bool] = False
    """Its output scales with its input as it stands."""

    @abc.abstractmethod
    def problem(self, data: PyTree) -> Problem:
        """The problem for `data` that the untrained network takes steps on.

        For a sparse coder it is `problems.lasso(A, data, mu)`. For `unroll` and `equilibrium` it
        has the `shared` arrays as learned, and the first values of the `per_layer` ones.
        """

    @abc.abstractmethod
    def run(self, data: PyTree, depth: Array | None) -> tuple[PyTree, PyTree]:
        """(x, dual) after `depth` layers, or all if it is None, on `data` in the network's unit."""

    @abc.abstractmethod
    def settings(self) -> dict[str, Any]:
        """What a saved file records besides arrays."""

    @property
    def arrays(self) -> dict[str, PyTree]:
        """The present values of what was passed as `learn`, by name.

        Those marked `per_layer` have a leading axis of layers.
        """
        return {}

    def __call__(self, data: PyTree, depth: int | Array | None = None) -> PyTree:
        """The estimate of x.

        Args:
            data: The input.
            depth: How many layers to run, from 1 to `layers`. None is all. `HyperLISTA` and tied
                `unroll` also take a Python integer above `layers`.
        """
        net = self
        if depth is not None and not checks.is_traced(depth):
            if depth > self.layers and self._repeats_one_layer():
                net, depth = self._with(layers=checks.integer(int(depth), "depth")), None
            elif not 1 <= depth <= self.layers:
                raise ValueError(f"`depth` is {depth}, but must be from 1 to {self.layers}.")
        return _estimate(net, _as_arrays(data), None if depth is None else jnp.asarray(depth))[0]

    def solve(self, data: PyTree, solver: Solver | None = None, **options: Any) -> Solution:
        """Solve `problem(data)` to a certified gap, starting from the network's output.

        Args:
            data: The input of one instance.
            solver: The method that goes on from there. None picks one.
            **options: Passed to `jaxnn.solve`.

        Returns:
            The solution of that problem. A network that was trained on true signals aims at
            those instead, so its own estimate may differ.
        """
        x, dual = lax.stop_gradient(_estimate(self, _as_arrays(data), None))
        return solve(self.problem(data), solver, init=Solution.guess(x, dual), **options)

    def gap(self, data: PyTree) -> Array:
        """A bound on how far, relatively, `problem(data)` at the output is above its minimum.

        There is one for each instance. The problem must be convex, and have no `Prox`.
        """
        return _gap(self, _as_arrays(data))

    def is_familiar(self, data: PyTree) -> Array:
        """Whether the output's gap, misfit and size are within those of the validation examples.

        There is one answer for each instance of `data`. False says that it is unlike the training
        data, and the output is not to be trusted. The network must come from `train`.
        """
        if self._limits is None:
            raise ValueError(
                "This network has no record of its training data. `learned.train` makes one."
            )
        found = symptoms_of(self, _as_arrays(data))
        limits = self._limits.astype(found.dtype)
        return jnp.all((found <= limits) | jnp.isinf(limits), axis=-1)

    def through_layers(self, layer: Callable[[T, dict], T], state: T, depth: Array | None) -> T:
        """For a subclass's `run`: take a state through the layers, and return the last.

        Args:
            layer: Maps (state, the layer's parameters by name) to the next state. Among them is
                "index", the layer's number from 0.
            state: The first state, any pytree.
            depth: How many layers to apply. None is all.
        """
        shared = {name: array[0] for name, array in self.parameters.items() if len(array) == 1}
        own = {name: array for name, array in self.parameters.items() if len(array) > 1}

        def advance(state: T, given: tuple[Array, dict]) -> tuple[T, None]:
            apply = lambda state: layer(state, shared | given[1] | {"index": given[0]})
            if depth is None:
                return apply(state), None
            return lax.cond(given[0] < depth, apply, lambda state: state, state), None

        return lax.scan(advance, state, (jnp.arange(self.layers), own))[0]

    # What only the library asks.

    def _with(self, **changes: Any) -> Self:
        # Subclasses have constructors of their own, and `layers` is not a leaf.
        new = copy.copy(self)
        for name, value in changes.items():
            object.__setattr__(new, name, value)
        return new

    def _repeats_one_layer(self) -> bool:
        return False

    def _further_parameters(self) -> dict[str, Array]:
        """Those that supervised training adds. At zero they change nothing."""
        return {}

    def _fixed_arrays(self) -> dict[str, PyTree]:
        """What a saved file holds besides the parameters."""
        return {name: getattr(self, name) for name in ("A", "mu") if hasattr(self, name)}

    def _spare_arrays(self) -> dict[str, PyTree]:
        """By attribute, those that a file may lack. Building the network then supplies them."""
        return {}

    def _without_raising(self) -> Self:
        """The variant that gives NaN where it fails, so that training can step back."""
        return self

    def _on_each(self, function: Callable[[PyTree], T], data: PyTree) -> T:
        """`function` of each instance, for networks that take a batch."""
        return function(data)

    def _in_own_unit(self, data: PyTree) -> tuple[PyTree, Array | None]:
        if self._scaling is None:
            return data, None
        unit = self._scaling.unit(data)
        return self._scaling.in_unit(data, unit), unit

    def _estimate(self, data: PyTree, depth: Array | None) -> tuple[PyTree, PyTree]:
        """x and the dual of one instance, in the user's units."""
        data, unit = self._in_own_unit(data)
        x, dual = self.run(data, depth)
        if unit is None:
            return x, dual
        # The slope of a norm has no unit, and that of a squared error has the data's.
        is_smooth = self.problem(data).g.traits.smooth
        return tree.scale(unit, x), tree.scale(unit, dual) if is_smooth else dual


def _as_arrays(data: PyTree) -> PyTree:
    is_list = lambda node: isinstance(node, list)
    return jax.tree.map(lambda leaf: checks.as_array(leaf, "data"), data, is_leaf=is_list)


@eqx.filter_jit
def _estimate(net: Network, data: PyTree, depth: Array | None) -> tuple[PyTree, PyTree]:
    return net._on_each(lambda one: net._estimate(one, depth), data)


@eqx.filter_jit
def _gap(net: Network, data: PyTree) -> Array:
    return net._on_each(lambda one: symptoms.gap(net.problem(one), *net._estimate(one, None)), data)


@eqx.filter_jit
def symptoms_of(net: Network, data: PyTree) -> Array:
    def of_one(data: PyTree) -> Array:
        data = net._in_own_unit(data)[0]
        return symptoms.symptoms(net.problem(data), *net.run(data, None))

    return net._on_each(of_one, data)
