"""Stand-ins for the curvature of f(x) + g(A x), where the kinks of g are all the stiffness."""

from functools import partial

import jax.numpy as jnp
from jaxtyping import Array

from jaxnn._support import tree
from jaxnn._support.tree import matmul
from jaxnn.formulation import Problem, deflation
from jaxnn.linalg import cholesky
from jaxnn.linalg.gram import decompose, gram
from jaxnn.linalg.krylov import LinearMap
from jaxnn.linalg.low_rank import margin
from jaxnn.linalg.rowspace import project_on

# The curvature that `even` assumes, on which the steps hardly depend.
_TYPICAL = 30.0
# The work, in steps of the solver, that `even` may take.
_ALLOWANCE = 30
# Beyond this, `spectral` takes hundreds of megabytes and saves little.
_MOST_UNKNOWNS = 3000
# `spectral_cost` leaves out the decomposition, which past this height would count.
_MOST_HEIGHT = 300


def even(problem: Problem, weight: Array) -> LinearMap:
    """As if g were equally stiff in all that it does not ignore. The steps grow with the cap."""
    if (way := deflation.cheapest_way(problem, 1, _ALLOWANCE)) is not None:
        system, penalty = deflation.system(problem, way), _TYPICAL * weight
        return partial(system.solve, penalty, system.factorise(penalty))
    diagonal = problem.A.gram_diagonal()
    if not problem.f.traits.smooth or diagonal is None or not jnp.ndim(diagonal):
        return lambda residual: residual
    return partial(tree.scale, tree.ratio(1.0, tree.scalar_like(diagonal, problem.start), 1.0))


def spectral_cost(problem: Problem) -> int | None:
    """About how many steps under `even` take as long as `spectral`. None if it does not apply."""
    threshold, x = problem.g._spectral_threshold(), problem.start
    if threshold is None or not problem.f.traits.separable or problem.A._sandwich() is None:
        return None
    height, width = tree.shape_of(problem.A, x).shape
    if x.dtype != jnp.float64 or x.size > _MOST_UNKNOWNS or height > _MOST_HEIGHT:
        return None
    ignored = 0 if threshold.ignored is None else len(threshold.ignored)
    # The large constants stand for passes over memory, and for the start of small kernels.
    step = 2 * height * width * (2 * ignored + 3 * min(height, width)) + 4_000_000
    return x.size**2 * (x.size // 4 + 1200) // step


def spectral(problem: Problem, diagonal: Array, point: Array, cap: Array) -> LinearMap:
    """For a nuclear norm whose capped curvature is `cap` times the derivative of a clip at `point`.

    The clip scales each singular value by a gain. Its derivative is close to scaling a change by
    those gains from the left and again from the right, which takes about ten steps at any cap.
    `diagonal` is the curvature of f.
    """
    threshold, sandwich = problem.g._spectral_threshold(), problem.A._sandwich()
    assert threshold is not None and sandwich is not None
    point = point if threshold.ignored is None else point - project_on(point, threshold.ignored)
    vectors, squares = decompose(point, threshold.level)
    gains = tree.ratio(threshold.level, jnp.maximum(jnp.sqrt(squares), threshold.level))
    soft = matmul((vectors * jnp.sqrt(tree.ratio(1 - gains, squares))[None]).T, point)
    soft = soft if threshold.ignored is None else jnp.concatenate([soft, threshold.ignored])
    left = matmul(vectors * (cap * gains)[None], vectors.T)
    right = jnp.eye(point.shape[1], dtype=point.dtype) - margin(point) * gram(soft.T)
    ridge = tree.eps(point) ** 0.7 * (cap * len(point) + jnp.max(diagonal))
    factor = cholesky.upper(sandwich(left, right) + jnp.diag(diagonal.ravel() + ridge))

    def solve(residual: Array) -> Array:
        solved = cholesky.solve(factor, residual.reshape(1, -1)).reshape(residual.shape)
        return jnp.where(jnp.isfinite(jnp.sum(solved)), solved, residual)

    return solve
