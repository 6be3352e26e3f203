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

from jaxnn import functions as fn
from jaxnn._support import tree
from jaxnn.functions import Function
from jaxnn.functions.calculus import Dilated
from jaxnn.functions.dilated_groups import DilatedGroups
from jaxnn.functions.norm import weighted


def _with(function: Function, /, **fields: PyTree) -> Function:
    read = lambda own: [getattr(own, name) for name in fields]
    return eqx.tree_at(read, function, list(fields.values()))


def folded(function: Function) -> Function:
    """The function without the weights and shifts around it that its parameters can take."""
    if type(function) is fn.SeparableSum:
        return fn.SeparableSum(function._map(folded))
    if type(function) is fn.Scaled:
        return _scaled(folded(function.function), function.weight)
    if type(function) is fn.Shifted:
        inner = folded(function.function)
        return shifted(inner, function.shift) or _with(function, function=inner)
    if type(function) in (fn.Bounded, fn.Positive, fn.Tilted):
        assert isinstance(function, fn.Bounded | fn.Positive | fn.Tilted)
        return _with(function, function=folded(function.function))
    return function


def _scaled(function: Any, weight: Array) -> Function:
    kind = type(function)
    if kind in (fn.L1, fn.L2, fn.GroupL2, fn.LInf, fn.NuclearNorm):
        # A weight of zero switches off an infinite one too.
        return _with(function, weight=weighted(function.weight, weight) + 0 * weight)
    if kind in (fn.SquaredError, fn.Huber, fn.Logistic, fn.Multinomial, fn.Pinball, fn.Poisson):
        return _with(function, weights=weight * function.weights)
    if kind in (fn.MCP, fn.SCAD):
        stretch = tree.ratio(1.0, weight, 1.0)
        return _tapered(function, weighted(function.weight, weight) + 0 * weight, stretch)
    if kind is fn.SparseGroup:
        sparse, grouped = _scaled(function.sparse, weight), _scaled(function.grouped, weight)
        return _with(function, sparse=sparse, grouped=grouped)
    if kind is DilatedGroups:
        return _with(function, norm=_scaled(function.norm, weight))
    if kind is fn.ElasticNet:
        return _with(function, sparse=_scaled(function.sparse, weight), l2=weight * function.l2)
    if kind is fn.LeastSquares:
        misfit = _scaled(function.misfit, weight)
        return _with(function, misfit=misfit, values=lax.stop_gradient(weight) * function.values)
    if kind is fn.SeparableSum:
        return fn.SeparableSum(function._map(lambda part: _scaled(part, weight)))
    if kind in (fn.Shifted, fn.Bounded, fn.Positive):
        return _with(function, function=_scaled(function.function, weight))
    if kind is fn.Scaled:
        return _with(function, weight=weight * function.weight)
    # A weight does nothing to a constraint, unless it is a bad one, which must still show.
    if kind is fn.Equal:
        return _with(function, target=function.target + 0 * tree.matching(weight, function.target))
    return fn.Scaled(function, weight)


def _tapered(function: Any, weight: Array, stretch: Array) -> Function:
    knee, reach = function.knee * stretch, function.reach * stretch
    return _with(function, weight=weight, knee=knee, reach=reach)


def shifted(function: Function, shift: PyTree) -> Function | None:
    """x ↦ function(x − shift), if the function has data that can take the shift."""
    if type(function) in (fn.SquaredError, fn.Huber, fn.Pinball, fn.Equal):
        assert isinstance(function, fn.SquaredError | fn.Pinball | fn.Equal)
        return _with(function, target=function.target + shift)
    if type(function) is fn.Shifted:
        return _with(function, shift=tree.add(function.shift, shift))
    if type(function) is fn.Scaled and (inner := shifted(function.function, shift)):
        return _with(function, function=inner)
    if type(function) is fn.Bounded and (inner := shifted(function.function, shift)):
        low = function.box.lower + shift
        box = _with(function.box, lower=low, upper=function.box.upper + shift)
        return _with(function, function=inner, box=box)
    return None


def has_units_by_entry(function: Function) -> bool:
    """Whether `dilated` takes a factor for each entry, in some part of the function."""
    if isinstance(function, fn.SeparableSum):
        return any(map(has_units_by_entry, function._parts))
    if type(function) is fn.Scaled or type(function) is fn.Positive:
        return has_units_by_entry(function.function)
    is_grouped = type(function) in (fn.GroupL2, DilatedGroups, fn.SparseGroup)
    return function.traits.separable or is_grouped


def pooled(function: Function, sizes: PyTree) -> PyTree:
    """`sizes`, one for each entry, with their mean where the function needs a single unit."""
    if isinstance(function, fn.SeparableSum):
        return function._map(pooled, sizes)
    if has_units_by_entry(function) and eqx.is_array(sizes):
        return sizes
    mean = tree.total(sizes) / tree.size(sizes)
    return jax.tree.map(lambda _: mean, sizes)


def dilated(function: Function, factor: PyTree) -> Function:
    """x ↦ function(x / factor), for positive factors that `pooled` allows."""
    if isinstance(function, fn.SeparableSum):
        return fn.SeparableSum(function._map(dilated, factor))
    own: Array = jax.tree.leaves(factor)[0]
    if type(function) is fn.Zero:
        return function
    if type(function) is fn.L1:
        return _with(function, weight=function.weight / own)
    if type(function) in (fn.MCP, fn.SCAD):
        assert isinstance(function, fn.MCP | fn.SCAD)
        return _tapered(function, function.weight / own, own**2)
    if type(function) is fn.SparseGroup:
        sparse, grouped = dilated(function.sparse, factor), dilated(function.grouped, factor)
        return _with(function, sparse=sparse, grouped=grouped)
    if type(function) is DilatedGroups:
        return _with(function, factor=function.factor * own)
    if type(function) is fn.Pinball:
        return _with(function, target=function.target * own, weights=function.weights / own)
    if type(function) is fn.Equal:
        return _with(function, target=function.target * own)
    if type(function) in (fn.SquaredError, fn.Huber):
        assert isinstance(function, fn.SquaredError)
        function = _with(function, target=function.target * own, weights=function.weights / own**2)
        return (
            _with(function, delta=function.delta * own) if type(function) is fn.Huber else function
        )
    if type(function) is fn.Scaled or type(function) is fn.Positive:
        return _with(function, function=dilated(function.function, factor))
    if type(function) is fn.Shifted:
        shift = jax.tree.map(jnp.multiply, function.shift, factor)
        return _with(function, function=dilated(function.function, factor), shift=shift)
    return DilatedGroups(function, own) if type(function) is fn.GroupL2 else Dilated(function, own)
