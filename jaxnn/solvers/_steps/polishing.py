"""A Newton step for a smooth loss of A x, where first-order steps crawl or drown in rounding.

g is replaced by its quadratic model about A x, with slope s and Hessian R* R. With
B = R A, one proximal-point step of length σ is

    minimise over d    f(x + d) + ⟨A* s, d⟩ + ½‖B d‖² + ‖d‖² / (2σ).

The dual of this is smooth in w = B d, and is minimised by a semismooth Newton method (Li, Sun and
Toh, 2018), in which P is the Jacobian of the prox:

    d(w) = prox_σf(x − σ (A* s + B* w)) − x,    (I + σ B P B*) Δw = B d(w) − w.

The dual s + R* w is not limited by the rounding of x, as ∇g(A x) is.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PyTree

from jaxnn._support import tree
from jaxnn._support.control import first_accepted
from jaxnn.formulation import Problem
from jaxnn.linalg.krylov import LinearMap, conjugate_gradients
from jaxnn.operators.rescaled import has_entries, times

# σ ‖B‖², for a typical column.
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
    if not (g.smooth and is_certified and has_entries(problem.A)):
        return False
    by_rows = lambda x: problem.g._row_curvatures(problem.A(x))
    return g.separable or tree.shape_of(by_rows, problem.start) is not None


class _Model(NamedTuple):
    slope: PyTree
    root: LinearMap
    root_adjoint: LinearMap
    step: Array
    reach: Array


def _model(problem: Problem, x: PyTree, image: PyTree, reach: Array, gain: Array) -> _Model:
    g, eps = problem.g, tree.eps(x)
    slope, bound = g.grad(image), g.lipschitz()
    unit = tree.ratio(1.0, gain**2 * tree.scalar_like(1.0 if bound is None else bound, x), 1.0)
    # The prox rounds x − σ A* s, which must not swamp x.
    pull = tree.norm(_on_support(x, problem.A.adjoint(slope)))
    longest = tree.ratio(eps**-0.4 * tree.norm(x), unit * pull, jnp.inf)
    reach = jnp.minimum(reach, jnp.clip(longest, 100, 0.01 / eps))
    return _Model(slope, *g._hessian_root(image), reach * unit, reach)


def _on_support(x: PyTree, slope: PyTree) -> PyTree:
    return jax.tree.map(lambda p, q: jnp.where(p != 0, q, 0), x, slope)


class _Inner(NamedTuple):
    w: PyTree
    pulled: PyTree
    """A* of the dual."""
    point: PyTree
    is_solved: Array
    steps: Array
    work: Array


def _minimise(problem: Problem, x: PyTree, model: _Model) -> _Inner:
    f, A, eps, step = problem.f, problem.A, tree.eps(x), model.step
    B, adjoint = lambda d: model.root(A(d)), lambda w: A.adjoint(model.root_adjoint(w))
    move_at = lambda pulled: tree.sub(f.prox(tree.axpy(-step, pulled, x), step), x)
    first = A.adjoint(model.slope)
    noise = tree.norm(x) + step * tree.norm(_on_support(x, first))
    noise *= 4 * eps * jnp.sqrt(model.reach / step)

    def improve(state: _Inner) -> _Inner:
        shifted = tree.axpy(-step, state.pulled, x)
        point, jacobian = jax.linearize(lambda v: f.prox(v, step), shifted)
        residual = tree.sub(B(tree.sub(point, x)), state.w)
        matvec = lambda w: tree.axpy(step, B(jacobian(adjoint(w))), w)
        target = jnp.maximum(eps**0.5, 0.01 / model.reach) * tree.norm(residual)
        found = conjugate_gradients(matvec, residual, target, _MAX_CG_STEPS)
        turn = adjoint(found.x)

        def overshoots(carry: tuple[Array, Array]) -> Array:
            length, halvings = carry
            rise = tree.dot(found.x, tree.axpy(length, found.x, state.w))
            rise -= tree.dot(turn, move_at(tree.axpy(length, turn, state.pulled)))
            return (rise > 0.3 * tree.dot(found.x, residual)) & (halvings < _MAX_HALVINGS)

        full = (tree.scalar_like(1, x), jnp.zeros((), jnp.int32))
        length = first_accepted(overshoots, lambda c: (0.6 * c[0], c[1] + 1), full)[0]
        w, pulled = tree.axpy(length, found.x, state.w), tree.axpy(length, turn, state.pulled)
        point = f.prox(tree.axpy(-step, pulled, x), step)
        moved = B(move := tree.sub(point, x))
        gained = jnp.sqrt(tree.squared_norm(moved) + tree.squared_norm(move) / step)
        is_solved = tree.norm(tree.sub(moved, w)) <= 0.1 * gained + noise
        return _Inner(w, pulled, point, is_solved, state.steps + 1, state.work + found.steps + 3)

    zero = jnp.zeros((), jnp.int32)
    start = _Inner(tree.zeros_like(model.slope), first, x, jnp.asarray(False), zero, zero)
    return lax.while_loop(lambda s: ~s.is_solved & (s.steps < _MAX_NEWTON_STEPS), improve, start)


def _descend(problem: Problem, x: PyTree, image: PyTree, slope: PyTree, goal: PyTree) -> PyTree:
    """As far from x towards `goal` as does not raise the objective."""
    f, g, move = problem.f, problem.g, tree.sub(goal, x)
    before, moved = f.value(x) + g.value(image), problem.A(move)
    allowed = before + 4 * tree.eps(x) * (jnp.abs(before) + tree.norm(times(slope, image)))

    def is_worse(length: Array) -> Array:
        value = f.value(tree.axpy(length, move, x)) + g.value(tree.axpy(length, moved, image))
        return ~(value <= allowed) & (length > 0)

    shorten = lambda length: jnp.where(length > 1e-2, 0.5 * length, 0)
    length = first_accepted(is_worse, shorten, tree.scalar_like(1, x))
    partway = tree.where(length > 0, f.project(tree.axpy(length, move, x)), x)
    return tree.where(length == 1, goal, partway)


def polish(problem: Problem, x: PyTree, dual: PyTree, reach: Array, gain: Array) -> Polished:
    """A better x and dual, or the same ones. `gain` is the typical ‖A x‖ / ‖x‖."""
    image = problem.A(x)
    model = _model(problem, x, image, reach, gain)
    end = _minimise(problem, x, model)
    x = _descend(problem, x, image, model.slope, end.point)
    better = problem.g.conjugate_project(tree.add(model.slope, model.root_adjoint(end.w)))
    is_easy = end.steps <= _MAX_NEWTON_STEPS // 2
    reach = model.reach * jnp.where(end.is_solved, jnp.where(is_easy, _GROWTH, 3.0), 0.2)
    return Polished(x, tree.where(end.is_solved, better, dual), jnp.maximum(reach, 10), end.work)
