"""The derivative of a fixed point of a map on vectors: implicit, or through the steps."""

from collections.abc import Callable
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.sparse.linalg import gmres
from jax.tree_util import Partial
from jaxtyping import Array

from jaxnn._support import tree
from jaxnn._support.closures import hoist
from jaxnn._support.rules import root
from jaxnn.core.adjoints.settings import Settings, checked

VectorMap = Callable[[Array], Array]

_RESTART = 40
# The relative residual that a linear solve may have under the Jacobian of a later iterate.
_MOST_DRIFT = 0.1

NOT_ISOLATED = (
    "The fixed point has no implicit derivative: it is not isolated, so that it depends on the "
    "start, or it is not found closely enough to tell. Pass `adjoint=jaxnn.Unrolled()`, or tighten "
    "`tol`, or raise `Implicit(max_steps=...)`."
)


def implicit(step: VectorMap, first: Array, x: Array, steps: Array, settings: Settings) -> Array:
    """x, differentiated as the root of step(x) − x."""
    # The start has no effect on an isolated point. This makes that claim pass the same checks.
    move = hoist(lambda x: step(x) - x + 0 * first, x, always=True)
    tangent_solve = Partial(_tangent_solve, tree.stop_gradient(move), x, steps, settings)
    return root(move, x, tangent_solve)


def _tangent_solve(
    move: VectorMap, x: Array, steps: Array, settings: Settings, matvec: VectorMap, rhs: Array
) -> Array:
    """Where the fixed points form a continuum, J − I is singular, and leaves open how x moves.

    A cotangent that this would affect makes its system inconsistent, which shows. A tangent never
    does, so forward mode also tries a generic right-hand side.
    """

    def invert(is_transposed: bool, matvec: VectorMap, rhs: Array) -> Array:
        # Just off a continuum J − I is regular, but only by as much as the iterate is off.
        later = lax.fori_loop(0, steps // 2 + 2, lambda _, x: x + move(x), x)
        pull = lambda z: jax.vjp(move, later)[1](z)[0]
        push = lambda z: jax.jvp(move, (later,), (z,))[1]

        def attempt(unit: Array) -> tuple[Array, Array, Array]:
            z = _gmres(matvec, unit, settings)
            # A z so long that J z − z is all rounding can seem to solve a singular system.
            error = tree.norm(matvec(z) - unit) + tree.eps(z) * tree.norm(z)
            drift = tree.norm((pull if is_transposed else push)(z) - unit)
            return z, error, (error <= settings.acceptable) & (drift <= _MOST_DRIFT)

        length = tree.norm(rhs)
        z, error, is_valid = attempt(tree.ratio(rhs, length))
        is_valid |= ~jnp.isfinite(length)
        if not is_transposed:
            probe = tree.probe(x)
            is_valid &= attempt(probe / tree.norm(probe))[2]
        is_valid |= ~settings.converged
        if settings.throw:
            is_valid, error = eqx.error_if((is_valid, error), ~is_valid, NOT_ISOLATED)
        return jnp.where(is_valid, checked(length * z, error, length, settings), jnp.nan)

    return lax.custom_linear_solve(matvec, rhs, partial(invert, False), partial(invert, True))


def _gmres(matvec: VectorMap, unit: Array, settings: Settings) -> Array:
    restart = min(_RESTART, len(unit))
    rounds = max(settings.max_steps // restart, 1)
    tol = 0.01 * settings.tol
    return gmres(
        matvec, unit, tol=tol, restart=restart, maxiter=rounds, solve_method="incremental"
    )[0]


def steps_for_derivative(step: VectorMap, first: Array, tol: Array, max_steps: int) -> Array:
    """How many steps a generic tangent takes to settle. From a good start, x takes far fewer."""
    probe = tree.probe(first)
    target = jnp.maximum(tol, tree.eps(first) ** 0.7) * tree.norm(probe)

    def advance(carry: tuple) -> tuple:
        x, tangent, _, steps = carry
        x, image = jax.jvp(step, (x,), (tangent,))
        return x, image, tree.norm(image - tangent), steps + 1

    start = (first, probe, tree.scalar_like(jnp.inf, first), jnp.zeros((), jnp.int32))
    unfinished = lambda carry: (carry[2] > target) & (carry[3] < max_steps)
    return lax.while_loop(unfinished, advance, start)[3]
