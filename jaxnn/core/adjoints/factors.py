"""Derivatives of a completed matrix, from the gradient in its factors being zero.

The Hessian there is singular, since rotating both factors changes nothing. So the columns out of
use are held at zero, rotations of the rest are given a curvature, and the change that is found is
then rotated so that the columns stay singular vectors.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxnn._support import rules, sharing, tree
from jaxnn._support.tree import matmul
from jaxnn.core.adjoints.settings import Settings, checked
from jaxnn.linalg.krylov import LinearMap, conjugate_gradients
from jaxnn.solvers._completion.model import Model, Point


def _free_part(model: Model, point: Point, change: Point) -> Point:
    """Without the columns that are out of use, or hold ones."""
    is_used = jnp.any(model.factors(point)[0] != 0, axis=0)
    is_used = jnp.pad(is_used, (0, point[0].shape[1] - model.rank), constant_values=True)[None]
    keep = lambda penalty, side: jnp.where(is_used & (penalty > 0), side, 0)
    return jax.tree.map(keep, model.penalties, change)


def _overlaps(model: Model, point: Point, change: Point) -> tuple[Array, Array]:
    """Lᵀ dL + Rᵀ dR, and the diagonal of Lᵀ L + Rᵀ R, which is all there is of it."""
    (left, right), (d_left, d_right) = model.factors(point), model.factors(change)
    sizes = jnp.sum(left**2, axis=0) + jnp.sum(right**2, axis=0)
    return matmul(left.T, d_left) + matmul(right.T, d_right), sizes


def _rotated(model: Model, point: Point, spin: Array) -> Point:
    spin = jnp.pad(spin, ((0, 0), (0, point[0].shape[1] - model.rank)))
    left, right = model.factors(point)
    return matmul(left, spin), matmul(right, spin)


def _hessian(model: Model, point: Point) -> LinearMap:
    slopes = model.weights * model.errors(point)

    def product(given: Point) -> Point:
        change = _free_part(model, point, given)
        moved = model.weights * model.pattern.sample_change(point, change)
        image = tree.add(model.pull(moved, point), model.pull(slopes, change))
        overlaps, sizes = _overlaps(model, point, change)
        spin = tree.ratio(overlaps - overlaps.T, sizes[None] + sizes[:, None])
        image = tree.axpy(model.mu, _rotated(model, point, spin), image)
        image = _free_part(model, point, tree.add(image, model.penalised(change)))
        return tree.add(image, tree.sub(given, change))

    return product


def _solve(model: Model, point: Point, settings: Settings, rhs: Point) -> Point:
    def iterate(given: tuple[Model, Point, Settings, Point]) -> tuple[Point, Array, Array]:
        model, point, settings, rhs = given
        roots = jax.tree.map(jnp.sqrt, model.inverse_curvatures(point))
        scaled = lambda side: jax.tree.map(jnp.multiply, roots, side)
        hessian, free = _hessian(model, point), _free_part(model, point, rhs)
        # In units where the right-hand side has length one, so that nothing under- or overflows.
        largest = tree.largest(jax.tree.map(jnp.abs, free))
        unit = scaled(jax.tree.map(lambda side: tree.ratio(side, largest), free))
        length = tree.norm(unit)
        unit = tree.scale(tree.ratio(1.0, length), unit)
        budget = jnp.where(settings.converged, settings.max_steps, 0)
        matvec = lambda change: scaled(hessian(scaled(change)))
        found = conjugate_gradients(matvec, unit, settings.tol, budget)
        change = tree.scale(largest, tree.scale(length, scaled(found.x)))
        return tree.add(change, tree.sub(rhs, free)), tree.norm(found.residual), largest

    given = (model, point, settings, rhs)
    change, error, largest = sharing.in_turn_under_vmap(iterate, given, lambda *_: False)
    return checked(change, error, largest, settings)


@rules.filter_custom_jvp
def solution(model: Model, point: Point, settings: Settings) -> Point:
    """The solution as a function of the model."""
    return point


@solution.def_jvp
@tree.full_precision()
def _solution_jvp(primals: tuple, tangents: tuple) -> tuple[Point, Point]:
    model, found, settings = primals
    # Calling itself is what lets this rule be differentiated again.
    point = solution(model, found, settings)
    if not jax.tree.leaves(tangents[0]):
        return point, tree.zeros_like(point)
    gradient = lambda model: model.gradient(point, model.errors(point))
    rhs = tree.neg(_free_part(model, point, eqx.filter_jvp(gradient, (model,), tangents[:1])[1]))
    invert = lambda _, rhs: _solve(tree.stop_gradient(model), found, settings, rhs)
    change = lax.custom_linear_solve(_hessian(model, point), rhs, invert, symmetric=True)
    change = _free_part(model, point, change)

    overlaps, sizes = _overlaps(model, point, change)
    spacing, sums = sizes[None] - sizes[:, None], sizes[None] + sizes[:, None]
    # Equal singular values leave their vectors open, and any rotation will do.
    spacing = jnp.where(jnp.abs(spacing) > tree.eps(sizes) ** 0.5 * sums, spacing, 0)
    spin = tree.ratio(overlaps + overlaps.T, spacing)
    return point, tree.add(change, _rotated(model, point, spin))


@rules.filter_custom_jvp
def objective(solved: tuple[Model, Point], value: Array, converged: Array) -> Array:
    """The optimal value. Its first derivative holds the point still, and needs no linear solve."""
    return value


@objective.def_jvp
@tree.full_precision()
def _objective_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    (model, point), value, converged = primals
    d_model, d_value = tangents[0][0], jnp.zeros_like(value)
    if jax.tree.leaves(d_model):
        _, d_value = eqx.filter_jvp(lambda model: model.value(point), (model,), (d_model,))
    return objective(*primals), d_value * jnp.where(converged, 1, jnp.nan).astype(value.dtype)
