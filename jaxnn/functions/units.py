"""A weight, a change of units or a new origin, folded into a function's own parameters.

A wrapper would do in exact arithmetic. Folding an offset into the data is what keeps it out of
every later sum, where it would drown the rest in rounding. The rules go by exact type, since a
subclass may read its parameters in another way.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PyTree

from jaxnn._support import tree
from jaxnn.functions.affine import Equal
from jaxnn.functions.base import Function
from jaxnn.functions.box import Bounded
from jaxnn.functions.calculus import Dilated, Scaled, Shifted, Tilted
from jaxnn.functions.dilated_groups import DilatedGroups
from jaxnn.functions.elastic_net import ElasticNet
from jaxnn.functions.huber import Huber
from jaxnn.functions.l1 import L1
from jaxnn.functions.l2 import L2, GroupL2
from jaxnn.functions.linf import LInf
from jaxnn.functions.logistic import Logistic
from jaxnn.functions.norm import weighted
from jaxnn.functions.nuclear import NuclearNorm
from jaxnn.functions.quadratic import LeastSquares
from jaxnn.functions.separable_sum import SeparableSum
from jaxnn.functions.squared_error import SquaredError
from jaxnn.functions.zero import Zero


def _with(function: Function, /, **fields: PyTree) -> Function:
    read = lambda own: [getattr(own, name) for name in fields]
    return eqx.tree_at(read, function, list(fields.values()))


def folded(function: Function) -> Function:
    """The function without the weights and shifts around it that its parameters can take."""
    if type(function) is SeparableSum:
        return SeparableSum(function._map(folded))
    if type(function) is Scaled:
        return _scaled(folded(function.function), function.weight)
    if type(function) is Shifted:
        inner = folded(function.function)
        return shifted(inner, function.shift) or _with(function, function=inner)
    if type(function) in (Bounded, Tilted):
        assert isinstance(function, Bounded | Tilted)
        return _with(function, function=folded(function.function))
    return function


def _scaled(function: Any, weight: Array) -> Function:
    kind = type(function)
    if kind in (L1, L2, GroupL2, LInf, NuclearNorm):
        # A weight of zero switches off an infinite one too.
        return _with(function, weight=weighted(function.weight, weight) + 0 * weight)
    if kind in (SquaredError, Huber, Logistic):
        return _with(function, weights=weight * function.weights)
    if kind is ElasticNet:
        return _with(function, sparse=_scaled(function.sparse, weight), l2=weight * function.l2)
    if kind is LeastSquares:
        misfit = _scaled(function.misfit, weight)
        return _with(function, misfit=misfit, values=lax.stop_gradient(weight) * function.values)
    if kind is SeparableSum:
        return SeparableSum(function._map(lambda part: _scaled(part, weight)))
    if kind in (Shifted, Bounded):
        return _with(function, function=_scaled(function.function, weight))
    if kind is Scaled:
        return _with(function, weight=weight * function.weight)
    # A weight does nothing to a constraint, unless it is a bad one, which must still show.
    if kind is Equal:
        return _with(function, target=function.target + 0 * tree.matching(weight, function.target))
    return Scaled(function, weight)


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
