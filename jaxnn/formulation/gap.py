"""How far a primal-dual pair is from optimal.

For any x and y, f(x) + g(A x) ≥ optimum ≥ −f*(−A* y) − g*(y). Where a term is infinite, it is
taken at the nearest point of its domain, and the distance to that point is charged to the gap.
Before a solve ends, y is moved into the dual's domain, which turns the estimate into a bound.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PyTree

from jaxnn._support import tree
from jaxnn._support.control import when
from jaxnn.formulation import imbalance, repair, scales
from jaxnn.formulation.definition import Problem
from jaxnn.formulation.forms import Pair
from jaxnn.formulation.restoration import dual as restoration_dual
from jaxnn.formulation.restoration import terms as restoration
from jaxnn.functions import Function
from jaxnn.operators.rescaled import has_entries

# How far x may be from where rounding alone would leave it, in units of the last place.
_NUDGE = 16
# The next attempt at a certificate aims a little below `tol`, since a near miss means another.
_MARGIN, _MOST_CAUTION = 1.2, 8


class Measure(NamedTuple):
    objective: Array
    gap: Array
    primal_residual: Array
    dual_residual: Array
    rounding: Array
    """The part of the gap that stands for the error of computing it."""
    caution: Array
    """How far a costly certificate has proved to lie above its forecast, as a factor."""


class Units(NamedTuple):
    """What residuals are relative to where the solution itself is zero."""

    gain: Array
    primal: Array
    dual: Array


def units(problem: Problem) -> Units:
    f, g, A, start = problem.f, problem.g, problem.A, problem.start
    slope = tree.scalar_like(0, start)
    if f.traits.smooth:
        slope += tree.norm(f.grad(start))
    if g.traits.smooth:
        slope += tree.norm(A.adjoint(g.grad(A(start))))
    return Units(scales.gain(A, start), tree.norm(scales.typical_point(problem)), slope)


class Stage(NamedTuple):
    """How far the solve has come, which decides how much a measure may cost."""

    certify: Array
    """Otherwise a gap above `tol` may be a low estimate."""
    is_late: Array
    """An optimum of zero is then looked for, since any other has a gap far below one by now."""
    caution: tree.Scalar = 1.0
    is_slow: Array | bool = True
    """The bound is then tighter. Earlier, that would end a solve before the entries that no data
    fit have settled, since they count for little in the objective."""


def measure(
    problem: Problem, units: Units, pair: Pair, tol: Array, stage: Stage, unrounded: PyTree = None
) -> Measure:
    """Judge x in the domain of f and y in that of g*.

    `unrounded` is x before an offset rounded it, which alone can attain an optimum of zero.
    """
    (x, y), (certify, is_late, caution, is_slow) = pair, stage
    f, g, A = problem.f, problem.g, problem.A
    known = tree.scalar_like(caution, x)
    has_bound = f.traits.closed_conjugate and g.traits.closed_conjugate
    objective, violation = objective_near(problem, x)
    x_size = jnp.maximum(tree.norm(x), units.primal)
    primal_residual = _relative(violation, units.gain * x_size)

    if not has_bound:
        units = units._replace(dual=_local_slope(problem, units, x, objective, x_size, tol))

    def unbalanced(y: PyTree, into_domain: Callable[[PyTree], PyTree]) -> tuple:
        """By how much the slopes of f and g fail to cancel, the y in that, and both conjugates."""
        y, g_conjugate = _conjugate_near(g, A(x), y, units.gain * x_size, units.dual / units.gain)
        wanted = tree.neg(A.adjoint(y))
        slope = into_domain(wanted) if f.traits.closed_conjugate else wanted
        slope, f_conjugate = _conjugate_near(f, x, slope, x_size, units.dual)
        return tree.sub(wanted, slope), y, f_conjugate, g_conjugate

    def judge(y: PyTree, into_domain: Callable[[PyTree], PyTree], charge_excess: bool) -> Measure:
        excess, y, f_conjugate, g_conjugate = unbalanced(y, into_domain)
        bound = -f_conjugate - g_conjugate - tree.dot(x, excess)
        dual_size = jnp.maximum(units.gain * tree.norm(y), units.dual)
        dual_residual = _relative(tree.norm(excess), dual_size)
        # The entries of A x are rounded independently, and y weighs them.
        noise = units.gain * tree.norm(x) * tree.norm(y) * tree.size(y) ** -0.5
        rounding = tree.eps(x) * (noise + jnp.abs(f_conjugate) + jnp.abs(g_conjugate))
        error = jnp.abs(objective - bound) + tree.norm(y) * violation + rounding
        if charge_excess:
            error += tree.total(jax.tree.map(lambda p, q: jnp.abs(p * q), x, excess))
        size = jnp.minimum(jnp.abs(objective), jnp.abs(bound))
        if not has_bound:
            # The optimum may be zero, and nothing can show that it is.
            floor = x_size * dual_size
            if f.traits.closed_conjugate and f.traits.strongly_convex:
                # But here the bound holds, and an offset in x must not loosen it.
                may_be_zero = (is_late | certify) & (error > 0.5 * jnp.abs(objective))
                floor = jnp.where(may_be_zero, floor, jnp.fmin(4 * rounding / tol, floor))
            size = jnp.maximum(size, floor)
        gap = jnp.maximum(_relative(error, size), primal_residual)
        gap = jnp.maximum(gap, dual_residual) if charge_excess else gap
        rounding = _relative(rounding, size)
        return Measure(objective, gap, primal_residual, dual_residual, rounding, known)

    def in_even_units(estimate: Measure) -> Measure:
        excess = unbalanced(y, f.conjugate_project)[0]
        residual = imbalance.residual(problem, x, excess, tol)
        return estimate._replace(gap=jnp.fmax(estimate.gap, residual))

    if not has_bound:
        result = judge(y, f.conjugate_project, charge_excess=True)
        is_in_doubt = imbalance.may_mislead(problem)
        return when(result.gap <= tol, in_even_units, result) if is_in_doubt else result

    rough = f._rough(x)
    # A projection through a Gram matrix can miss the domain of g* by the root of the precision.
    is_fine = tol < 30 * tree.eps(x) ** 0.5
    if (threshold := g._spectral_threshold()) is not None and threshold.ignored is not None:
        # The ignored part of A x leaves its rounding in y, which the bound multiplies by it again.
        y = when(is_fine | is_slow, g._off_flat, y)

    def with_feasible_dual(estimate: Measure) -> Measure:
        if restoration.applies(problem):
            moved, slope = restoration_dual.feasible(problem, x, y, tol)
            gap = judge(moved, lambda _: slope, charge_excess=True).gap
            learnt = jnp.clip(_MARGIN * known * tree.ratio(gap, estimate.gap), 1, _MOST_CAUTION)
            return estimate._replace(gap=gap, caution=learnt)
        size = units.gain * tree.norm(y)
        negligible = 0.01 * tol * jnp.minimum(size, tree.ratio(jnp.abs(objective), x_size))
        # Nearly parallel columns can hide a large error behind a small residual.
        negligible = 0 * size if has_entries(A) else negligible
        negligible = jnp.maximum(negligible, tree.eps(y) * size)
        moved, project = repair.feasible(
            problem, x, y, negligible, units.gain * x_size, rough is f, is_fine, is_slow
        )
        return estimate._replace(gap=judge(moved, project, charge_excess=True).gap)

    def with_zero_dual(estimate: Measure) -> Measure:
        point = x if unrounded is None else unrounded
        gap = jnp.maximum(_gap_to_infimum(problem, point, objective), primal_residual)
        return estimate._replace(gap=jnp.where(gap < estimate.gap, gap, estimate.gap))

    if restoration.applies(problem):
        result = judge(y, restoration_dual.slope_near(problem, x), charge_excess=False)
        loss = _relative(restoration_dual.expected_loss(problem, x, y), jnp.abs(objective))
        result = result._replace(gap=result.gap + known * loss)
    else:
        result = judge(y, rough.conjugate_project, charge_excess=False)
    may_be_outside = (result.dual_residual != 0) | (rough is not f) | is_fine
    is_due = (result.gap <= tol) | certify
    if threshold is not None:
        # The estimate may be only the rounding that a large singular value leaves in y.
        is_due |= is_slow & (result.gap * threshold.level <= tree.eps(x) * units.gain * x_size)
    result = when(may_be_outside & is_due, with_feasible_dual, result)
    may_be_zero = is_late | certify | (objective == 0) | (tree.squared_norm(y) == 0)
    return when((result.gap > 0.5) & may_be_zero, with_zero_dual, result)


def _local_slope(
    problem: Problem, units: Units, x: PyTree, objective: Array, x_size: Array, tol: Array
) -> Array:
    """The unit of slope at x. At the start, it may be that of an offset or of a domain's edge.

    A slope of √(2 × curvature × objective) would let the objective fall to zero.
    """
    f, g, bend = problem.f, problem.g, tree.scalar_like(0, x)
    if f.traits.smooth:
        bend += scales.curvature(f, x)
    if g.traits.smooth:
        bend += units.gain**2 * scales.curvature(g, problem.A(x))
    rounding = tree.ratio(16 * tree.eps(x) * bend * x_size, tol)
    local = jnp.maximum(jnp.sqrt(2 * bend * jnp.abs(objective)), rounding)
    return jnp.where(local > 0, jnp.minimum(local, units.dual), units.dual)


def _relative(error: Array, size: Array) -> Array:
    return jnp.where(error == 0, 0, error / size)


def objective_near(problem: Problem, x: PyTree) -> tuple[Array, Array]:
    """The objective with A x moved into the domain of g, and the length of that move."""
    image = problem.A(x)
    if (nearest := problem.g.project(image)) is image:
        return problem.f.value(x) + problem.g.value(image), tree.scalar_like(0, x)
    return problem.f.value(x) + problem.g.value(nearest), tree.norm(tree.sub(image, nearest))


def _conjugate_near(
    function: Function, point: PyTree, slope: PyTree, point_size: Array, slope_size: Array
) -> tuple[PyTree, Array]:
    """A slope near the given one at which the conjugate is known, and the conjugate there."""
    if function.traits.closed_conjugate:
        return slope, function.conjugate_value(slope)
    if function.traits.smooth:
        slope = function.grad(point)
    else:
        step = tree.ratio(point_size, jnp.maximum(tree.norm(slope), slope_size))
        step = jnp.where(step > 0, step, 1)
        shifted = tree.axpy(step, slope, point)
        point = function.prox(shifted, step)
        slope = tree.scale(1 / step, tree.sub(shifted, point))
    return slope, tree.dot(point, slope) - function.value(point)


def _gap_to_infimum(problem: Problem, x: PyTree, objective: Array) -> Array:
    """The gap for y = 0, whose bound is inf f + inf g.

    That bound is often zero, where a relative gap has no meaning. So x counts as optimal once each
    term is as near its own infimum as the rounding of x allows. If x = 0 attains the bound, which
    leaves x no scale, the objective at the start lends one.
    """
    f, g, A = problem.f, problem.g, problem.A
    eps = tree.eps(x)
    zero, image_zero = tree.zeros_like(x), tree.zeros_like(A(x))
    outside = tree.norm((f.conjugate_project(zero), g.conjugate_project(image_zero))) > 0
    infima = -jnp.stack([f.conjugate_value(zero), g.conjugate_value(image_zero)])
    nudged = jax.tree.map(lambda leaf, noise: leaf * (1 + _NUDGE * eps * noise), x, tree.probe(x))

    def heights(point: PyTree) -> Array:
        point = f.project(point)
        return jnp.abs(jnp.stack([f.value(point), g.value(g.project(A(point)))]) - infima)

    points = jax.tree.map(lambda *leaves: jnp.stack(leaves), x, nudged, zero, problem.start)
    at_x, at_nudged, at_zero, at_start = lax.map(heights, points)
    is_rounding = jnp.all(at_x <= 0.5 * at_nudged)
    is_rounding |= (jnp.sum(at_zero) == 0) & (jnp.sum(at_x) <= 16 * eps * jnp.sum(at_start))
    bound = jnp.sum(infima)
    gap = jnp.where(is_rounding, 0, _relative(jnp.abs(objective - bound), jnp.abs(bound)))
    return jnp.where(outside, jnp.inf, gap)
