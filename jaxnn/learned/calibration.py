"""Choosing the unit in which a network sees its inputs, by the validation loss."""

import dataclasses
from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from jaxnn._support import tree
from jaxnn.learned import homogeneity, scaling
from jaxnn.learned.losses import inputs_of, losses
from jaxnn.learned.network import Network
from jaxnn.learned.prox import has_objective
from jaxnn.learned.recipes import FromRecipe
from jaxnn.learned.scaling import Scaling

N = TypeVar("N", bound=Network)

# The search for a unit reaches this many decades past both the data's own and one.
_REACH = 4
# What another unit must gain to be preferred to the data's own.
_WORTH_A_UNIT = 0.95
# What must be gained for sizes to be kept apart: 1 dB.
_WORTH_THE_SIZE = 0.8


def _changed(own: Scaling, **values: float) -> Scaling:
    return dataclasses.replace(
        own, **{name: jnp.asarray(value, own.target.dtype) for name, value in values.items()}
    )


def free(net: N) -> N:
    """With every input brought to the same size."""
    assert net._scaling is not None
    return net._with(_scaling=_changed(net._scaling, low=0, high=0))


def calibrated(net: N, validation: PyTree) -> N:
    """The network in the unit that suits its thresholds. Far too high, they have no gradient."""
    inputs = inputs_of(validation)
    if (measured := scaling.measured(net.problem, inputs)) is None:
        return net
    # A module was made for the data's own units, and until it is trained its loss says nothing.
    if not has_objective(net.problem(jax.tree.map(lambda leaf: leaf[0], inputs))):
        return net._with(_scaling=measured)
    at = lambda decade: net._with(_scaling=_changed(measured, target=10.0**decade))
    own, tried = float(np.log10(measured.typical)), dict[float, float]()

    def best_of(*decades: float) -> float:
        for decade in set(decades) - set(tried):
            loss = np.nan_to_num(float(np.mean(losses(at(decade), validation, True))), nan=np.inf)
            tried[decade] = loss * (_WORTH_A_UNIT if decade == own else 1)
        return min(tried, key=lambda decade: (tried[decade], abs(decade - own)))

    best = best_of(own, *range(round(min(own, 0)) - _REACH, round(max(own, 0)) + _REACH + 1))
    return at(best_of(best - 0.5, best + 0.5))


def with_weights_in_users_units(net: N, inputs: PyTree) -> N:
    """The same network, with its shared weights as they act on a typical input in its own units.

    Training leaves them in the network's unit, where `arrays` and `problem` would misstate them.
    """
    if (
        not isinstance(net, FromRecipe)
        or (own := net._scaling) is None
        or own.target == own.typical
    ):
        return net
    weights = {name: mark for name, mark in net.marks.items() if mark.may_be_a_weight}
    if not weights:
        return net
    inputs = homogeneity.first_few(inputs)
    count, values = len(jax.tree.leaves(inputs)[0]), {name: net.arrays[name] for name in weights}
    repeated = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (count, *leaf.shape)), values)
    recipe = lambda given: net._problem_with(*given)
    # None of them, each alone, and all. Leaves come in the order of their names.
    picks = np.vstack([np.eye(len(weights) + 1, len(weights), -1), np.ones(len(weights))]) > 0
    choices = np.hstack([np.tile(own.carriers, (len(picks), 1)), picks])
    balances = homogeneity.effects(recipe, (inputs, repeated), choices).balances
    if not balances.argmax():
        return net
    marks = dict(net.marks)
    for name in np.array(sorted(weights))[picks[balances.argmax()]].tolist():
        first = tree.scale(own.typical / own.target, marks[name].first)
        marks[name] = eqx.tree_at(lambda mark: mark.first, marks[name], first)
    return net._with(marks=marks, _scaling=dataclasses.replace(own, target=own.typical))


def needs_sizes(net: Network, validation: PyTree) -> bool:
    """Whether an input's size says something, as under a fixed noise level or a fixed μ."""
    kept, freed = (np.asarray(losses(own, validation, True)) for own in (net, free(net)))
    is_inexact = (freed > 0) & (kept > 0)
    gains = np.log(kept[is_inexact] / freed[is_inexact])
    # Both the typical example and the sum must lose, since either alone does so by chance.
    is_typical_worse = len(gains) > 0 and np.mean(gains) < np.log(_WORTH_THE_SIZE)
    return bool(is_typical_worse and not kept.sum() > _WORTH_THE_SIZE * freed.sum())
