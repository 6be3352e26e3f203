"""argmax_x ⟨x, y⟩ − f(x), for a function whose conjugate has no formula."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PyTree

from jaxnn._support import rules, tree
from jaxnn.linalg.krylov import conjugate_gradients, symmetric_solve

_MAX_CG_STEPS = 500


@rules.filter_custom_jvp
def maximiser(function: Any, y: PyTree) -> tuple[PyTree, Array]:
    """The point, by proximal steps that grow, and the last step: zero if it was not reached."""
    eps = tree.eps(y)

    def advance(carry: tuple) -> tuple:
        x, step, size, _ = carry
        new = function.prox(tree.axpy(step, y, x), step)
        mismatch = tree.norm(tree.sub(new, x)) / step
        size = jnp.where(size > 0, size, mismatch)
        return new, 4 * step, size, mismatch <= eps**0.6 * size

    start = (tree.zeros_like(y), tree.scalar_like(1, y), tree.norm(y), jnp.asarray(False))
    # The limit lets a y that is only rounding error still carry x across the domain.
    unfinished = lambda c: ~c[3] & (c[1] < eps**-2.5) & jnp.isfinite(tree.norm(c[0]))
    x, step, _, is_reached = lax.while_loop(unfinished, advance, start)
    return x, jnp.where(is_reached, step / 4, 0)


@maximiser.def_jvp
def _maximiser_jvp(primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    """Differentiate x = prox(x + step y)."""
    x, step = maximiser(*primals)
    advance = lambda x, function, y: function.prox(tree.axpy(step, y, x), step)
    _, push = eqx.filter_jvp(lambda *given: advance(x, *given), primals, tangents)
    push = jax.tree.map(lambda own, d: jnp.zeros_like(own) if d is None else d, x, push)
    matvec = lambda v: tree.sub(v, jax.jvp(lambda x: advance(x, *primals), (x,), (v,))[1])

    def invert(rhs: PyTree) -> PyTree:
        target = tree.eps(x) ** 0.8 * tree.norm(rhs)
        return conjugate_gradients(matvec, rhs, target, _MAX_CG_STEPS).x

    return (x, step), (symmetric_solve(matvec, push, invert), jnp.zeros_like(step))
