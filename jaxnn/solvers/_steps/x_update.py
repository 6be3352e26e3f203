"""argmin_x f(x) + (ρ/2) ‖A x − target‖², the step that splitting methods share."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from jaxnn._support import tree
from jaxnn.formulation import Problem, scales
from jaxnn.linalg import pencil
from jaxnn.linalg.krylov import LinearMap, conjugate_gradients, symmetric_solve

# Past this many unknowns, a factorisation costs more than conjugate gradients.
MAX_DENSE_SIZE = 2000
# The system is solved for the change in x, so its error vanishes as the iteration settles.
_CG_ACCURACY = 1e-3
_MAX_CG_STEPS = 200

Factors = pencil.Pencil | Array | None
"""A factorisation; or for conjugate gradients, the curvature of f; or nothing, for a prox."""


def is_prox(problem: Problem) -> bool:
    """Whether the update is a single prox of f."""
    diagonal = problem.A.gram_diagonal()
    return diagonal is not None and (not jnp.ndim(diagonal) or problem.f.traits.separable)


def is_exact(problem: Problem) -> bool:
    return is_prox(problem) or problem.f.traits.quadratic


def has_fast_transform(problem: Problem) -> bool:
    solve = lambda x: problem.A.shifted_gram_solve(1.0, x)
    return tree.shape_of(solve, problem.start) is not None


def prepare(problem: Problem, penalty: Array) -> Factors:
    """What `minimise` reuses, for any penalty."""
    if is_prox(problem):
        return None
    fixed = tree.stop_gradient(problem)
    if tree.size(problem.start) > MAX_DENSE_SIZE or has_fast_transform(problem):
        return scales.curvature(fixed.f, fixed.start)
    return pencil.factorise(*_hessians(fixed), penalty, fixed.start)


def minimise(
    problem: Problem, factors: Factors, target: PyTree, penalty: Array, x: PyTree
) -> PyTree:
    """The minimiser, given the last one."""
    f, A = problem.f, problem.A
    if factors is None:
        diagonal = jnp.asarray(A.gram_diagonal(), penalty.dtype)
        # An entry that A does not see takes a long proximal step from where it is.
        seen = diagonal > 0
        diagonal = jnp.where(seen, diagonal, 1e-3 * jnp.where(seen.any(), diagonal.max(), 1))
        centre = lambda pulled, old: jnp.where(seen, pulled / tree.matching(diagonal, pulled), old)
        return f.prox(jax.tree.map(centre, A.adjoint(target), x), 1 / (penalty * diagonal))
    P, Q = _hessians(problem)
    matvec = lambda x: tree.axpy(penalty, Q(x), P(x))

    def precondition(residual: PyTree) -> PyTree:
        assert not isinstance(factors, pencil.Pencil)
        solved = A.shifted_gram_solve(factors / penalty, residual)
        return residual if solved is None else solved

    def invert(rhs: PyTree) -> PyTree:
        if isinstance(factors, pencil.Pencil):
            return pencil.solve(factors, penalty, rhs)
        target = _CG_ACCURACY * tree.norm(rhs)
        return conjugate_gradients(matvec, rhs, target, _MAX_CG_STEPS, precondition).x

    gradient = tree.axpy(penalty, A.adjoint(tree.sub(A(x), target)), f.grad(x))
    return tree.sub(x, symmetric_solve(matvec, gradient, invert))


class Exact(NamedTuple):
    """`minimise` as a part of a solver's state."""

    factors: Factors

    def minimise(
        self, problem: Problem, target: PyTree, penalty: Array, x: PyTree
    ) -> tuple[PyTree, "Exact"]:
        return minimise(problem, self.factors, target, penalty, x), self


def linearised(problem: Problem, norm: Array, target: PyTree, penalty: Array, x: PyTree) -> PyTree:
    """One proximal gradient step towards the minimiser, given ‖A‖."""
    gradient = problem.A.adjoint(tree.sub(problem.A(x), target))
    return problem.f.prox(tree.axpy(-1 / norm**2, gradient, x), 1 / (penalty * norm**2))


def _hessians(problem: Problem) -> tuple[LinearMap, LinearMap]:
    f, A = problem.f, problem.A
    return lambda x: jax.jvp(f.grad, (problem.start,), (x,))[1], lambda x: A.adjoint(A(x))
