"""argmin_x f(x) + (ρ/2) ‖A x − target‖², the step that splitting methods share."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from jaxnn.linalg import pencil, tree
from jaxnn.linalg.krylov import LinearMap
from jaxnn.problem import Problem

# The system is solved for the change in x, so its error vanishes as the iteration settles.
_CG_ACCURACY = 1e-3


def is_prox(problem: Problem) -> bool:
    """Whether the update is a single prox of f."""
    diagonal = problem.A.gram_diagonal()
    if diagonal is None:
        return False
    is_scalar = eqx.is_array_like(diagonal) and not jnp.ndim(diagonal)
    return is_scalar or problem.f.traits.separable


def is_exact(problem: Problem) -> bool:
    return is_prox(problem) or problem.f.traits.quadratic


def prepare(problem: Problem, penalty: Array) -> pencil.Pencil | None:
    """The factorisation that `minimise` reuses, for any penalty."""
    if is_prox(problem):
        return None
    return pencil.factorise(*_hessians(problem), penalty, problem.start)


def minimise(
    problem: Problem, factors: pencil.Pencil | None, target: PyTree, penalty: Array, x: PyTree
) -> PyTree:
    """The minimiser, given the last one."""
    f, A = problem.f, problem.A
    if is_prox(problem):
        diagonal = jnp.asarray(A.gram_diagonal(), penalty.dtype)
        # An entry that A does not see takes a long proximal step from where it is.
        seen = diagonal > 0
        diagonal = jnp.where(seen, diagonal, 1e-3 * jnp.where(seen.any(), diagonal.max(), 1))
        centre = lambda pulled, old: jnp.where(seen, pulled / diagonal, old)
        return f.prox(jax.tree.map(centre, A.adjoint(target), x), 1 / (penalty * diagonal))
    gradient = tree.axpy(penalty, A.adjoint(tree.sub(A(x), target)), f.grad(x))
    return tree.sub(x, pencil.solve(factors, *_hessians(problem), penalty, gradient, _CG_ACCURACY))


def _hessians(problem: Problem) -> tuple[LinearMap, LinearMap]:
    f, A = problem.f, problem.A
    return lambda x: jax.jvp(f.grad, (problem.start,), (x,))[1], lambda x: A.adjoint(A(x))
