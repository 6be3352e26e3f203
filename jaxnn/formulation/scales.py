"""The sizes that a problem's data give it, so that no step or tolerance depends on units.

They have derivatives, since the output of an unrolled solver depends on its steps.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from jaxnn._support import tree
from jaxnn.formulation import units
from jaxnn.formulation.definition import Problem
from jaxnn.functions import Function
from jaxnn.functions.l1 import clip_magnitude
from jaxnn.operators import Operator

_WILD = 200.0


class Reformulated(Problem):
    """A problem that keeps the scale of the one it came from: conjugates hide their data."""

    penalty: Array

    def __init__(self, f: Function, g: Function, A: Operator, start: PyTree, penalty: Array):
        super().__init__(f, g, A, start=start)
        self.penalty = penalty


class Weights(NamedTuple):
    """The scale of curvature, for the argument of f and for that of g."""

    f: Array
    g: Array


def weights(problem: Problem) -> Weights:
    penalty = natural_penalty(problem)
    return Weights(penalty * gain(problem.A, problem.start) ** 2, penalty)


def gain(A: Operator, like: PyTree) -> Array:
    """The typical ‖A x‖ / ‖x‖, far cheaper than ‖A‖."""
    probe = tree.probe(like)
    measured = tree.norm(A(probe)) / tree.norm(probe)
    return jnp.where(measured > 0, measured, 1)


def norm(problem: Problem) -> Array:
    """A positive bound on ‖A‖."""
    bound = tree.scalar_like(problem.A.norm_bound(), problem.start)
    return jnp.where(bound > 0, bound, 1)


def curvature(function: Function, point: PyTree) -> Array:
    """The typical second derivative of a smooth function at a point."""
    probe = tree.probe(point)
    return tree.dot(probe, jax.jvp(function.grad, (point,), (probe,))[1]) / tree.squared_norm(probe)


def data(function: Function, like: PyTree) -> PyTree:
    """Where the function's data place its argument; zero in a missing entry."""
    centre = function.centre(tree.zeros_like(like))
    is_sum = function.traits.separable or function.traits.blockwise
    return function._off_flat(centre) if is_sum else centre


def tame_level(x: PyTree) -> Array:
    """The size above which an entry is wild: far above a mean that a few entries cannot move."""
    roots = jax.tree.map(lambda leaf: tree.safe_sqrt(jnp.abs(leaf)), x)
    roots = jax.tree.map(lambda leaf: tree.safe_sqrt(tree.safe_sqrt(leaf)), roots)
    count = tree.total(jax.tree.map(jnp.sign, roots))
    return _WILD * tree.ratio(tree.total(roots), count) ** 8


def tamed(x: PyTree, level: Array) -> PyTree:
    return jax.tree.map(lambda leaf: clip_magnitude(leaf, level), x)


def _without_outliers(problem: Problem) -> Problem:
    """A loss with linear tails is indifferent to how far out an outlier lies. So are its scales."""
    g = problem.g
    if not g.traits.separable or not g.traits.finite or g.traits.quadratic:
        return problem
    target = data(g, tree.shape_of(problem.A, problem.start))
    moved = units.shifted(g, tree.sub(tamed(target, tame_level(target)), target))
    return problem if moved is None else Problem(problem.f, moved, problem.A, start=problem.start)


def typical_point(problem: Problem) -> PyTree:
    """A point of about the solution's size, or zero if the data do not suggest one."""
    f, g, A, point = problem.f, problem.g, problem.A, problem.start
    direction = A.adjoint(target := data(g, A(point)))
    length = tree.ratio(tree.squared_norm(direction), tree.squared_norm(A(direction)))
    if not (f.traits.strongly_convex or g.traits.smooth):
        # Centring may leave the residual of least squares, which is not the fit that g prefers.
        probe, size = tree.probe(point), tree.norm(target)
        is_lost = length * tree.norm(A(direction)) < tree.eps(point) ** 0.4 * size
        length = jnp.where(is_lost, 0.1 * tree.ratio(size, tree.norm(A(probe))), length)
        direction = tree.where(is_lost, probe, direction)
    for candidate in (data(f, point), tree.scale(length, direction)):
        point = tree.where(tree.norm(point) > 0, point, candidate)
    return point


def natural_penalty(problem: Problem) -> Array:
    """The scale of curvature seen from A x: the unit of a penalty or of a dual step."""
    return penalties(problem).natural


class Penalties(NamedTuple):
    natural: Array
    secant: Array
    """From the terms' heights alone, without the curvature of those that are smooth."""


def penalties(problem: Problem) -> Penalties:
    if isinstance(problem, Reformulated):
        return Penalties(problem.penalty, problem.penalty)
    problem = _without_outliers(problem)
    f, g, A = problem.f, problem.g, problem.A
    # Halfway, since a term can vanish both at the origin and at the data.
    point = tree.scale(0.5, typical_point(problem))
    point = tree.where(tree.norm(point) > 0, point, tree.probe(point))
    image, stretch = A(point), gain(A, point) ** 2
    height = jnp.abs(g._rough(image).value(g.project(image)))
    if not f.traits.smooth:
        height += jnp.abs(f._rough(point).value(f.project(point)))
    secant = height / jnp.maximum(tree.dot(image, image), 0.01 * stretch * tree.dot(point, point))
    penalty = secant
    if f.traits.smooth:
        penalty = jnp.maximum(penalty, curvature(f, point) / stretch)
    if g.traits.smooth:
        bend = curvature(g, image)
        penalty = jnp.where(bend > 0, bend, penalty)
    return Penalties(jnp.where((penalty > 0) & (penalty < jnp.inf), penalty, 1), secant)
