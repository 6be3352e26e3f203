"""The same problem with its offsets taken out, and its rows and columns of like size.

With x = T (z / columns) + offset, it is f(z / columns) + g(A x), where g's argument is measured
from A offset and multiplied by `rows`. The objective and the gap are the user's own.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PyTree

from jaxnn._support import tree
from jaxnn.formulation import centring, units
from jaxnn.formulation.definition import Problem
from jaxnn.formulation.forms import Pair
from jaxnn.formulation.restoration import terms as restoration
from jaxnn.functions import Function, Shifted, Tilted
from jaxnn.functions.calculus import Dilated
from jaxnn.operators import Operator
from jaxnn.operators import rescaled as entries
from jaxnn.operators.rescaled import times

_BALANCING_ROUNDS = 8
# Estimated sizes that differ by less than this may differ only by the error of the estimate.
_NOISY_SPREAD = 16.0


class Rescaling(eqx.Module):
    """A change of variables. None stands for a part that changes nothing."""

    shear: centring.Shear | None = None
    offset: Array | None = None
    rows: PyTree | None = None
    columns: PyTree | None = None

    @property
    def is_identity(self) -> bool:
        return not jax.tree.leaves(self)

    def pose(self, problem: Problem) -> Problem:
        """The problem in z. It has the derivatives of `problem`, with the change held still."""
        if self.is_identity:
            return problem
        f, g, A = problem.f, problem.g, problem.A
        if self.offset is not None and self.shear is None and restoration.applies(problem):
            f, g = restoration.measured_from(problem, self.offset)
        elif self.offset is not None and self.shear is None:
            f = _from(f, self.offset)
        elif self.offset is not None:
            g = _from(g, A(self.offset))
        f = f if self.columns is None else units.dilated(f, self.columns)
        g = g if self.rows is None else units.dilated(g, self.rows)
        start = self.encode(problem.start, None)[0]
        A = entries.rescaled(
            centring.sheared(A, self.shear), self.rows, _inverse(self.columns), start
        )
        return Problem(f, g, A, start=start)

    def encode(self, x: PyTree, dual: PyTree) -> Pair:
        z = x if self.offset is None else x - self.offset
        if self.shear is not None:
            # Zero in the free entries is no guess, and z does better to start at its own zero.
            z = self.shear.inverse(z)
            z = jnp.where(self.shear.at_pivots(x).any(), z, z - self.shear.only_pivots(z))
        return times(self.columns, z), None if dual is None else times(_inverse(self.rows), dual)

    def decode(self, z: PyTree, dual: PyTree) -> Pair:
        x = times(_inverse(self.columns), z)
        x = x if self.shear is None else self.shear(x)
        return x if self.offset is None else x + self.offset, times(self.rows, dual)

    def as_returned(self, z: PyTree) -> PyTree:
        """z, moved as far as rounding moves x. An offset is where that matters."""
        if self.shear is None:
            if self.offset is None:
                return z
            return lax.optimization_barrier(z + self.offset) - self.offset
        x = times(_inverse(self.columns), z)
        terms = self.shear._replace(rows=self.shear.rows**2)(x**2)
        terms += 0 if self.offset is None else self.offset**2
        error = self.shear.only_pivots(tree.eps(z) * jnp.sqrt(terms))
        return z + times(self.columns, self.shear.inverse(error * jnp.sign(tree.probe(error))))

    def near(self, posed: Problem, problem: Problem, z: PyTree) -> tuple[Problem, Problem]:
        """`posed`, made right for a change in f that ends an entry's freedom, such as dμ at μ = 0.

        That change acts at x and not at z. The first problem has the right objective, and the
        second the right optimality conditions. At the parameters given, both are `posed`.
        """
        if self.shear is None:
            return posed, posed
        z = lax.stop_gradient(z)
        x = self.decode(z, tree.zeros_like(tree.shape_of(posed.A, z)))[0]
        at_x = Shifted(posed.f, self.shear.only_pivots(z - times(self.columns, x)))
        slope = self.shear.only_pivots(problem.f.conjugate_prox(x, 1.0))
        tilt = times(_inverse(self.columns), self.shear.transpose(slope) - slope)
        tilted = Tilted(at_x, tilt - lax.stop_gradient(tilt))
        return tuple(Problem(f, posed.g, posed.A, start=posed.start) for f in (at_x, tilted))  # type: ignore[return-value]


def _inverse(factors: PyTree | None) -> PyTree | None:
    return jax.tree.map(jnp.reciprocal, factors)


def _from(function: Function, origin: PyTree) -> Function:
    moved = units.shifted(function, tree.neg(origin))
    assert moved is not None
    return moved


def _takes_offset(function: Function, like: PyTree) -> bool:
    return eqx.filter_eval_shape(units.shifted, function, like) is not None


def choose(problem: Problem) -> Rescaling:
    """Which parts apply is decided on structure, so it is the same inside and outside `jit`."""
    fixed = tree.stop_gradient(problem)
    f, g, A, x = fixed.f, fixed.g, fixed.A, fixed.start
    # Pixels share one unit, and a factor for each would hide the transform that solves for them.
    if restoration.keeps_its_units(fixed):
        return Rescaling(offset=restoration.pedestal(fixed))
    if not entries.has_entries(A):
        return Rescaling(offset=_level(fixed))
    # A smooth f under a kinked g sets the metric itself, and so does a diagonal A*A.
    is_smooth = g.traits.smooth
    is_fit = f.traits.smooth and f.anchor() is not None
    by_column = is_smooth or (A.gram_diagonal() is None and not (is_fit))
    by_column = by_column and units.has_units_by_entry(f)
    by_row = not is_smooth and A.gram_diagonal() is None and units.has_units_by_entry(g)
    if not (by_column or by_row or is_smooth):
        return Rescaling()

    image = tree.zeros_like(tree.shape_of(A, x))
    weights, rows = _curvatures(g, image, otherwise=1), None
    # A row without weight may hold anything, such as a code for a missing value.
    is_kinked_sum = g.traits.separable and not is_smooth
    counted = g._off_flat if is_kinked_sum else lambda weights: weights
    weights = counted(weights)
    if is_smooth and g.traits.separable and _has_own_units(g, weights):
        rows = roots(weights)
    change = Rescaling(rows=rows)
    if by_column and centring.applies(fixed):
        shear, level = centring.choose(fixed, weights)
        offset = level if _takes_offset(g, image) else None
        change = Rescaling(shear, offset, rows)
    centred = centring.sheared(A, change.shear)

    def columns_for(weights: PyTree) -> PyTree:
        squares = entries.column_squares(centred, weights, image)
        if change.shear is not None:
            # What is left of a column that repeats free ones is rounding, and must stay small.
            raw = entries.column_squares(A, weights, image)
            squares = jnp.where(squares > tree.eps(x) ** centring.ROUNDING * raw, squares, raw)
        if f.traits.smooth:
            squares = tree.add(squares, _curvatures(f, x, otherwise=0))
        return _sizes(f, squares, centred)

    def rows_for(columns: PyTree) -> PyTree:
        return _inverse(_sizes(g, entries.row_squares(centred, _inverse(columns), x), centred))

    spread = lambda sizes, like: jax.tree.map(
        lambda s, v: jnp.broadcast_to(s, v.shape), sizes, like
    )
    squares = jax.tree.map(lambda leaf: jnp.ones(leaf.shape, tree.real_dtype(x)), x)
    if by_row and by_column:
        balance = lambda _, s: spread(columns_for(counted(spread(rows_for(s), image))), x)
        squares = lax.fori_loop(0, _BALANCING_ROUNDS, balance, squares)
    if by_row:
        weights = rows_for(squares)
        rows, weights = roots(weights, exact=not g.traits.finite), counted(spread(weights, image))
    columns = roots(columns_for(weights), exact=not f.traits.finite) if by_column else None
    return Rescaling(change.shear, change.offset, rows, columns)


def _has_own_units(function: Function, like: PyTree) -> bool:
    """A wrapper would leave no useful bound on the curvature of a rescaled loss."""
    parts = jax.tree.leaves(units.dilated(function, like), is_leaf=lambda f: isinstance(f, Dilated))
    return not any(isinstance(part, Dilated) for part in parts)


def _level(problem: Problem) -> Array | None:
    """The mean of the data, if A takes a constant to zero, as a difference does."""
    f, A, x = problem.f, problem.A, problem.start
    if not eqx.is_array(x) or A.gram_diagonal() is not None or not _takes_offset(f, x):
        return None
    ones = jnp.ones_like(x)
    seen = f._off_flat(ones)
    mean = jnp.sum(seen * f.centre(jnp.zeros_like(x))) / jnp.sum(seen)
    # Where the level dominates, subtracting it is exact.
    spread = jnp.max(jnp.abs(seen * (f.centre(jnp.zeros_like(x)) - mean)))
    is_due = (tree.norm(A(ones)) == 0) & (jnp.abs(mean) > 4 * spread) & jnp.isfinite(mean)
    return jnp.where(is_due, mean, 0)


def _curvatures(function: Function, like: PyTree, otherwise: float) -> PyTree:
    """The second derivative in each entry, near the data."""
    fill = lambda leaf: jnp.full(leaf.shape, otherwise, tree.real_dtype(like))
    constant = jax.tree.map(fill, like)
    if function.traits.smooth and function.traits.separable:
        centre = function.centre(tree.zeros_like(like))
        bend = jax.tree.map(jnp.real, function._curvatures(centre))
    elif (bend := function._row_curvatures(like)) is None:
        return constant
    total = tree.total(bend)
    return tree.where((total > 0) & (total < jnp.inf), bend, constant)


def _sizes(function: Function, squares: PyTree, A: Operator) -> PyTree:
    """Positive, finite squared lengths, as finely as the function and their accuracy allow."""

    def usable(own: Array) -> Array:
        is_usable = (own > 0) & (own < jnp.inf)
        logs = jnp.log(jnp.where(is_usable, own, 1))
        typical = tree.ratio(jnp.sum(logs), jnp.sum(is_usable, dtype=own.dtype))
        if not entries.is_entrywise(A):
            is_usable &= jnp.any(
                is_usable & (jnp.abs(logs - typical) > 0.5 * jnp.log(_NOISY_SPREAD))
            )
        return jnp.where(is_usable, own, jnp.exp(typical))

    return jax.tree.map(usable, units.pooled(function, squares))


def roots(squares: PyTree, exact: bool = False) -> PyTree:
    """With `exact`, powers of two, so that a bound survives the round trip to the last bit."""

    def root(square: Array) -> Array:
        length = jnp.sqrt(jnp.where(square > 0, square, 1))
        return (
            jnp.ldexp(jnp.ones_like(length), jnp.frexp(length * 0.5**0.5)[1]) if exact else length
        )

    return jax.tree.map(root, squares)
