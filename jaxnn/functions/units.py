"""The same function in other units or about another origin, folded into its parameters.

A wrapper would do in exact arithmetic. Folding an offset into the data is what keeps it out of
every later sum, where it would drown the rest in rounding.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from jaxnn._support import tree
from jaxnn.functions.affine import Equal
from jaxnn.functions.base import Function
from jaxnn.functions.box import Bounded
from jaxnn.functions.calculus import Dilated, Scaled, Shifted
from jaxnn.functions.dilated_groups import DilatedGroups
from jaxnn.functions.huber import Huber
from jaxnn.functions.l1 import L1
from jaxnn.functions.l2 import GroupL2
from jaxnn.functions.separable_sum import SeparableSum
from jaxnn.functions.squared_error import SquaredError
from jaxnn.functions.zero import Zero


def _with(function: Function, /, **fields: PyTree) -> Function:
    read = lambda own: [getattr(own, name) for name in fields]
    return eqx.tree_at(read, function, list(fields.values()))


def shifted(function: Function, shift: PyTree) -> Function | None:
    """x ↦ function(x − shift), if the function has data that can take the shift."""
    if type(function) in (SquaredError, Huber, Equal):
        assert isinstance(function, SquaredError | Equal)
        return _with(function, target=function.target + shift)
    if type(function) is Shifted:
        return _with(function, shift=tree.add(function.shift, shift))
    if type(function) is Scaled and (inner := shifted(function.function, shift)):
        return _with(function, function=inner)
    if type(function) is Bounded and (inner := shifted(function.function, shift)):
        box = _with(
            function.box, lower=function.box.lower + shift, upper=function.box.upper + shift
        )
        return _with(function, function=inner, box=box)
    return None


def has_units_by_entry(function: Function) -> bool:
    """Whether `dilated` takes a factor for each entry, in some part of the function."""
    if isinstance(function, SeparableSum):
        return any(map(has_units_by_entry, function._parts))
    if type(function) is Scaled:
        return has_units_by_entry(function.function)
    return function.traits.separable or type(function) is GroupL2


def pooled(function: Function, sizes: PyTree) -> PyTree:
    """`sizes`, one for each entry, with their mean where the function needs a single unit."""
    if isinstance(function, SeparableSum):
        return function._map(pooled, sizes)
    if has_units_by_entry(function) and eqx.is_array(sizes):
        return sizes
    mean = tree.total(sizes) / tree.size(sizes)
    return jax.tree.map(lambda _: mean, sizes)


def dilated(function: Function, factor: PyTree) -> Function:
    """x ↦ function(x / factor), for positive factors that `pooled` allows."""
    if isinstance(function, SeparableSum):
        return SeparableSum(function._map(dilated, factor))
    own: Array = jax.tree.leaves(factor)[0]
    if type(function) is Zero:
        return function
    if type(function) is L1:
        return _with(function, weight=function.weight / own)
    if type(function) is Equal:
        return _with(function, target=function.target * own)
    if type(function) in (SquaredError, Huber):
        assert isinstance(function, SquaredError)
        function = _with(function, target=function.target * own, weights=function.weights / own**2)
        return _with(function, delta=function.delta * own) if type(function) is Huber else function
    if type(function) is Scaled:
        return _with(function, function=dilated(function.function, factor))
    if type(function) is Shifted:
        shift = jax.tree.map(jnp.multiply, function.shift, factor)
        return _with(function, function=dilated(function.function, factor), shift=shift)
    return DilatedGroups(function, own) if type(function) is GroupL2 else Dilated(function, own)
