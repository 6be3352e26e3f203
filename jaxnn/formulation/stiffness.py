"""The units of x inside a user's smooth term, whose table only its second derivative shows."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PyTree

from jaxnn._support import tree
from jaxnn.formulation import units
from jaxnn.formulation.definition import Problem
from jaxnn.formulation.forms import Posed
from jaxnn.formulation.rescaling import roots
from jaxnn.functions import Function
from jaxnn.functions.base import Traits
from jaxnn.operators import Identity
from jaxnn.operators.rescaled import times

_PROBES = 8
# Each round halves the logarithm of the spread.
_MOST_ROUNDS = 10
# Sizes within this factor of each other may differ only by the error of their estimate.
_NOISE = 16.0
# A smaller spread is as likely to come from the point as from units, and costs few steps.
_CLEAR = 1000.0


def slope_of(problem: Problem, x: PyTree) -> PyTree:
    f, g, A = problem.f, problem.g, problem.A
    slope = f.grad(x) if f.traits.smooth else tree.zeros_like(x)
    return tree.add(slope, A.adjoint(g.grad(A(x)))) if g.traits.smooth else slope


def projected_objective(problem: Problem, x: PyTree) -> Array:
    x = problem.f.project(x if problem.g.traits.finite else problem.g.project(x))
    return problem.f.value(x) + problem.g.value(problem.A(x))


def _secant(problem: Problem, x: PyTree, direction: PyTree, reach: Array) -> PyTree:
    """The mean of H `direction` within `reach` of x. It is not finite if that leaves g's domain."""
    ends = [tree.axpy(side, direction, x) for side in (reach, -reach)]
    is_inside = jnp.isfinite(sum(problem.g.value(problem.A(end)) for end in ends))
    change = tree.sub(*(slope_of(problem, end) for end in ends))
    return tree.scale(jnp.where(is_inside, 0.5 / reach, jnp.nan), change)


def diagonal(problem: Problem, x: PyTree, *, broadly: bool = False) -> PyTree:
    """About the diagonal of the smooth terms' Hessian H at x: even, unless it clearly is not.

    Ruiz's iteration gives D H D rows of one length, which are estimated from random products.
    A robust loss is flat in some entries at x, and steep nearby. So `broadly` takes differences of
    slopes, over steps that would about double the objective.
    """
    problem, x = tree.stop_gradient((problem, x))
    bend = jax.linearize(lambda x: slope_of(problem, x), x)[1]
    many = jax.tree.map(lambda leaf: jnp.zeros((_PROBES, *leaf.shape), leaf.dtype), x)
    probes = jax.tree.map(jnp.sign, tree.probe(many))
    ones, restore = tree.ravel(jax.tree.map(lambda leaf: jnp.ones_like(leaf.real), x))

    squares = tree.ravel(jax.tree.map(jnp.abs, x))[0] ** 2

    def product(direction: PyTree, found: Array) -> PyTree:
        if not broadly:
            return bend(direction)
        rise = jnp.maximum(
            2 * jnp.abs(projected_objective(problem, x)), tree.eps(x) * found @ squares
        )
        change = _secant(problem, x, direction, jnp.sqrt(rise / len(found)))
        return tree.where(jnp.isfinite(tree.total(change)), change, bend(direction))

    def balance(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        found, _, rounds = state
        scale = restore(lax.rsqrt(found))
        images = jax.vmap(lambda probe: times(scale, product(times(scale, probe), found)))(probes)
        lengths = tree.ravel(jax.tree.map(lambda leaf: jnp.abs(leaf).mean(axis=0), images))[0]
        is_usable = (lengths > 0) & (lengths < jnp.inf)
        typical = jnp.exp(jnp.nan_to_num(jnp.mean(jnp.log(lengths), where=is_usable)))
        lengths = jnp.where(is_usable, lengths, typical)
        is_done = jnp.max(lengths) <= _NOISE * jnp.min(lengths)
        return found * lengths, is_done, rounds + 1

    start = ones, jnp.asarray(False), jnp.zeros((), jnp.int32)
    unfinished = lambda state: ~state[1] & (state[2] < _MOST_ROUNDS)
    found = lax.while_loop(unfinished, balance, start)[0]
    return restore(jnp.where(jnp.max(found) > _CLEAR * jnp.min(found), found, jnp.mean(found)))


def is_even(sizes: PyTree) -> Array:
    flat = tree.ravel(sizes)[0]
    return jnp.min(flat) == jnp.max(flat)


def is_hidden(problem: Problem) -> bool:
    """Whether g is a user's smooth term of x itself, and f can follow it into other units."""
    f, g = problem.f, problem.g.traits
    is_own = g.smooth and not g.closed_conjugate and type(problem.A) is Identity
    return is_own and not f.traits.smooth and units.has_units_by_entry(f)


def lengths(problem: Problem, bend: PyTree) -> PyTree:
    """The roots of a `diagonal`, as finely as f allows. They are powers of two, and so exact."""
    return roots(units.pooled(problem.f, bend), exact=True)


class _OfScaled(Function):
    """A smooth function of `factors` × x. Only gradient steps can take it."""

    function: Function
    factors: PyTree

    traits = Traits(smooth=True)

    def value(self, x: PyTree) -> Array:
        return self.function.value(times(self.factors, x))

    def grad(self, x: PyTree) -> PyTree:
        return times(self.factors, self.function.grad(times(self.factors, x)))

    def prox(self, x: PyTree, step: tree.Scalar) -> PyTree:
        raise NotImplementedError("A term that is not separable has no prox in other units.")


def in_units(problem: Problem, lengths: PyTree) -> Posed:
    """A problem that `is_hidden`, in z = `lengths` × x."""
    inverse = jax.tree.map(jnp.reciprocal, lengths)
    f, g = units.dilated(problem.f, lengths), _OfScaled(problem.g, inverse)
    return Posed(
        Problem(f, g, start=times(lengths, problem.start)),
        lambda x, dual: (times(lengths, x), times(inverse, dual)),
        lambda z, dual: (times(inverse, z), times(lengths, dual)),
    )
