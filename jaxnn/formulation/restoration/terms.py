"""Recognising a restoration, and putting its two blocks in like units."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxnn._support import tree
from jaxnn.formulation.definition import Problem
from jaxnn.formulation.forms import Posed
from jaxnn.functions import L1, Box, Function, GroupL2, SeparableSum, SquaredError, Zero
from jaxnn.functions.across_channels import AcrossChannels
from jaxnn.functions.norm import Norm, finite_part
from jaxnn.operators import FiniteDifference, Operator, Stack, Wavelet
from jaxnn.operators.algebra import Multiple

# The first penalty stays within these multiples of the curvature of the fit.
_LEAST_PENALTY, _MOST_PENALTY = 1e-4, 1e2


class Terms(NamedTuple):
    """fit(K x) + norm(D x), with x in `box`."""

    fit: SquaredError
    K: Operator
    norm: Norm
    D: FiniteDifference | Wavelet
    box: Box | None
    factor: Array
    """The problem itself has `factor` D, so its dual is that of `norm` over this."""


class _Balanced(Multiple):
    """A multiple whose factor is known to be positive."""


def applies(problem: Problem) -> bool:
    f, g, A = problem.f, problem.g, problem.A
    if not (type(A) is Stack and type(g) is SeparableSum and len(A.parts) == 2):
        return False
    (fit, norm), D = g.functions, A.parts[1]
    return (
        (type(f) is Zero or (isinstance(f, Box) and tree.is_ours(f)))
        and type(fit) is SquaredError
        and type(norm) in (L1, GroupL2, AcrossChannels)
        and type(D) in (FiniteDifference, Wavelet, _Balanced)
    )


def keeps_its_units(problem: Problem) -> bool:
    """Whether it is a restoration that is balanced already, or whose K has a fast transform."""
    if not applies(problem):
        return False
    assert isinstance(problem.A, Stack)
    K, D = problem.A.parts
    return type(D) is _Balanced or eqx.filter_eval_shape(type(K)._gram_spectrum, K) is not None


def pedestal(problem: Problem) -> Array | None:
    """Each channel's level, if it dominates the image, D ignores it, and its rounding matters."""
    (fit, K, _, D), x = terms_of(problem)[:4], problem.start
    if not isinstance(D, FiniteDifference) or tree.real_dtype(x) != jnp.float32:
        return None
    seen = fit._off_flat
    pooled = lambda image: jnp.sum(K.adjoint(image), axis=D.axes, keepdims=True)
    response = seen(K(jnp.ones_like(x)))
    data = seen(fit.centre(tree.zeros_like(response)))
    level = pooled(data) / pooled(response)
    explained = seen(K(jnp.broadcast_to(level, x.shape)))
    return jnp.where(tree.norm(explained) > 4 * tree.norm(data - explained), level, 0)


def measured_from(problem: Problem, level: Array) -> tuple[Function, Function]:
    """f and g for the image less its `pedestal`."""
    f, (fit, K) = problem.f, terms_of(problem)[:2]
    if isinstance(f, Box):
        lower, upper = _lowered(f.lower, level), -_lowered(-f.upper, -level)
        bounds = lower, jnp.where(upper < lower, lower, upper)
        f = eqx.tree_at(lambda box: (box.lower, box.upper), f, bounds)
    target = fit.target - K(jnp.broadcast_to(level, problem.start.shape))
    return f, eqx.tree_at(lambda g: g.functions[0].target, problem.g, target)


def _lowered(bound: Array, level: Array) -> Array:
    """A lower bound less the level, rounded so that it still holds once that is added back."""
    moved = bound - level
    is_short = lax.optimization_barrier(lax.stop_gradient(moved)) + level < bound
    return moved + lax.stop_gradient(jnp.where(is_short, tree.eps(level) * jnp.abs(moved), 0))


def terms_of(problem: Problem) -> Terms:
    assert isinstance(problem.A, Stack) and isinstance(problem.g, SeparableSum)
    (K, D), (fit, norm) = problem.A.parts, problem.g.functions
    factor = tree.scalar_like(1, problem.start)
    if isinstance(D, _Balanced):
        factor, D = D.factor, D.operator
    assert isinstance(D, FiniteDifference | Wavelet)
    box = problem.f if isinstance(problem.f, Box) else None
    return Terms(fit, K, _times(factor, norm), D, box, factor)


def _times(factor: Array, norm: Norm) -> Norm:
    return eqx.tree_at(lambda own: own.weight, norm, factor * norm.weight)


def balanced(problem: Problem) -> Posed:
    """With D scaled so that the fit's weight is the right penalty for both blocks.

    The gap and the derivative, which have one unit for all of A x, then ignore the gain of K.
    """
    if not applies(problem):
        return Posed(problem)
    fit, K, norm, D, _, old = terms_of(problem)
    factor = _factor(terms_of(tree.stop_gradient(problem)), problem.start)
    g = SeparableSum((fit, _times(1 / factor, norm)))
    return Posed(
        Problem(problem.f, g, Stack(K, _Balanced(D, factor)), start=problem.start),
        lambda x, dual: (x, (dual[0], tree.scale(old / factor, dual[1]))),
        lambda x, dual: (x, (dual[0], tree.scale(factor / old, dual[1]))),
    )


def _factor(terms: Terms, like: Array) -> Array:
    """The root of a penalty ρ at which μ / ρ is twice a typical entry of D x."""
    fit, K, norm, D = terms[:4]
    data = fit.centre(tree.zeros_like(tree.shape_of(K, like)))
    direction = K.adjoint(data)
    has_data = tree.norm(direction) > 0
    direction = jnp.where(has_data, direction, tree.probe(like))
    length = tree.norm(direction)
    direction = tree.ratio(direction, length)
    curvature = tree.squared_norm(K(direction))
    curvature = jnp.where(curvature > 0, curvature, 1)
    details = D(direction)
    details -= norm.flat_part(details)
    typical = tree.norm(details) * details.size**-0.5 * length * fit.lipschitz()
    level = 0.5 * jnp.mean(finite_part(norm.weight))
    share = tree.ratio(level, jnp.where(has_data, typical, 0), 1.0)
    return jnp.sqrt(curvature * jnp.clip(share, _LEAST_PENALTY, _MOST_PENALTY))
