"""A dual point that bounds a restoration's optimum.

It needs K* p + D* q + s = 0, with q in the ball of the norm and s pressing only on bounds that x
touches. Least squares clears the residual, but pushes a few entries of q out of the ball, and the
whole point must then shrink by the worst of them. So projected gradient steps first move most of
the residual onto p, where it costs only its square.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxnn._support import tree
from jaxnn._support.control import when
from jaxnn.formulation.definition import Problem
from jaxnn.formulation.restoration.system import System, fit_shortcut, fit_spectrum
from jaxnn.formulation.restoration.terms import Terms, terms_of
from jaxnn.linalg.krylov import conjugate_gradients
from jaxnn.operators import FiniteDifference

# In units of the first penalty. A short one moves more onto p, but slows conjugate gradients.
_LEAST_EXACT_STEP, _MOST_EXACT_STEP, _ITERATED_STEP = 1e-5, 0.02, 1.0
_FEWEST_ROUNDS, _MAX_ROUNDS = 6, 12
_LEAST_GAIN = 0.9
_LATE_SHARE = 1e-3
_LAST_CG_STEPS = 3
_MAX_CG_STEPS = 500


def slope_near(problem: Problem, x: Array) -> Callable[[Array], Array]:
    """The projection on the subgradients of f at x."""
    return lambda s: _pressing(terms_of(problem), x, s)


def expected_loss(problem: Problem, x: Array, y: tuple) -> Array:
    """About how far `feasible` lowers the bound. It spares the attempts that would fail.

    The point shrinks by a share that goes with the size of the residual beside that of q.
    """
    terms = terms_of(problem)
    share = _residual_share(terms, x, y, -problem.A.adjoint(y))
    # An update that is not exact leaves its residual on few pixels, which it moves further.
    # The worst pixel decides, and a larger image has a worse one.
    size = max(1, x.size / 128**2)
    # Late in a solve, an attempt that misses costs less than waiting would.
    uneven = 2 * (1 + (size**0.4 - 1) * jnp.minimum(share / _LATE_SHARE, 1))
    share *= jnp.where(fit_spectrum(terms, x).is_exact, 0.35 * size**0.25, uneven)
    return jnp.minimum(share, 0.5) * jnp.abs(tree.dot(y[1], problem.A(x)[1]))


def _residual_share(terms: Terms, x: Array, y: tuple, wanted: Array) -> Array:
    residual = tree.norm(wanted - _pressing(terms, x, wanted))
    rounding = 16 * tree.eps(x) * tree.ratio(terms.fit.value(tree.zeros_like(y[0])), tree.norm(x))
    return tree.ratio(jnp.maximum(residual - rounding, 0), terms.factor * tree.norm(y[1]))


def feasible(problem: Problem, x: Array, y: tuple, tol: Array) -> tuple[tuple, Array]:
    """A point near y in the domain of g*, and the slope of f that equals −A* of it."""
    terms = terms_of(problem)
    spectrum = fit_spectrum(terms, x)
    p, q = y[0], tree.scale(terms.factor, y[1])
    pulled = terms.K.adjoint(p)
    # The smaller the residual, the more of it p can take before its square counts.
    step = 0.1 * _residual_share(terms, x, y, -pulled - terms.D.adjoint(q))
    step = jnp.clip(step, _LEAST_EXACT_STEP, _MOST_EXACT_STEP)
    step = tree.scalar_like(jnp.where(spectrum.is_exact, step, _ITERATED_STEP), x)
    penalty = step * terms.factor**2 * terms.fit.lipschitz()
    system = System(terms, spectrum, penalty, shortcut=fit_shortcut(terms))
    (q, s), guess = _settled(system, x, pulled, q, tol)
    p, q = _cleared(system, p, q, s, pulled + terms.D.adjoint(q) + s, guess)
    shrink = terms.norm.conjugate_shrink(q)
    return tree.scale(shrink, (p, tree.scale(1 / terms.factor, q))), tree.scale(shrink, s)


def _pressing(terms: Terms, x: Array, s: Array) -> Array:
    """The nearest subgradient of the bounds at x."""
    return jnp.zeros_like(s) if terms.box is None else jnp.where(terms.box.corner(s) == x, s, 0)


class _Round(NamedTuple):
    pair: tuple[Array, Array]
    ahead: tuple[Array, Array]
    solved: tuple[Array, Array]
    """The last solution of the system, and its product with the system."""
    rounds: Array
    overshoot: Array
    is_gaining: Array


def _settled(system: System, x: Array, pulled: Array, q: Array, tol: Array) -> tuple:
    """(q, s) after accelerated steps on the residual's square, in the metric of the system.

    Also the last solution of that system.
    """
    terms, step = system.terms, system.penalty
    norm, D = terms.norm, terms.D
    system = system if terms.box is None else dataclasses.replace(system, shift=step)

    def iterated(rhs: Array, last: Array, image: Array) -> tuple[Array, Array]:
        found = conjugate_gradients(system, rhs - image, 0.0, 1, system.precondition)
        return last + found.x, rhs - found.residual

    def advance(state: _Round) -> _Round:
        q, s = state.ahead
        transformed = lambda rhs, *_: (system.precondition(rhs), rhs)
        rhs = pulled + D.adjoint(q) + s
        solved = lax.cond(system.spectrum.is_exact, transformed, iterated, rhs, *state.solved)
        move = tree.scale(-step, solved[0])
        q += D(move)
        pair = norm.conjugate_project(q), _pressing(terms, x, s + move)
        ahead = tree.extrapolate(pair, state.pair, state.rounds / (state.rounds + 3))
        overshoot = norm.dual_norm(q) - 1
        # Where the preconditioner is poor, the momentum soon amplifies the solves' errors.
        is_gaining = system.spectrum.is_exact | (overshoot < _LEAST_GAIN * state.overshoot)
        is_gaining |= state.rounds + 1 < _FEWEST_ROUNDS
        return _Round(pair, ahead, solved, state.rounds + 1, overshoot, is_gaining)

    def unfinished(state: _Round) -> Array:
        return (state.rounds < _MAX_ROUNDS) & (state.overshoot > 0.2 * tol) & state.is_gaining

    pair = q, _pressing(terms, x, -pulled - D.adjoint(q))
    zero = tree.scalar_like(0, x)
    start = _Round(pair, pair, tree.zeros_like((x, x)), zero, zero + jnp.inf, jnp.asarray(True))
    end = lax.while_loop(unfinished, advance, start)
    return end.pair, end.solved[0]


def _cleared(system: System, p: Array, q: Array, s: Array, residual: Array, guess: Array) -> tuple:
    """p and q without the residual. Their entries that have no weight stay zero."""
    fit, K, norm, D = system.terms[:4]
    weighted = lambda x: tree.scale(fit.weights, K(x))
    spread = lambda x: (image := D(x)) - norm.flat_part(image)
    rounding = tree.eps(p) * (tree.norm(q) + tree.norm(residual))
    has_flat, plain = jnp.any(norm.weight == 0), dataclasses.replace(system, shortcut=None)

    def iterated(_: Array) -> Array:
        rough = lambda x: tree.scale(system.penalty, D.adjoint(spread(x)))
        matvec = lambda x: rough(x) + system.fit_part(x)
        steps = jnp.where(has_flat, _MAX_CG_STEPS, _LAST_CG_STEPS)
        left = residual - rough(guess) - plain.fit_part(guess)
        return guess + conjugate_gradients(matvec, left, rounding, steps, system.precondition).x

    move = when(has_flat | ~system.spectrum.is_exact, iterated, system.precondition(residual))
    p, q = p - weighted(move), tree.axpy(-system.penalty, spread(move), q)
    # D alone takes what is left, exactly, except for the mean, which no difference sees.
    residual = K.adjoint(p) + D.adjoint(q) + s
    if not isinstance(D, FiniteDifference):
        return p, q - spread(residual)
    mean = lambda x: jnp.broadcast_to(x.mean(D.axes, keepdims=True), x.shape)
    matvec = lambda x: mean(plain.fit_part(mean(x)))
    level = conjugate_gradients(matvec, mean(residual), rounding, _MAX_CG_STEPS).x
    p -= weighted(level)
    return p, q - spread(D.shifted_gram_solve(0.0, K.adjoint(p) + D.adjoint(q) + s))
