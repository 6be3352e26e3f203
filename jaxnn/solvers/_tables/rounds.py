"""Minimise f(x) + g(A x) for a table A, a smooth loss g, and a penalty f that leaves many zeros.

Each round makes one pass over the table, for the slope s = A* ∇g(A x) and the gap. It then takes
the columns that are in use or near to it, and minimises f plus the quadratic model of g on those:

    z = argmin f(z) + ⟨s, z − x⟩ + ½⟨z − x, (A* ∇²g A + damping) (z − x)⟩,    x ← x + t (z − x).

For a quadratic g the model is exact, and a tall table is read only for its Gram matrix.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxnn._support import tree
from jaxnn._support.control import first_accepted, when
from jaxnn.formulation import Problem
from jaxnn.formulation.rescaling import Rescaling
from jaxnn.functions import Function
from jaxnn.operators import sparse_columns
from jaxnn.operators.rescaled import column_squares
from jaxnn.solvers._tables import certificate, descent, models
from jaxnn.solvers._tables.certificate import Gram
from jaxnn.solvers._tables.models import Model, Wanted

# A sparse column joins the set if this multiple of its slope would move it.
_NEAR = 1.1
_MAX_ROUNDS = 300
# Rounds that neither lower the objective nor halve the gap, before the search gives up.
_PATIENCE = 3
_MAX_HALVINGS = 40


class Found(NamedTuple):
    x: Array
    dual: Array
    objective: Array
    gap: Array
    steps: Array


class _State(NamedTuple):
    x: Array
    image: Array | None
    """None where the Gram matrix stands in for the table."""
    slope: Array
    objective: Array
    gap: Array
    step: Array
    damping: Array
    steps: Array
    rounds: Array
    idle: Array


def _gram(problem: Problem) -> Gram:
    g, A = problem.g, problem.A
    zero = tree.zeros_like(tree.shape_of(A, problem.start))
    matrix = A._gram(g._curvatures(zero))
    assert matrix is not None
    return Gram(matrix, A.adjoint(g.grad(zero)), g.value(zero))


def _by_row(sizes: Array) -> Array:
    return sizes if sizes.ndim == 1 else jnp.max(sizes, axis=1)


def _wanted(f: Function, x: Array, slope: Array) -> Wanted:
    """The columns in use, then the others by how far their slopes pass their thresholds."""
    f, is_used = f._majorant(x), _by_row(x != 0)
    # A prox tells where the threshold lies, whatever f is.
    excess, doubled = (jnp.abs(f.prox(x - times * slope, 1.0)) for times in (1, 2))
    nearness = jnp.where(doubled > 0, jnp.minimum(doubled - jnp.abs(slope), 0), -jnp.inf)
    priority = _by_row(jnp.where(excess > 0, excess, nearness))
    priority = tree.ratio(priority, jnp.max(jnp.abs(slope) + excess))
    used = jnp.sum(is_used)
    entering = jnp.minimum(jnp.sum((priority > 0) & ~is_used), 16 + used // 2)
    return Wanted(jnp.where(is_used, jnp.inf, priority), used + entering)


def _model(problem: Problem, gram: Gram | None, state: _State) -> tuple[Model, Callable]:
    """The model of the loss, and A for a vector that is zero outside its set."""
    f, g, A, x, image = problem.f, problem.g, problem.A, state.x, state.image
    if image is None:
        image = tree.zeros_like(tree.shape_of(A, x))
    if sparse_columns.is_sparse(A):
        near = f._majorant(x).prox(x - _NEAR * state.slope, 1.0)
        members = _by_row((x != 0) | (near != 0))
        part, members = sparse_columns.only(A, members), tree.by_row(members, x)
    elif x.ndim > 1 or not g.traits.separable:
        part, members = models.dense_part(A, _wanted(f, x, state.slope), x, image)
    else:
        known, wanted = gram and gram.matrix, _wanted(f, x, state.slope)
        return models.by_gram(A, g._curvatures(image), known, wanted, x, state.damping), A
    bend = jax.linearize(g.grad, image)[1]
    by_row = g._row_curvatures(image)
    sizes = None if by_row is None else column_squares(A, by_row, image)
    product = lambda move: part.adjoint(bend(part(move)))
    return Model(members, product, state.damping, diagonal=sizes), part


def _search_line(problem: Problem, state: _State, z: Array, image: Array) -> _State:
    """As far towards z as lowers the objective. A model that overshoots gets more damping."""
    f, g, x = problem.f, problem.g, state.x
    promised = tree.dot(state.slope, z - x) + f._majorant(x).value(z) - f._majorant(x).value(x)
    allowed = state.objective + 8 * tree.eps(x) * jnp.abs(state.objective)
    at = lambda length: tree.extrapolate((z, image), (x, state.image), length - 1)

    def is_too_long(length: Array) -> Array:
        new, moved = at(length)
        is_lower = f.value(new) + g.value(moved) <= allowed + 0.05 * length * promised
        return ~is_lower & (length > 0.5**_MAX_HALVINGS)

    length = first_accepted(is_too_long, lambda length: 0.5 * length, tree.scalar_like(1, x))
    new, moved = tree.where(length > 0.5**_MAX_HALVINGS, at(length), (x, state.image))
    damping = jnp.where(length == 1, 0.1 * state.damping, jnp.maximum(state.damping, 1e-6) / length)
    return state._replace(x=f.project(new), image=moved, damping=damping)


def search(
    problem: Problem,
    x: Array,
    change: Rescaling,
    aim: Array,
    max_steps: int,
    keeps_gram: bool,
    report: Callable[[Array, Array], None] | None,
) -> Found:
    """Rounds, until the gap is within `aim` or stops falling. The columns have unit length."""
    problem = Problem(problem.f, problem.g, sparse_columns.ordered(problem.A), start=problem.start)
    f, g, A = problem.f, problem.g, problem.A
    gram = _gram(problem) if keeps_gram else None
    # In single precision the Gram matrix is good for steps, but not for the gap.
    reads_table = gram is None or x.dtype != jnp.float64

    packs = sparse_columns.is_sparse(A) and f.traits.separable and x.ndim == 1

    def improve(state: _State) -> _State:
        model, multiply = _model(problem, gram, state)
        gap = jnp.fmin(state.gap, 1)
        # Far from the solution, the set and the model are too rough to be worth solving well.
        rough = gap**2 if g.traits.quadratic else gap
        reduction = 0.1 * jnp.clip(aim / gap, rough, 1)
        budget = max_steps - state.steps
        minimise = descent.minimise_packed if packs else descent.minimise
        z, step, work = minimise(f, model, state.x, state.slope, reduction, state.step, budget)
        state = state._replace(step=step, steps=jnp.minimum(state.steps + work, max_steps))
        if g.traits.quadratic:
            return state._replace(x=z, image=multiply(z) if reads_table else None)
        return _search_line(problem, state, z, multiply(z))

    def advance(last: _State) -> _State:
        state = when(last.rounds > 0, improve, last)
        if state.image is not None:
            fit = certificate.fit_by_products(problem, state.x, state.image)
        else:
            assert gram is not None
            fit = gram.fit(state.x)
        objective, gap = certificate.judge(f, state.x, fit, change)
        if report is not None:
            report(state.steps, gap)
        is_lower = objective < last.objective - 8 * tree.eps(x) * jnp.abs(objective) - fit.rounding
        idle = jnp.where(is_lower | (gap < 0.5 * last.gap), 0, last.idle + 1)
        return state._replace(
            slope=fit.slope, objective=objective, gap=gap, rounds=last.rounds + 1, idle=idle
        )

    def unfinished(state: _State) -> Array:
        is_open = ~(state.gap <= aim) & (state.idle < _PATIENCE) & (state.steps < max_steps)
        is_open &= jnp.isfinite(state.objective) & (state.rounds < _MAX_ROUNDS)
        return (state.rounds == 0) | is_open

    x = f.project(x)
    image = None
    if reads_table:
        image = (sparse_columns.only(A, _by_row(x != 0)) if sparse_columns.is_sparse(A) else A)(x)
    far, zero = tree.scalar_like(jnp.inf, x), jnp.zeros((), jnp.int32)
    step, damping = (tree.scalar_like(v, x) for v in (0.2, 0 if g.traits.quadratic else 1e-4))
    start = _State(x, image, jnp.zeros_like(x), far, far, step, damping, zero, zero, zero)
    end = lax.while_loop(unfinished, advance, start)
    dual = g.grad(A(end.x) if end.image is None else end.image)
    return Found(end.x, dual, end.objective, end.gap, end.steps)
