"""Minimise a smooth, strongly convex function by Newton's method and conjugate gradients."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jax.tree_util import Partial
from jaxtyping import Array, PyTree

from jaxnn._support import tree
from jaxnn._support.closures import hoist
from jaxnn._support.control import first_accepted
from jaxnn._support.rules import root
from jaxnn.linalg.krylov import LinearMap, conjugate_gradients, symmetric_solve

# The edge of a domain shortens many steps.
_MAX_STEPS = 500
_MAX_CG_STEPS = 500


def _guesses(x: Array) -> list[Array]:
    """Points in the usual domains: an orthant, the unit cube, a ball about zero."""
    margin, ones = 0.01 * jnp.mean(jnp.abs(x)), jnp.ones_like(x)
    orthants = [jnp.maximum(x, margin), jnp.minimum(x, -margin)]
    return [*orthants, jnp.clip(x, 0.01, 0.99), 0 * ones, ones / (len(x) + 1), -ones]


def _first_finite(value: Callable[[Array], Array], points: list[Array]) -> Array:
    """The first point with a finite value and gradient, or NaN."""
    stack = jnp.stack([*points, jnp.full_like(points[0], jnp.nan)])

    def is_outside(index: Array) -> Array:
        height, gradient = jax.value_and_grad(value)(stack[index])
        return (index < len(points)) & ~jnp.isfinite(height + tree.squared_norm(gradient))

    return stack[first_accepted(is_outside, lambda index: index + 1, jnp.asarray(0))]


def minimise(function: Callable[[PyTree], Array], start: PyTree, inside: PyTree = None) -> PyTree:
    """The minimiser, or NaN if it was not reached. It has derivatives in closed-over values.

    If the function is not finite at `start`, the search begins at `inside`, or else at a guess.
    """
    first, unravel = tree.ravel(start)
    value = hoist(lambda vector: function(unravel(vector)), first, always=True)
    points = [first, *([] if inside is None else [tree.ravel(inside)[0]]), *_guesses(first)]
    x = _descend(*tree.stop_gradient((value, points)))
    return unravel(root(Partial(_gradient, value), x, _tangent_solve))


def _gradient(value: Callable[[Array], Array], x: Array) -> Array:
    return jax.grad(value)(x)


def _tangent_solve(hessian: LinearMap, rhs: Array) -> Array:
    return symmetric_solve(hessian, rhs, partial(_invert, hessian))


def _invert(hessian: LinearMap, rhs: Array) -> Array:
    # At unit length, since beside a barrier the products would overflow.
    size = tree.norm(rhs)
    unit = tree.ratio(rhs, size)
    target = tree.eps(rhs) ** 0.8 * tree.norm(unit)
    return size * conjugate_gradients(hessian, unit, target, _MAX_CG_STEPS).x


def _descend(value: Callable[[Array], Array], points: list[Array]) -> Array:
    eps = tree.eps(points)

    def improve(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        x, _, steps = carry
        (height, gradient), linearised = jax.linearize(jax.value_and_grad(value), x)
        direction = _invert(lambda vector: linearised(vector)[1], -gradient)
        slope, rounding = tree.dot(gradient, direction), 8 * eps * jnp.abs(height)

        def is_too_long(length: Array) -> Array:
            allowed = height + 1e-4 * length * slope + rounding
            reached, onward = jax.jvp(value, (x + length * direction,), (direction,))
            # Still going downhill proves a decrease that rounding in the value may hide.
            is_lower = (reached <= allowed) | ((onward <= 0) & jnp.isfinite(reached))
            return ~is_lower & (length > eps)

        length = first_accepted(is_too_long, lambda length: length / 2, jnp.ones_like(height))
        new = x + length * direction
        # Beside a barrier, Newton's steps are short even though there is far to go.
        is_level = jax.jvp(value, (new,), (direction,))[1] >= 0.25 * slope
        is_settled = is_level | jnp.all(jnp.abs(direction) <= eps**0.6 * jnp.abs(x))
        is_short = tree.norm(direction) <= eps**0.6 * tree.norm(x)
        is_done = (is_short & is_settled) | (-slope <= eps**0.5 * rounding)
        is_stuck = jnp.all(direction == 0) & (tree.norm(gradient) > 0)
        return jnp.where(is_stuck, jnp.nan, new), is_done, steps + 1

    start = (_first_finite(value, points), jnp.asarray(False), jnp.asarray(0))
    unfinished = lambda c: ~c[1] & (c[2] < _MAX_STEPS) & jnp.all(jnp.isfinite(c[0]))
    x, is_done, _steps = lax.while_loop(unfinished, improve, start)
    return jnp.where(is_done, x, jnp.nan)
