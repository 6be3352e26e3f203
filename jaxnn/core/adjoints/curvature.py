"""A term near the solution, as a quadratic whose infinite curvature across a kink is capped."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from jaxnn._support import tree
from jaxnn.core.batching import is_spectral
from jaxnn.formulation import Problem
from jaxnn.functions import Function
from jaxnn.linalg.krylov import LinearMap

_FIRST_SPECTRAL_CAP = 100.0
# On a plateau of n samples, rounds crawl below a cap of about n². Float32 starts far lower.
_FOR_PLATEAUS = 8000.0
# The slope must stand this many times above the rounding of a capped spectral point.
_CLEARANCE = 200.0


class Side(NamedTuple):
    """The update m ← stiffness(ξ + compliance m), whose fixed points are the graph."""

    stiffness: LinearMap
    compliance: tree.Scalar
    precondition: LinearMap
    point: PyTree = None
    """Where the stiffness is the derivative of the conjugate's prox."""

    def multiplier(self, xi: PyTree, m: PyTree) -> PyTree:
        return self.stiffness(tree.axpy(self.compliance, m, xi))


def sides(
    function: Function, point: PyTree, slope: PyTree, weight: Array
) -> Callable[[tree.Scalar], Side]:
    """The side for each cap on the curvature, in units of `weight`."""
    if function.traits.smooth:
        side = Side(jax.linearize(function.grad, point)[1], 0.0, lambda residual: residual)
        return lambda _: side
    # One prox puts the pair exactly on the graph, so the cap cannot magnify the solve's error.
    shifted = tree.axpy(1 / weight, slope, point)
    point, along = jax.linearize(lambda v: function.prox(v, 1 / weight), shifted)
    slope = tree.scale(weight, tree.sub(shifted, point))

    room = _room(point, slope, weight) if is_spectral(function) else None

    def capped_at(height: tree.Scalar) -> Side:
        height = height if room is None else jnp.minimum(height, room)
        cap = weight * height
        capped = tree.axpy(cap, point, slope)
        _, across = jax.linearize(lambda v: function.conjugate_prox(v, cap), capped)
        precondition = lambda residual: tree.axpy(1 / height, residual, along(residual))
        return Side(lambda xi: tree.scale(cap, across(xi)), 1 / cap, precondition, capped)

    return capped_at


def _room(point: PyTree, slope: PyTree, weight: Array) -> Array | None:
    """The most for a cap in float32, which also raises singular values that are only rounding."""
    if not tree.is_single(point):
        return None
    noise = _CLEARANCE * tree.eps(point) * weight * tree.norm(point)
    return jnp.maximum(tree.ratio(tree.norm(slope), noise, jnp.inf), 1)


def highest_cap(eps: float) -> float:
    """Rounding in the derivative of a prox grows faster than the cap's square."""
    return eps**-0.25


class Caps(NamedTuple):
    first: float
    highest: float
    suffices: bool
    """Whether the highest is far above any finite curvature, so that slow rounds only drift."""


def caps_for_g(problem: Problem, eps: float) -> Caps:
    cap = highest_cap(eps)
    if is_spectral(problem.g):
        return Caps(min(_FIRST_SPECTRAL_CAP, cap), cap, suffices=cap > _FIRST_SPECTRAL_CAP)
    has_plateaus = problem.f.traits.smooth and not problem.g.traits.smooth
    return Caps(cap, max(cap, _FOR_PLATEAUS) if has_plateaus else cap, suffices=False)
