"""The sizes that a problem's data give it, so that no step or tolerance depends on units."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from jaxnn.functions import Function
from jaxnn.linalg import tree
from jaxnn.problem.definition import Problem


def gain(problem: Problem) -> Array:
    """The typical ‖A x‖ / ‖x‖, far cheaper than ‖A‖."""
    probe = tree.probe(problem.start)
    measured = tree.norm(problem.A(probe)) / tree.norm(probe)
    return jnp.where(measured > 0, measured, 1)


def curvature(function: Function, point: PyTree) -> Array:
    """The typical second derivative of a smooth function at a point."""
    probe = tree.probe(point)
    return tree.dot(probe, jax.jvp(function.grad, (point,), (probe,))[1]) / tree.squared_norm(probe)


def typical_point(problem: Problem) -> PyTree:
    """A point of about the solution's size, or zero if the data do not suggest one."""
    f, g, A, point = problem.f, problem.g, problem.A, problem.start
    candidates = [f.anchor()]
    image = A(point)
    target = g.project(image) if g.anchor() is None else g.anchor()
    direction = A.adjoint(tree.add(target, tree.zeros_like(image)))
    length = tree.ratio(tree.squared_norm(direction), tree.squared_norm(A(direction)))
    candidates.append(tree.scale(length, direction))
    for candidate in candidates:
        if candidate is not None:
            point = tree.where(tree.norm(point) > 0, point, candidate)
    return point


def natural_penalty(problem: Problem) -> Array:
    """The scale of curvature seen from A x: the unit of a penalty or of a dual step."""
    f, g, A = problem.f, problem.g, problem.A
    # Halfway, since a term can vanish both at the origin and at the data.
    point = tree.scale(0.5, typical_point(problem))
    point = tree.where(tree.norm(point) > 0, point, tree.probe(point))
    image, stretch = A(point), gain(problem) ** 2
    height = jnp.abs(g.value(g.project(image)))
    if not f.traits.smooth:
        height += jnp.abs(f.value(f.project(point)))
    penalty = height / jnp.maximum(tree.dot(image, image), 0.01 * stretch * tree.dot(point, point))
    if f.traits.smooth:
        penalty = jnp.maximum(penalty, curvature(f, point) / stretch)
    if g.traits.smooth:
        bend = curvature(g, image)
        penalty = jnp.where(bend > 0, bend, penalty)
    return jax.lax.stop_gradient(jnp.where((penalty > 0) & (penalty < jnp.inf), penalty, 1))
