"""Minimise a smooth, strongly convex function by Newton's method and conjugate gradients."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PyTree

from jaxnn.linalg import tree
from jaxnn.linalg.krylov import LinearMap, conjugate_gradients, symmetric_solve

_MAX_STEPS = 100
_MAX_CG_STEPS = 500


def minimise(function: Callable[[PyTree], Array], start: PyTree) -> PyTree:
    """The minimiser, or NaN if it was not reached. It has derivatives in closed-over values."""
    first, unravel = tree.ravel(start)
    value, eps = lambda vector: function(unravel(vector)), tree.eps(first)

    def invert(hessian: LinearMap, rhs: Array) -> Array:
        return conjugate_gradients(hessian, rhs, eps**0.8 * tree.norm(rhs), _MAX_CG_STEPS).x

    def improve(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        x, _, steps = carry
        (height, gradient), linearised = jax.linearize(jax.value_and_grad(value), x)
        direction = invert(lambda vector: linearised(vector)[1], -gradient)
        slope, rounding = tree.dot(gradient, direction), 8 * eps * jnp.abs(height)

        def is_too_long(length: Array) -> Array:
            allowed = height + 1e-4 * length * slope + rounding
            reached, onward = jax.jvp(value, (x + length * direction,), (direction,))
            # Still going downhill proves a decrease that rounding in the value may hide.
            is_lower = (reached <= allowed) | ((onward <= 0) & jnp.isfinite(reached))
            return ~is_lower & (length > eps)

        length = lax.while_loop(is_too_long, lambda length: length / 2, jnp.ones_like(height))
        is_done = (tree.norm(direction) <= eps**0.6 * tree.norm(x)) | (
            -slope <= eps**0.5 * rounding
        )
        return x + length * direction, is_done, steps + 1

    def solve(_: LinearMap, x: Array) -> Array:
        start = (x, jnp.asarray(False), jnp.asarray(0))
        x, is_done, _steps = lax.while_loop(lambda c: ~c[1] & (c[2] < _MAX_STEPS), improve, start)
        return jnp.where(is_done, x, jnp.nan)

    tangent_solve = lambda hessian, rhs: symmetric_solve(hessian, rhs, lambda b: invert(hessian, b))
    return unravel(lax.custom_root(jax.grad(value), first, solve, tangent_solve))
