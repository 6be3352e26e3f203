"""The linear system behind an implicit derivative.

Near the solution, f and g act as quadratics whose curvature is infinite across a kink. The change
(ξ, m) in a point and its subgradient then solves a quadratic programme:

    m_f + A* m_g = −p,    ξ_g = A ξ_f + q,    each (ξ, m) on the graph of its curvature.
"""

import equinox as eqx
import jax
from jaxtyping import PyTree

from jaxnn._support import sharing, tree
from jaxnn.core import batching
from jaxnn.core.adjoints import multipliers
from jaxnn.core.adjoints.settings import Settings, checked
from jaxnn.formulation import Problem
from jaxnn.formulation.forms import Pair
from jaxnn.formulation.scales import Weights


def forward(problem: Problem, pair: Pair, scale: Weights, settings: Settings, rhs: Pair) -> Pair:
    """The (dx, dy) that change the optimality conditions by `rhs`."""
    A, (r_f, r_g) = problem.A, rhs
    c_f, c_g = _compliances(problem, scale)
    p = tree.add(r_f, A.adjoint(r_g))
    q = tree.axpy(-c_f, A(r_f), tree.scale(c_g, r_g))
    (xi_f, _), (_, m_g) = _solve(problem, pair, scale, settings, p, q)
    return tree.axpy(-c_f, r_f, xi_f), tree.add(m_g, r_g)


def backward(problem: Problem, pair: Pair, scale: Weights, settings: Settings, rhs: Pair) -> Pair:
    """The adjoint of `forward`."""
    c_f, c_g = _compliances(problem, scale)
    (xi_f, m_f), (xi_g, m_g) = _solve(problem, pair, scale, settings, *rhs)
    return tree.axpy(c_f, m_f, xi_f), tree.axpy(c_g, m_g, xi_g)


def _compliances(problem: Problem, scale: Weights) -> tuple[tree.Scalar, tree.Scalar]:
    f, g = problem.f.traits, problem.g.traits
    return 0.0 if f.smooth else 1 / scale.f, 0.0 if g.smooth else 1 / scale.g


@eqx.filter_jit  # so that `forward` and `backward` share one trace
def _solve(
    problem: Problem, pair: Pair, scale: Weights, settings: Settings, p: PyTree, q: PyTree
) -> tuple[Pair, Pair]:
    def suits_a_batch(is_batched: tuple, size: int) -> bool:
        is_one_system = not any(jax.tree.leaves(is_batched[:2]))
        return is_one_system or batching.is_better_at_once(problem, is_batched[0].A)

    given = (problem, pair, scale, settings, p, q)
    solve = lambda given: multipliers.solve(*given)
    found = sharing.in_turn_under_vmap(solve, given, suits_a_batch)
    return checked(found[0], found[1], found[2], settings)
