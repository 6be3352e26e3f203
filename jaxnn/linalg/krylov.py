"""Conjugate gradients on pytrees.

`jax.scipy.sparse.linalg.cg` reports neither its residual nor its work, and divides by zero on
the singular systems that non-unique solutions give.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PyTree

from jaxnn.linalg import tree

LinearMap = Callable[[PyTree], PyTree]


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
        state = Krylov(
            tree.axpy(length, direction, x), tree.axpy(-length, image, residual), steps + 1
        )
        return state, direction, energy, jnp.where(is_curved, jnp.maximum(stiffest, stiffness), -1)

    zeros, zero = tree.zeros_like(rhs), tree.scalar_like(0, rhs)
    start = Krylov(zeros, rhs, jnp.zeros((), jnp.int32))
    return lax.while_loop(unfinished, step, (start, zeros, zero, zero))[0]
