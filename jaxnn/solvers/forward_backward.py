"""The proximal gradient step on f(x) + g(A x) with g smooth, and the search for its length."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PyTree

from jaxnn import checks
from jaxnn.linalg import tree
from jaxnn.linalg.control import with_derivative_of
from jaxnn.operators import Identity
from jaxnn.problem import Problem, scales
from jaxnn.solvers.base import Unsuitable
from jaxnn.solvers.forms import Dual, Form, Swapped

_MAX_BACKTRACKS = 60


class Point(NamedTuple):
    """x with A x, so that a combination of points needs no product with A."""

    x: PyTree
    image: PyTree


def smooth_form(problem: Problem, dual: bool | None) -> Form:
    """A formulation whose second term is smooth: on the primal, the dual, or (None) either."""
    f, g = problem.f.traits, problem.g.traits
    if not dual and g.smooth:
        return Form()
    if not dual and f.smooth and isinstance(problem.A, Identity):
        return Swapped()
    if dual is False:
        raise Unsuitable("on the primal it needs a smooth g, or a smooth f and no A")
    if not f.strongly_convex:
        raise Unsuitable("it needs a smooth g on the primal, or a strongly convex f on the dual")
    modulus = problem.f.convexity()
    if not checks.is_traced(modulus) and modulus == 0:
        raise Unsuitable(
            "on the dual it needs a strongly convex f, which missing samples or zero weights undo"
        )
    return Dual()


def safe_step(problem: Problem) -> Array:
    """1 / L, from the bounds on A and on the gradient of g."""
    lipschitz = problem.g.lipschitz()
    if lipschitz is None:
        raise ValueError("g has no known Lipschitz constant. Pass `step_size`, or backtrack.")
    bound = lipschitz * problem.A.norm_bound() ** 2
    return lax.stop_gradient(tree.scalar_like(tree.ratio(1.0, bound, 1.0), problem.start))


def trial_step(problem: Problem, point: Point) -> Array:
    """A first step for the search: the inverse curvature along the gradient."""
    g, A = problem.g, problem.A
    direction = A.adjoint(g.grad(point.image))
    direction = tree.where(tree.norm(direction) > 0, direction, tree.probe(direction))
    stretch = tree.squared_norm(A(direction)) / tree.squared_norm(direction)
    lipschitz = g.lipschitz()
    curvature = scales.curvature(g, point.image) if lipschitz is None else lipschitz
    return lax.stop_gradient(tree.ratio(1.0, stretch * curvature, 1.0))


def descend(problem: Problem, x: PyTree, gradient: PyTree, step: tree.Scalar) -> Point:
    new = problem.f.prox(tree.axpy(-step, gradient, x), step)
    return Point(new, problem.A(new))


def backtrack(problem: Problem, point: Point, step: Array) -> tuple[Point, Array]:
    """Descend from `point`, halving `step` until the quadratic model lies above g."""
    slope = problem.g.grad(point.image)
    gradient = problem.A.adjoint(slope)
    found, step = _search(*tree.stop_gradient((problem, point, slope, gradient, step)))
    return with_derivative_of(found, descend(problem, point.x, gradient, step)), step


def _search(
    problem: Problem, point: Point, slope: PyTree, gradient: PyTree, step: Array
) -> tuple[Point, Array]:
    g = problem.g
    noise = (8 * tree.eps(point)) ** 2 * tree.squared_norm(point.x)
    Carry = tuple[Point, Array, Array, Array]

    def attempt(carry: Carry) -> Carry:
        _, step, tries, _ = carry
        step = jnp.where(tries > 0, 0.5 * step, step)
        new = descend(problem, point.x, gradient, step)
        move, moved = tree.sub(new.image, point.image), tree.squared_norm(tree.sub(new.x, point.x))
        # Differences of gradients stay accurate near the optimum, where those of values do not.
        rise = tree.dot(tree.sub(g.grad(new.image), slope), move)
        if g.traits.quadratic:
            rise = 0.5 * rise
        else:
            by_values = g.value(new.image) - g.value(point.image) - tree.dot(slope, move)
            is_resolved = by_values > 64 * tree.eps(point) * jnp.abs(g.value(point.image))
            rise = jnp.where(is_resolved, by_values, rise)
        return new, step, tries + 1, (2 * step * rise <= moved) | (moved <= noise)

    def is_rejected(carry: Carry) -> Array:
        return ~carry[3] & (carry[2] < _MAX_BACKTRACKS)

    start = (point, step, jnp.zeros((), jnp.int32), jnp.asarray(False))
    return lax.while_loop(is_rejected, attempt, start)[:2]
