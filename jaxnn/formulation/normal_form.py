"""One spelling for equal problems, so that how a problem was written does not decide its route."""

import equinox as eqx
import jax
from jaxtyping import PyTree

from jaxnn._support import tree
from jaxnn.formulation import forms, scales, stiffness, units
from jaxnn.formulation.definition import Problem
from jaxnn.formulation.forms import Pair, Posed
from jaxnn.formulation.restoration import terms as restoration
from jaxnn.functions import L1, ElasticNet, LeastSquares, SeparableSum
from jaxnn.operators import Compose, Dense, Identity, Operator
from jaxnn.operators.algebra import Multiple


def folded(problem: Problem) -> Problem:
    """With weights, shifts and factors taken into the terms. x and the dual stay as they are."""
    f, g = units.folded(problem.f), units.folded(problem.g)
    return Problem(f, g, _folded(problem.A), start=problem.start)


def _folded(A: Operator) -> Operator:
    if type(A) is Multiple and type(inner := _folded(A.operator)) is Dense:
        return Dense._unchecked(tree.scale(A.factor, inner.matrix))
    if type(A) is Compose and Identity in (type(A.outer), type(A.inner)):
        return _folded(A.inner if type(A.outer) is Identity else A.outer)
    return A


def normalise(problem: Problem) -> Posed:
    """Folded, with the terms in the places that the recipes give them."""
    posed = Posed(folded(problem)).then(_penalty_first).then(_by_leaf).then(_matrix_out)
    return posed.then(_from_the_data).then(restoration.balanced)


def _penalty_first(problem: Problem) -> Posed:
    """Without A, either term could be f. The routes look for a penalty there."""
    f, g = problem.f, problem.g
    is_fit = f.traits.smooth and f.traits.closed_conjugate and not g.traits.smooth
    has_route = g._spectral_threshold() or (type(f) is LeastSquares and g.traits.separable)
    is_own = f.traits.smooth and not f.traits.closed_conjugate and not g.traits.smooth
    has_route = (is_fit and has_route) or (is_own and units.has_units_by_entry(g))
    is_due = type(problem.A) is Identity and has_route
    return forms.swapped(problem) if is_due else Posed(problem)


def _by_leaf(problem: Problem) -> Posed:
    """A penalty on a whole pytree, as one for each array, whose entries can then have units."""
    f, x = problem.f, problem.start
    is_tree = not (eqx.is_array(x) or isinstance(x, list))  # `SeparableSum` makes a list a tuple
    if not (type(f) in (L1, ElasticNet) and is_tree and stiffness.is_hidden(problem)):
        return Posed(problem)
    return Posed(Problem(SeparableSum(jax.tree.map(lambda _: f, x)), problem.g, start=x))


def _matrix_out(problem: Problem) -> Posed:
    """The matrix of a least-squares term, as the A of a sparse regression."""
    f, g = problem.f, problem.g
    is_penalty = f.traits.separable and not f.traits.smooth
    if not (type(g) is LeastSquares and type(problem.A) is Identity and is_penalty):
        return Posed(problem)
    A = Dense._unchecked(g.A)
    posed = Problem(f, g.misfit, A, start=problem.start)
    return Posed(
        posed, lambda x, dual: (x, g.misfit.grad(A(x))), lambda x, dual: (x, A.adjoint(dual))
    )


def _from_the_data(problem: Problem) -> Posed:
    """Where f fits x to data, they are a better guess than zero."""
    f = problem.f.traits
    is_fit = f.strongly_convex and f.separable and not problem.g.traits.smooth
    if not (is_fit and eqx.is_array(problem.start)):
        return Posed(problem)

    def encode(x: PyTree, dual: PyTree) -> Pair:
        is_cold = ~x.any() & (tree.squared_norm(dual) == 0)
        return tree.where(is_cold, scales.data(problem.f, x), x), dual

    return Posed(problem, encode)
