"""Among the duals y that share A* y, one that a small μ admits."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PyTree

from jaxnn._support import tree
from jaxnn.functions import Function
from jaxnn.linalg.krylov import conjugate_gradients
from jaxnn.operators import Operator

_ROUNDS = 40
_MOST_KRYLOV_STEPS = 200
# How far below the best μ so far to aim, as a share of it, at first and at last.
_CUTS = (0.3, 0.03)


def least_dual(
    penalty: Callable[[Array], Function],
    threshold: Callable[[PyTree], Array],
    A: Operator,
    dual: PyTree,
) -> PyTree:
    """Douglas–Rachford steps between those duals and the ones that a falling μ admits.

    `threshold` gives the least μ that admits a dual. The best that was met is returned.
    """
    first = threshold(dual)
    slope = A.adjoint(dual)
    target = tree.eps(dual) ** 0.6 * tree.norm(slope)

    def spread(x: PyTree) -> PyTree:
        flat = penalty(first).flat_part(image := A(x))
        return image if flat is None else tree.sub(image, flat)

    def precondition(x: PyTree) -> PyTree:
        if (solved := A.shifted_gram_solve(0.0, x)) is not None:
            return solved
        diagonal = A.gram_diagonal()
        return x if diagonal is None else tree.scale(tree.ratio(1.0, diagonal), x)

    def step(carry: tuple, cut: Array) -> tuple[tuple, None]:
        point, best, least = carry
        inside = penalty((1 - cut) * least).conjugate_project(point)
        mirrored = tree.extrapolate(inside, point, 1.0)
        missing = tree.sub(slope, A.adjoint(mirrored))
        gram = lambda x: A.adjoint(spread(x))
        found = conjugate_gradients(gram, missing, target, _MOST_KRYLOV_STEPS, precondition)
        moved = tree.add(mirrored, spread(found.x))
        mu = threshold(moved)
        is_better = (mu < least) & (tree.norm(found.residual) <= target)
        best, least = tree.where(is_better, (moved, mu), (best, least))
        return (tree.add(point, tree.sub(moved, inside)), best, least), None

    cuts = jnp.geomspace(*_CUTS, _ROUNDS, dtype=tree.real_dtype(dual))
    return lax.scan(step, (dual, dual, first), cuts)[0][1]
