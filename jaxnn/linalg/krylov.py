"""Conjugate gradients and the Lanczos method, on pytrees.

`jax.scipy.sparse.linalg.cg` reports neither its residual nor its work, and divides by zero on the
singular systems that non-unique solutions give. `lineax.CG` is as accurate as ours, at about the
same cost a step. But where rounding leaves a singular system inconsistent it runs to `max_steps`,
and ours stops at the first direction without curvature, in under a tenth of the time. Ours also
compiles faster. `python -m benchmarks.krylov` compares them.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PyTree

from jaxnn._support import tree
from jaxnn._support.checks import is_traced
from jaxnn._support.control import repeat_while
from jaxnn._support.rules import with_derivative_of
from jaxnn.linalg.eigh import eigh

LinearMap = Callable[[PyTree], PyTree]
_LANCZOS_STEPS = 50


class Krylov(NamedTuple):
    x: PyTree
    residual: PyTree
    steps: Array


def conjugate_gradients(
    matvec: LinearMap,
    rhs: PyTree,
    target: tree.Scalar,
    max_steps: int | Array,
    precondition: LinearMap = lambda residual: residual,
) -> Krylov:
    """Solve a positive semidefinite system from zero until ‖residual‖ ≤ target.

    It also stops on a direction without curvature. The caller judges the residual.
    """
    Carry = tuple[Krylov, PyTree, Array, Array]

    def unfinished(carry: Carry) -> Array:
        state, _, _, stiffest = carry
        return (tree.norm(state.residual) > target) & (state.steps < max_steps) & (stiffest >= 0)

    def step(carry: Carry) -> Carry:
        (x, residual, steps), direction, previous, stiffest = carry
        descent = precondition(residual)
        energy = tree.dot(residual, descent)
        direction = tree.axpy(tree.ratio(energy, previous), direction, descent)
        image = matvec(direction)
        curvature = tree.dot(direction, image)
        stiffness = tree.ratio(curvature, tree.squared_norm(direction))
        is_curved = stiffness > tree.eps(rhs) * stiffest
        length = jnp.where(is_curved, tree.ratio(energy, curvature), 0)
        left = tree.axpy(-length, image, residual)
        state = Krylov(tree.axpy(length, direction, x), left, steps + 1)
        return state, direction, energy, jnp.where(is_curved, jnp.maximum(stiffest, stiffness), -1)

    zeros, zero = tree.zeros_like(rhs), tree.scalar_like(0, rhs)
    start = Krylov(zeros, rhs, jnp.zeros((), jnp.int32))
    return repeat_while(unfinished, step, (start, zeros, zero, zero))[0]


def symmetric_solve(matvec: LinearMap, rhs: PyTree, invert: LinearMap) -> PyTree:
    """`invert(rhs)`, differentiated as the solution of matvec(x) = rhs."""
    vector, unravel = tree.ravel(rhs)
    flat = lambda function: lambda vector: tree.ravel(function(unravel(vector)))[0]
    solve = lambda _, vector: flat(invert)(vector)
    return unravel(lax.custom_linear_solve(flat(matvec), vector, solve, symmetric=True))


def largest_eigenvalue(matvec: LinearMap, like: PyTree) -> Array:
    """A safe estimate for a positive semidefinite map: Lanczos's, raised by 5%.

    For n unknowns it is too low with a probability under 1e-9 √n (Kuczyński and Woźniakowski).
    """
    fixed = lambda x: lax.stop_gradient(matvec(x))
    values, vectors = eigh(_lanczos(fixed, like, None)[0])
    value = 1.05 * values[-1]
    if not is_traced(matvec(tree.zeros_like(like))):
        return value
    # It changes as the map does along the leading vector. A second pass spares storing the basis.
    leading = _lanczos(fixed, like, vectors[:, -1])[1]
    along = tree.dot(leading, matvec(leading))
    return with_derivative_of(value, value * tree.ratio(along, lax.stop_gradient(along), 1))


def _lanczos(matvec: LinearMap, like: PyTree, weights: Array | None) -> tuple[Array, PyTree]:
    """The tridiagonal matrix, and with `weights` that combination of the basis."""

    def step(carry: tuple, weight: Array | None) -> tuple[tuple, tuple[Array, Array]]:
        last, now, link, total = carry
        total = total if weight is None else tree.axpy(weight, now, total)
        image = tree.axpy(-link, last, matvec(now))
        diagonal = tree.dot(now, image)
        image = tree.axpy(-diagonal, now, image)
        link = tree.norm(image)
        link = jnp.where(link > tree.eps(now) * jnp.abs(diagonal), link, 0)
        return (now, tree.scale(tree.ratio(1.0, link), image), link, total), (diagonal, link)

    vector, unravel = tree.ravel(tree.zeros_like(like))
    first = unravel(tree.probe(vector))
    start: tuple = (first, tree.scale(1 / tree.norm(first), first), tree.scalar_like(0, first))
    start += (None if weights is None else tree.zeros_like(first),)
    (*_, total), (diagonal, links) = lax.scan(step, start, weights, _LANCZOS_STEPS)
    return jnp.diag(diagonal) + jnp.diag(links[:-1], 1) + jnp.diag(links[:-1], -1), total
