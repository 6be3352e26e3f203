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
    """A level that dominates the image, where differences ignore it and its rounding matters."""
    (fit, K, _, D, box, _), x = terms_of(problem), problem.start
    if not isinstance(D, FiniteDifference) or x.dtype != jnp.float32:
        return None
    ones = jnp.ones_like(x)
    image = K(ones)
    seen = image if (flat := fit.flat_part(image)) is None else image - flat
    data = jnp.where(seen != 0, fit.centre(tree.zeros_like(image)), 0)
    level = jnp.real(tree.dot(seen, data) / tree.squared_norm(seen))
    is_due = tree.norm(level * seen) > 4 * tree.norm(data - level * seen)
    # A bound must come back to the last bit, as a round one does from a round level.
    level = lax.reduce_precision(level, exponent_bits=8, mantissa_bits=11)
    for bound in () if box is None else (box.lower, box.upper):
        is_due &= jnp.all(lax.optimization_barrier(bound - level) + level == bound)
    return jnp.where(is_due & (tree.norm(D(ones)) == 0), level, 0)


def measured_from(problem: Problem, level: Array) -> tuple[Function, Function]:
    """f and g for the image less its `pedestal`."""
    f, g, K = problem.f, problem.g, terms_of(problem).K
    target = terms_of(problem).fit.target - level * K(jnp.ones_like(problem.start))
    if isinstance(f, Box):
        f = eqx.tree_at(lambda box: (box.lower, box.upper), f, (f.lower - level, f.upper - level))
    return f, eqx.tree_at(lambda own: own.functions[0].target, g, target)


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
