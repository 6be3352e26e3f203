"""Derivatives of a solution from its optimality conditions: −A* y ∈ ∂f(x) and y ∈ ∂g(A x)."""

from collections.abc import Callable
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PyTree

from jaxnn._support import rules, tree
from jaxnn.core.adjoints import sensitivity
from jaxnn.core.adjoints.settings import Settings
from jaxnn.core.batching import is_spectral
from jaxnn.formulation import Problem, scales
from jaxnn.formulation.forms import Pair
from jaxnn.formulation.scales import Weights
from jaxnn.functions import Function


def _mismatch(function: Function, point: PyTree, slope: PyTree, weight: Array) -> PyTree:
    """Zero exactly when `slope` is a subgradient at `point`."""
    if function.traits.smooth:
        return tree.sub(slope, function.grad(point))
    return tree.sub(slope, function.conjugate_prox(tree.axpy(weight, point, slope), weight))


def _conditions(problem: Problem, pair: Pair, weights: Weights) -> Pair:
    f, g, A, (x, y) = problem.f, problem.g, problem.A, pair
    return _mismatch(f, x, tree.neg(A.adjoint(y)), weights.f), _mismatch(g, A(x), y, weights.g)


def _weights(problem: Problem, x: PyTree) -> Weights:
    """The scales of curvature at the solution x, where those of the data would mislead.

    A robust loss is flat far from its data, where `scales` may have looked. Where no term is smooth
    they follow the size of the data, in which an offset must not count: it makes one singular value
    large, but the curvature comes from the others.
    """
    f, weights = problem.f, scales.weights(problem)
    if f.traits.smooth and not (f.traits.quadratic or problem.g.traits.smooth):
        return tree.scale(jnp.fmax(scales.curvature(f, x) / weights.f, 1), weights)
    if f.traits.smooth or problem.g.traits.smooth or not is_spectral(problem):
        return weights
    point = scales.typical_point(problem)

    def centred(leaf: Array) -> Array:
        return jnp.where(leaf == 0, 0, leaf - jnp.mean(leaf, where=leaf != 0))

    excess = tree.ratio(tree.norm(point), tree.norm(jax.tree.map(centred, point)), 1)
    return tree.scale(jnp.where(excess < tree.eps(point) ** -0.6, excess, 1), weights)


def _tied(parts: list) -> list:
    """The same values, each depending on all. JAX's linear solve cannot take a partial tangent."""
    tie = 0 * tree.total(parts)
    return jax.tree.map(lambda leaf: leaf + tie, parts)


@rules.filter_custom_jvp
def solution(problem: Problem, pair: Pair, settings: Settings) -> Pair:
    """The solution (x, dual) as a function of the problem."""
    return pair


@solution.def_jvp
@tree.full_precision()
def _solution_jvp(primals: tuple, tangents: tuple) -> tuple[Pair, Pair]:
    problem, found, settings = primals
    # Calling itself is what lets this rule be differentiated again.
    pair = solution(problem, found, settings)
    if not jax.tree.leaves(tangents[0]):
        return pair, tree.zeros_like(pair)
    fixed = tree.stop_gradient(problem)
    weights = _weights(fixed, tree.stop_gradient(found[0]))
    _, change = eqx.filter_jvp(lambda p: _conditions(p, pair, weights), (problem,), tangents[:1])
    or_zero = lambda like, leaf: jnp.zeros_like(like) if leaf is None else leaf
    change = jax.tree.map(or_zero, pair, change)
    rhs, restore = tree.as_real(tree.neg(change))

    def on_reals(function: Callable[[Pair], Pair]) -> Callable[[list], list]:
        return lambda parts: tree.as_real(function(restore(parts)))[0]

    def linearised(d_pair: Pair) -> Pair:
        return jax.jvp(lambda pair: _conditions(problem, pair, weights), (pair,), (d_pair,))[1]

    forward = on_reals(partial(sensitivity.forward, fixed, found, weights, settings))
    backward = on_reals(partial(sensitivity.backward, fixed, found, weights, settings))
    d_pair = lax.custom_linear_solve(
        lambda parts: _tied(on_reals(linearised)(_tied(parts))),
        _tied(rhs),
        lambda _, b: forward(b),
        lambda _, b: backward(b),
    )
    return pair, restore(_tied(d_pair))


def _envelope(function: Function, point: PyTree, slope: PyTree, weight: Array) -> Array:
    """A smooth stand-in that changes as the function does, also for a constraint that moves."""
    if function.traits.smooth:
        return function.value(point)
    shifted = tree.axpy(1 / weight, slope, point)
    nearest = function.prox(shifted, 1 / weight)
    return function.value(nearest) + 0.5 * weight * tree.squared_norm(tree.sub(shifted, nearest))


@rules.filter_custom_jvp
def objective(solved: tuple[Problem, PyTree, PyTree], value: Array, converged: Array) -> Array:
    """The optimal value. Its first derivative is the Lagrangian's, and needs no linear solve."""
    return value


@objective.def_jvp
@tree.full_precision()
def _objective_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    (problem, x, y), value, converged = primals
    weights = scales.weights(tree.stop_gradient(problem))
    slope = tree.neg(problem.A.adjoint(y))

    def lagrangian(moved: Problem) -> Array:
        return _envelope(moved.f, x, slope, weights.f) + _envelope(
            moved.g, moved.A(x), y, weights.g
        )

    d_problem, d_value = tangents[0][0], None
    if jax.tree.leaves(d_problem):
        _, d_value = eqx.filter_jvp(lagrangian, (problem,), (d_problem,))
    d_value = jnp.zeros_like(value) if d_value is None else d_value
    return objective(*primals), d_value * jnp.where(converged, 1, jnp.nan).astype(value.dtype)
