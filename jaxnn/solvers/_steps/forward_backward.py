"""What the methods share that take a gradient step on g(A x) and a prox of f."""

import dataclasses
from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PyTree

from jaxnn._support import checks, tree
from jaxnn._support.control import line_search
from jaxnn.formulation import Problem, forms, scales
from jaxnn.formulation.forms import Posed
from jaxnn.functions import Function
from jaxnn.operators import Identity
from jaxnn.solvers.base import Solver, Unsuitable

# The search starts a little above its last result, to follow the local curvature.
_GROWTH = 1.05


class Point(NamedTuple):
    """x with A x, so that a combination of points needs no product with A."""

    x: PyTree
    image: PyTree


class SmoothTermSolver(Solver):
    """A method that needs a smooth second term: on the primal, the dual, or (None) either."""

    dual: bool | None = None

    def _is_on_dual(self, problem: Problem) -> bool:
        if self.dual is not None:
            return self.dual
        is_swappable = problem.f.traits.smooth and isinstance(problem.A, Identity)
        return not (problem.g.traits.smooth or is_swappable)

    def check(self, problem: Problem) -> None:
        if self._is_on_dual(problem) and problem.f.traits.strongly_convex:
            modulus = problem.f.convexity()
            if not checks.is_traced(modulus) and modulus == 0:
                raise Unsuitable(
                    "on the dual it needs a strongly convex f, which missing samples, zero weights "
                    "or a singular Hessian undo"
                )

    def pose(self, problem: Problem) -> Posed:
        f, g = problem.f.traits, problem.g.traits
        if self._is_on_dual(problem):
            if not f.strongly_convex:
                either = "a smooth g on the primal, or " if self.dual is None else ""
                raise Unsuitable(f"it needs {either}a strongly convex f on the dual")
            return forms.dual(problem)
        if g.smooth:
            return Posed(problem)
        if f.smooth and isinstance(problem.A, Identity):
            return forms.swapped(problem)
        raise Unsuitable("on the primal it needs a smooth g, or a smooth f and no A")


class ForwardBackward(SmoothTermSolver):
    backtracking: bool = True
    step_size: float | Array | None = None

    def __check_init__(self) -> None:
        checks.optional_positive(step_size=self.step_size)

    def first_step(self, problem: Problem, point: Point) -> Array:
        if self.step_size is not None:
            return tree.scalar_like(self.step_size, point)
        return trial_step(problem, point) if self.backtracking else safe_step(problem)

    def fixed_step(self, step: Array) -> tree.Scalar:
        return step if self.step_size is None else self.step_size

    def descend(self, problem: Problem, point: Point, step: Array) -> tuple[Point, Array]:
        """The proximal gradient step from `point`, and the length to try next."""
        slope = problem.g.grad(point.image)
        gradient = problem.A.adjoint(slope)
        if not self.backtracking:
            return prox_step(problem, point.x, gradient, self.fixed_step(step)), step
        new, step = line_search(attempt, (problem, point, slope, gradient), step, point)
        return new, grown(step, point, new)

    def result(self, problem: Problem, state: tuple) -> forms.Pair:
        point = state[0]
        return point.x, problem.g.grad(point.image)

    def with_fixed_steps(self, problem: Problem) -> Self:
        step = safe_step(problem) if self.step_size is None else self.step_size
        return dataclasses.replace(self, backtracking=False, step_size=step)


def grown(step: Array, point: Point, new: Point) -> Array:
    """The length to try after `step` has led from `point` to `new`."""
    return jnp.where(tree.norm(tree.sub(new.x, point.x)) > 0, _GROWTH * step, step)


def may_end(g: Function) -> bool:
    """Whether g may be finite on only a part of the space, as a user's logarithm is."""
    is_known = g.traits.closed_conjugate and g.lipschitz() is not None
    return not (g.traits.quadratic or is_known)


def is_inside(g: Function, image: PyTree) -> Array:
    """Whether a gradient step can start here. A gradient alone may be finite outside the domain."""
    g, image = tree.stop_gradient((g, image))
    return jnp.isfinite(g.value(image)) & jnp.isfinite(tree.total(g.grad(image)))


def safe_step(problem: Problem) -> Array:
    """1 / L, from the bounds on A and on the gradient of g."""
    if (lipschitz := problem.g.lipschitz()) is None:
        raise ValueError("g has no known Lipschitz constant. Pass `lipschitz` or `step_size`.")
    bound = lipschitz * problem.A.norm_bound() ** 2
    return tree.scalar_like(tree.ratio(1.0, bound, 1.0), problem.start)


def trial_step(problem: Problem, point: Point) -> Array:
    """A first step for the search: the inverse curvature along the gradient."""
    problem, point = tree.stop_gradient((problem, point))
    g, A = problem.g, problem.A
    direction = A.adjoint(g.grad(point.image))
    direction = tree.where(tree.norm(direction) > 0, direction, tree.probe(direction))
    stretch = tree.squared_norm(A(direction)) / tree.squared_norm(direction)
    lipschitz = g.lipschitz()
    curvature = scales.curvature(g, point.image) if lipschitz is None else lipschitz
    return lax.stop_gradient(tree.ratio(1.0, stretch * curvature, 1.0))


def prox_step(problem: Problem, x: PyTree, gradient: PyTree, step: tree.Scalar) -> Point:
    new = problem.f.prox(tree.axpy(-step, gradient, x), step)
    return Point(new, problem.A(new))


def attempt(given: tuple[Problem, Point, PyTree, PyTree], step: Array) -> tuple[Point, Array]:
    """The step from (problem, point, slope of g, gradient), and whether it is short enough."""
    problem, point, slope, gradient = given
    new = prox_step(problem, point.x, gradient, step)
    return new, is_below_model(problem, point, slope, new, step)


def is_below_model(problem: Problem, point: Point, slope: PyTree, new: Point, step: Array) -> Array:
    """Whether, at `new`, g lies below its tangent at `point` plus ‖new − point‖² / (2 step)."""
    g, eps = problem.g, tree.eps(point)
    move, moved = tree.sub(new.image, point.image), tree.squared_norm(tree.sub(new.x, point.x))
    # Differences of gradients stay accurate near the optimum, where those of values do not.
    rise = tree.dot(tree.sub(g.grad(new.image), slope), move)
    if g.traits.quadratic:
        rise = 0.5 * rise
    else:
        by_values = g.value(new.image) - g.value(point.image) - tree.dot(slope, move)
        is_lost = by_values <= 64 * eps * jnp.abs(g.value(point.image))
        rise = jnp.where(is_lost, rise, by_values)
    is_below = (2 * step * rise <= moved) | (moved <= (8 * eps) ** 2 * tree.squared_norm(point.x))
    return is_below & is_inside(g, new.image) if may_end(g) else is_below
