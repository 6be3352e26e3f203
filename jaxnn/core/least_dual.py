"""Among the duals y that share A* y, one whose dual norm is small."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PyTree

from jaxnn._support import tree
from jaxnn.functions.norm import Norm
from jaxnn.linalg.krylov import conjugate_gradients
from jaxnn.operators import Operator

_ROUNDS = 40
_MOST_KRYLOV_STEPS = 200
# By what share of the best norm so far the ball is smaller, at first and at last.
_CUTS = (0.3, 0.03)


def least_dual(norm: Norm, A: Operator, dual: PyTree) -> PyTree:
    """Douglas–Rachford steps between those duals and a ball that shrinks. The best is kept."""
    spread = lambda x: tree.sub(A(x), norm.flat_part(A(x)))
    slope = A.adjoint(dual)
    target = tree.eps(dual) ** 0.6 * tree.norm(slope)

    def precondition(x: PyTree) -> PyTree:
        if (solved := A.shifted_gram_solve(0.0, x)) is not None:
            return solved
        diagonal = A.gram_diagonal()
        return x if diagonal is None else tree.scale(tree.ratio(1.0, diagonal), x)

    def step(carry: tuple, cut: Array) -> tuple[tuple, None]:
        point, best, size = carry
        inside = norm.clip(point, (1 - cut) * size)
        mirrored = tree.extrapolate(inside, point, 1.0)
        missing = tree.sub(slope, A.adjoint(mirrored))
        gram = lambda x: A.adjoint(spread(x))
        found = conjugate_gradients(gram, missing, target, _MOST_KRYLOV_STEPS, precondition)
        moved = tree.add(mirrored, spread(found.x))
        own = norm.dual_norm(moved)
        is_better = (own < size) & (tree.norm(found.residual) <= target)
        best, size = tree.where(is_better, (moved, own), (best, size))
        return (tree.add(point, tree.sub(moved, inside)), best, size), None

    cuts = jnp.geomspace(*_CUTS, _ROUNDS, dtype=tree.real_dtype(dual))
    return lax.scan(step, (dual, dual, norm.dual_norm(dual)), cuts)[0][1]
