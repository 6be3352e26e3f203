"""Moving a dual point into the dual's domain, which turns an estimate of the gap into a bound."""

from collections.abc import Callable

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from jaxnn._support import tree
from jaxnn._support.control import when
from jaxnn.formulation.definition import Problem
from jaxnn.functions import Function, Multinomial, Positive, SeparableSum
from jaxnn.functions.norm import Norm
from jaxnn.linalg.gram import hermitian, row_products
from jaxnn.linalg.krylov import LinearMap, conjugate_gradients

_MAX_REPAIR_STEPS = 500
# The length of a realigning step, in units of the ball's radius.
_PULL = 10.0


def feasible(
    problem: Problem,
    x: PyTree,
    y: PyTree,
    negligible: Array,
    image_size: Array,
    projects_cheaply: bool,
    is_fine: Array,
    is_slow: Array | bool,
) -> tuple[PyTree, Callable[[PyTree], PyTree]]:
    """The moved y, and a map that takes what is left of −A* y into the domain of f*."""
    f, g, inside = problem.f, problem.g, y
    if (threshold := g._spectral_threshold()) is not None:
        # Shrinking for the rounding of a few singular values would cost the bound as much.
        is_due = is_fine & (is_slow | tree.is_single(y))
        inside = when(is_due, lambda y: _realigned(problem, x, y, threshold.level, image_size), y)
    bend = _along_boundary(g, inside, is_slow)
    shrunk = _repair(_released(problem, x, y), inside, negligible, bend)
    # Shrinking suffices for a ball.
    repaired = shrunk if isinstance(g, Norm) else g.conjugate_project(shrunk)

    def project(wanted: PyTree) -> PyTree:
        if projects_cheaply or not _is_norm(f):
            return f.conjugate_project(wanted)
        # Only the flat part is outside, unless y moved again.
        has_moved = tree.norm(tree.sub(repaired, shrunk)) > 4 * tree.eps(y) * tree.norm(shrunk)
        return when(has_moved, f.conjugate_project, f._off_flat(wanted))

    return repaired, project


def _realigned(problem: Problem, x: PyTree, y: PyTree, level: Array, size: Array) -> PyTree:
    """y in the spectral ball, after a step along A x, which leaves an exact y where it is.

    A projection alone would spread the rounding to the largest singular value of A x, as that of
    an offset, which makes up most of the bound. `size` allows for the data, as A x may be zero.
    """
    image = problem.g._off_flat(problem.A(x))
    return problem.g.conjugate_project(tree.axpy(tree.ratio(_PULL * level, size), image, y))


def _is_norm(function: Function) -> bool:
    if isinstance(function, SeparableSum):
        return all(map(_is_norm, function._parts))
    return isinstance(function, Norm)


def _along_boundary(g: Function, y: PyTree, is_wanted: Array | bool) -> LinearMap:
    """A definite map that takes from a move nearly all that would carry y out of a spectral ball.

    Shrinking y back costs the bound in proportion to the move, which can hold the gap far above
    the truth. A move along the boundary costs only in second order.
    """
    if (threshold := g._spectral_threshold()) is None:
        return lambda move: move
    # A little may cross the boundary, for where no move along it serves.
    gain = tree.ratio(1 - tree.eps(y) ** (1 / 3), threshold.level**2)

    def bend(move: Array) -> Array:
        if y.shape[0] <= y.shape[1]:
            mirrored = tree.matmul(row_products(y, move), y)
        else:
            mirrored = tree.matmul(y, tree.matmul(hermitian(move), y))
        return move - tree.scale(gain, mirrored)

    return lambda move: when(jnp.asarray(is_wanted), bend, move)


def _released(problem: Problem, x: PyTree, y: PyTree) -> Problem:
    """Without the bounds that do not hold up an unpenalised entry, so that its slope is cleared."""
    f = problem.f
    if not isinstance(f, Positive) or (flat := f.function.flat_part(jnp.ones_like(x))) is None:
        return problem
    is_loose = (flat != 0) & ((x > 0) | (problem.A.adjoint(y) < 0))
    return eqx.tree_at(lambda own: own.f.where, problem, f.where & ~is_loose)


def _repair(problem: Problem, y: PyTree, negligible: Array, bend: LinearMap) -> PyTree:
    """Move y so that −A* y enters the domain of f*: clear its flat part, then shrink it."""
    f, g, A = problem.f, problem.g, problem.A

    pulled = tree.neg(f.untilted(tree.neg(A.adjoint(y))))
    if (excess := f.flat_part(pulled)) is not None:
        if isinstance(g, Multinomial) and getattr(excess, "shape", ())[1:] == y.shape[1:]:
            # A row's sum over the classes is rounding that no y can clear, and CG diverges on it.
            is_free = jnp.all(f.flat_part(jnp.ones_like(excess)) != 0, axis=1, keepdims=True)
            excess -= jnp.where(is_free, jnp.mean(excess, axis=1, keepdims=True), 0)
        spread = lambda x: bend(g._off_flat(A(f.flat_part(x))))
        matvec = lambda x: f.flat_part(A.adjoint(spread(x)))
        found = conjugate_gradients(matvec, excess, negligible, _MAX_REPAIR_STEPS)
        y = tree.sub(y, spread(found.x))
    shrink = jnp.minimum(g.conjugate_shrink(y), f.conjugate_shrink(tree.neg(A.adjoint(y))))
    return tree.scale(shrink, y)
