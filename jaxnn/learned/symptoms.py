"""Signs, which need no true x, that an estimate is worse than those seen in training."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from jaxnn._support import tree
from jaxnn.formulation import Problem
from jaxnn.formulation import gap as certificate
from jaxnn.formulation.definition import standardise
from jaxnn.learned.prox import NO_OBJECTIVE, for_stepping, has_objective

COUNT = 3
# A limit lies past the worst example, by this power of its ratio to the median.
_MARGIN = 0.25
# Above this, the network does not aim at the problem's solution, and its gap tells nothing.
_TELLING_GAP = 1.0


def _has_gap(problem: Problem) -> bool:
    return has_objective(problem) and problem.f.traits.convex and problem.g.traits.convex


def gap(problem: Problem, x: PyTree, dual: PyTree) -> Array:
    if not _has_gap(problem):
        is_concave = has_objective(problem)
        raise ValueError("A problem that is not convex has no gap." if is_concave else NO_OBJECTIVE)
    problem = standardise(problem, x)
    x = problem.f.project(tree.cast_like(x, problem.start))
    g, image, yes = problem.g, problem.A(x), jnp.asarray(True)
    dual = g.grad(image) if g.traits.smooth else g.conjugate_project(tree.cast_like(dual, image))
    units, tol = certificate.units(problem), tree.scalar_like(tree.eps(x) ** 0.5, x)
    return certificate.measure(problem, units, (x, dual), tol, certificate.Stage(yes, yes)).gap


def _misfit(problem: Problem, x: PyTree) -> Array:
    """The root of the smooth term's value, relative to that at zero."""
    f, g, A = problem.f, problem.g, problem.A
    if not (g.traits.smooth or f.traits.smooth):
        return tree.scalar_like(jnp.nan, x)
    is_f = f.traits.smooth and (not g.traits.smooth or f.anchor() is not None)
    value = f.value if is_f else lambda x: g.value(A(x))
    return jnp.sqrt(jnp.abs(tree.ratio(value(x), value(tree.zeros_like(x)))))


def symptoms(problem: Problem, x: PyTree, dual: PyTree) -> Array:
    """The gap, the misfit and the size of x. Each is NaN if there is none."""
    standard = standardise(for_stepping(problem), x)
    x = tree.cast_like(x, standard.start)
    own = gap(problem, x, dual) if _has_gap(problem) else tree.scalar_like(jnp.nan, x)
    return jnp.stack([own, _misfit(standard, x), tree.norm(x) / tree.size(x) ** 0.5])


def limits(seen: Array, suits_any_size: bool) -> Array:
    """The most of each symptom that is like those `seen`. Infinite for one that tells nothing."""
    rounding = np.array([100 * tree.eps(seen)] * 2 + [np.finfo(seen.dtype).tiny])
    values = np.maximum(np.where(np.isnan(seen), np.inf, seen).reshape(-1, COUNT), rounding)
    medians, found = np.median(values, axis=0), np.full(COUNT, np.inf)
    for index in np.flatnonzero(np.isfinite(medians)):
        worst = values[np.isfinite(values[:, index]), index].max()
        found[index] = worst * np.clip((worst / medians[index]) ** _MARGIN, 1.05, 10)
    if medians[0] > _TELLING_GAP and np.isfinite(found[1]):
        found[0] = np.inf
    if suits_any_size:
        found[2] = np.inf
    return jnp.asarray(found, seen.dtype)
