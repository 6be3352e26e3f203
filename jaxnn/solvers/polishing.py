"""A Newton step for a smooth loss of A x, where first-order steps crawl or drown in rounding.

With g replaced by its quadratic model about A x, whose Hessian is D, and B = √D A, it takes one
proximal-point step of length σ:

    minimise over d    f(x + d) + ⟨A* ∇g, d⟩ + ½‖B d‖² + ‖d‖² / (2σ).

The dual of this is smooth in w = B d, and is minimised by a semismooth Newton method (Li, Sun and
Toh, 2018), in which P is the Jacobian of the prox:

    d(w) = prox_σf(x − σ (A* ∇g + B* w)) − x,    (I + σ B P B*) Δw = B d(w) − w.

The dual ∇g + √D w is not limited by the rounding of x, as ∇g(A x) is.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PyTree

from jaxnn.linalg import tree
from jaxnn.linalg.krylov import conjugate_gradients
from jaxnn.operators.rescaled import has_entries, times
from jaxnn.problem import Problem

# σ, in units of the inverse curvature of a column.
FIRST_REACH = 1e3
_GROWTH = 20.0
_MAX_NEWTON_STEPS = 12
_MAX_CG_STEPS = 300
_MAX_HALVINGS = 40


class Polished(NamedTuple):
    x: PyTree
    dual: PyTree
    reach: Array
    """For the next step."""
    work: Array
    """Products with A and its adjoint."""


def applies(problem: Problem) -> bool:
    f, g = problem.f.traits, problem.g.traits
    is_certified = f.closed_conjugate and g.closed_conjugate
    return g.smooth and g.separable and is_certified and has_entries(problem.A)


class _Inner(NamedTuple):
    w: PyTree
    pulled: PyTree
    """A* of the dual."""
    point: PyTree
    error: Array
    is_solved: Array
    steps: Array
    work: Array


def polish(problem: Problem, x: PyTree, dual: PyTree, reach: Array, gain: Array) -> Polished:
    """A better x, or the same one, and a dual for it. `gain` is the typical ‖A x‖ / ‖x‖."""
    f, g, A, eps = problem.f, problem.g, problem.A, tree.eps(x)
    image = A(x)
    slope, bend = jax.jvp(g.grad, (image,), (jax.tree.map(jnp.ones_like, image),))
    root = jax.tree.map(lambda leaf: jnp.sqrt(jnp.abs(leaf)), bend)
    B, adjoint = lambda d: times(root, A(d)), lambda w: A.adjoint(times(root, w))
    pulled = A.adjoint(slope)
    unit = _unit(problem, gain)
    # The prox rounds x − σ pulled, which must not swamp x.
    on_support = jax.tree.map(lambda p, q: jnp.where(p != 0, q, 0), x, pulled)
    longest = tree.ratio(eps**-0.4 * tree.norm(x), unit * tree.norm(on_support), jnp.inf)
    reach = jnp.minimum(reach, jnp.clip(longest, 100, 0.01 / eps))
    step = reach * unit
    prox_at = lambda pulled: f.prox(tree.axpy(-step, pulled, x), step)

    def improve(state: _Inner) -> _Inner:
        point, jacobian = jax.linearize(
            lambda v: f.prox(v, step), tree.axpy(-step, state.pulled, x)
        )
        residual = tree.sub(B(tree.sub(point, x)), state.w)
        matvec = lambda w: tree.axpy(step, B(jacobian(adjoint(w))), w)
        target = jnp.maximum(eps**0.5, 0.01 / reach) * tree.norm(residual)
        found = conjugate_gradients(matvec, residual, target, _MAX_CG_STEPS)
        turn = adjoint(found.x)

        def overshoots(carry: tuple[Array, Array]) -> Array:
            length, halvings = carry
            move = tree.sub(prox_at(tree.axpy(length, turn, state.pulled)), x)
            rise = tree.dot(found.x, tree.axpy(length, found.x, state.w)) - tree.dot(turn, move)
            return (rise > 0.3 * tree.dot(found.x, residual)) & (halvings < _MAX_HALVINGS)

        full = (tree.scalar_like(1, x), jnp.zeros((), jnp.int32))
        length = lax.while_loop(overshoots, lambda c: (0.6 * c[0], c[1] + 1), full)[0]
        w, pulled = tree.axpy(length, found.x, state.w), tree.axpy(length, turn, state.pulled)
        point = prox_at(pulled)
        move = tree.sub(point, x)
        error = tree.norm(tree.sub(moved := B(move), w))
        gained = jnp.sqrt(tree.squared_norm(moved) + tree.squared_norm(move) / step)
        noise = 4 * eps * (tree.norm(x) + step * tree.norm(on_support)) / jnp.sqrt(unit)
        is_solved = error <= 0.1 * gained + noise
        work = state.work + found.steps + 3
        return _Inner(w, pulled, point, error, is_solved, state.steps + 1, work)

    zero, far = jnp.zeros((), jnp.int32), tree.scalar_like(jnp.inf, x)
    start = _Inner(tree.zeros_like(image), pulled, x, far, jnp.asarray(False), zero, zero)
    end = lax.while_loop(lambda s: ~s.is_solved & (s.steps < _MAX_NEWTON_STEPS), improve, start)

    move = tree.sub(end.point, x)
    before, moved = f.value(x) + g.value(image), A(move)
    allowed = before + 4 * eps * (jnp.abs(before) + tree.norm(times(slope, image)))

    def is_worse(length: Array) -> Array:
        value = f.value(tree.axpy(length, move, x)) + g.value(tree.axpy(length, moved, image))
        return ~(value <= allowed) & (length > 0)

    shorten = lambda length: jnp.where(length > 1e-2, 0.5 * length, 0)
    length = lax.while_loop(is_worse, shorten, tree.scalar_like(1, x))
    new = tree.where(length == 1, end.point, f.project(tree.axpy(length, move, x)))
    better = g.conjugate_project(tree.add(slope, times(root, end.w)))
    is_easy = end.steps <= _MAX_NEWTON_STEPS // 2
    reach *= jnp.where(end.is_solved, jnp.where(is_easy, _GROWTH, 3.0), 0.2)
    return Polished(
        tree.where(length > 0, new, x),
        tree.where(end.is_solved, better, dual),
        jnp.maximum(reach, 10),
        end.work,
    )


def _unit(problem: Problem, gain: Array) -> Array:
    bound = problem.g.lipschitz()
    return tree.ratio(1.0, gain**2 * tree.scalar_like(1.0 if bound is None else bound, gain), 1.0)
