"""The arrays of a problem that are learned, and the parameters that stand for them."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from jaxnn._support import checks, tree

# A parameter of one moves an array by this share of its size, so that one learning rate suits all.
_UNIT = 0.3


class Mark(eqx.Module):
    """A first value, and how it is learned."""

    first: PyTree
    is_per_layer: bool = eqx.field(static=True)
    is_positive: bool = eqx.field(static=True)

    @property
    def may_be_a_weight(self) -> bool:
        return not self.is_per_layer and eqx.is_array(self.first)

    def leaves(self) -> list[Array]:
        return jax.tree.leaves(eqx.filter(self.first, eqx.is_inexact_array))

    def parameters(self, name: str, layers: int) -> dict[str, Array]:
        copies = layers if self.is_per_layer else 1
        # Optimisers are given real numbers, so a complex array has two for each entry.
        shape = lambda leaf: (copies, *leaf.shape, *(2,) * jnp.iscomplexobj(leaf))
        return {
            f"{name}.{index}": jnp.zeros(shape(leaf), tree.real_dtype(leaf))
            for index, leaf in enumerate(self.leaves())
        }

    def moved(self, name: str, parameters: Mapping[str, Array]) -> PyTree:
        """The value for these parameters, with any leading axis that they have."""
        arrays, rest = eqx.partition(self.first, eqx.is_inexact_array)
        leaves, structure = jax.tree.flatten(arrays)
        size = lambda x: tree.norm(x) / max(tree.size(x), 1) ** 0.5
        # Biases and last layers often start at zero.
        fallback = jnp.where(size(leaves) > 0, size(leaves), 1)

        def move(leaf: Array, by: Array) -> Array:
            if self.is_positive:
                return leaf * jnp.exp(by)
            by = jax.lax.complex(by[..., 0], by[..., 1]) if jnp.iscomplexobj(leaf) else by
            unit = _UNIT * jnp.where(size(leaf) > 0, size(leaf), fallback.astype(size(leaf).dtype))
            return leaf + tree.scale(unit, by)

        moved = [move(leaf, parameters[f"{name}.{index}"]) for index, leaf in enumerate(leaves)]
        return eqx.combine(jax.tree.unflatten(structure, moved), rest)


def _mark(value: PyTree, is_per_layer: bool, positive: bool) -> Mark:
    is_numbers = lambda node: (
        isinstance(node, list) and all(map(_is_numeric, jax.tree.leaves(node)))
    )
    is_whole = lambda node: isinstance(node, eqx.Module) or is_numbers(node)
    # A module's Python numbers and integer arrays are its settings.
    convert = lambda node: node if isinstance(node, eqx.Module) else checks.finite(node, "value")
    mark = Mark(jax.tree.map(convert, value, is_leaf=is_whole), is_per_layer, bool(positive))
    if not mark.leaves():
        raise ValueError(f"A {type(value).__name__} without arrays has nothing to learn.")
    for leaf in mark.leaves() if positive else ():
        checks.non_negative(leaf, "value")
    return mark


def _is_numeric(leaf: Any) -> bool:
    return isinstance(leaf, int | float | complex | np.number)


def shared(value: PyTree, *, positive: bool = False) -> Mark:
    """Mark an entry of `learn` as having one value for all layers.

    Args:
        value: The first value: a number, an array, a pytree or an Equinox module.
        positive: Learn each entry as a factor, so that it keeps its sign. Use it for weights.
    """
    return _mark(value, False, positive)


def per_layer(value: PyTree, *, positive: bool = False) -> Mark:
    """Mark an entry of `learn` as having a value of its own in each layer.

    Args:
        value: The first value of every layer, without an axis for them.
        positive: Learn each entry as a factor, so that it keeps its sign. Use it for weights.
    """
    return _mark(value, True, positive)


def as_marks(learn: Mapping[str, Any] | None) -> dict[str, Mark]:
    if learn is None:
        return {}
    if not isinstance(learn, Mapping) or not all(str(name).isidentifier() for name in learn):
        raise TypeError("`learn` must map the names of `make_problem`'s arguments to first values.")
    return {name: own if isinstance(own, Mark) else shared(own) for name, own in learn.items()}
