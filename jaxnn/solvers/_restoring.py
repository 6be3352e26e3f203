"""ADMM for a restoration, with the fit inside the x-update."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PyTree

from jaxnn._support import tree
from jaxnn._support.control import when
from jaxnn.formulation import Problem
from jaxnn.formulation.forms import Pair
from jaxnn.formulation.restoration.system import Shortcut, System, fit_shortcut, fit_spectrum
from jaxnn.formulation.restoration.terms import Terms, terms_of
from jaxnn.linalg import anderson
from jaxnn.linalg.krylov import conjugate_gradients
from jaxnn.operators.spectrum import Spectrum
from jaxnn.solvers._steps import penalty as tuning
from jaxnn.solvers.admm import ADMM
from jaxnn.solvers.base import Solver

_RELAXATION = 1.8
# On a large image, primal-dual steps and periodic blurs do best this far above the usual penalty.
_BIAS = 1.6
# In units of the fit's weights.
_FIT_PENALTY = 0.1
_FIT_PACE = _FIT_PENALTY / (1 + _FIT_PENALTY)
_MAX_CG_STEPS = 200
_FIRST_CG_STEPS = 3
# Steps for which a primal-dual iteration keeps that higher penalty. Later it can slow the gap.
_RINGING = 50
# Steps for which the fit's gradient is carried forward, before its rounding is dropped.
_REFRESH = 64
# A low penalty settles the edges, and a high one the flat parts, which then leave the edges alone.
# So from zero it starts low, and rises at each review in these first steps.
_OPENING, _LOW, _RISE = 34, 0.15, 1.6


class _State(NamedTuple):
    x: Array
    slope: Array
    """The gradient of fit(K x) + (ρ/2) ‖B x‖². Each step carries it forward."""
    spectrum: Spectrum
    tuner: tuning.Tuner
    mixer: anderson.Mixer
    """Holds v = ρ z + y: for the norm, and for the bounds if there are any."""
    lagging: Array | None
    """If the fit is one more block of the split, its dual is the fit's gradient at K of this."""
    shortcut: Shortcut | None
    opening: Array
    """Steps in which the penalty rises by rule."""


class RestoringADMM(Solver):
    """`ADMM` on the split B x = z, where B x is D x, and a copy of x for the bounds.

    Where a transform diagonalises K*K, a step is that transform and its inverse. Otherwise the
    transform preconditions conjugate gradients. On a large image whose K*K has a diagonal bound, it
    instead preconditions a primal-dual step, which is several times cheaper.
    """

    is_large: bool

    @property
    def _has_costly_gap(self) -> bool:
        return self.is_large

    def init(self, problem: Problem, x: Array, dual: PyTree) -> _State:
        terms = terms_of(problem)
        spectrum, penalty = fit_spectrum(terms, x), terms.factor**2 * terms.fit.lipschitz()
        penalty = jnp.where(penalty > 0, penalty, 1)
        splits_fit = self.is_large and spectrum.above is not None
        floor, shortcut = 1e-6 * penalty, fit_shortcut(terms) if splits_fit else None
        opening = jnp.where(self.is_large & spectrum.is_exact & ~x.any(), _OPENING, 0)
        penalty = jnp.where(opening > 0, _LOW * penalty, penalty)
        if splits_fit:
            # Primal-dual steps ring for long from zero, and a lower penalty damps them less.
            system = System(terms, spectrum, penalty)
            x = when(~spectrum.is_exact & ~x.any(), lambda _: _smooth_fit(system, dual[0]), x)
            penalty = jnp.where(spectrum.is_exact, penalty, _BIAS * penalty)
            floor = jnp.where(spectrum.is_exact, floor, penalty)
        duals: tuple = (tree.scale(terms.factor, dual[1]),)
        if terms.box is not None:
            x, pressure = terms.box.project(x), -problem.A.adjoint(dual)
            duals += (jnp.where(terms.box.corner(pressure) == x, pressure, 0),)
        image = _split(terms, x)
        tuner = tuning.start_at(penalty, floor, image, duals)
        # On many pixels, the memory for mixing costs more than it saves.
        mixer = anderson.start(tree.axpy(penalty, image, duals), 0 if self.is_large else 5)
        state = _State(x, x, spectrum, tuner, mixer, x if splits_fit else None, shortcut, opening)
        return state._replace(slope=_slope(terms, state, penalty))

    def step(self, problem: Problem, state: _State) -> _State:
        terms, old = terms_of(problem), state.tuner.penalty
        v, mixer = state.mixer.propose()

        def primal_and_dual(v: tuple, rho: Array) -> Pair:
            y = _duals(terms, v, rho)
            return tree.scale(1 / rho, tree.sub(v, y)), y

        def repenalised(given: Pair) -> Pair:
            z, y = primal_and_dual(given[0], old)
            return tree.axpy(rho, z, y), tree.axpy(rho - old, _bent(terms, state.x), given[1])

        def as_tuned(v: tuple, rho: Array) -> Pair:
            z, y = primal_and_dual(v, rho)
            is_biased = self.is_large & state.spectrum.is_periodic & state.spectrum.is_exact
            return z, tree.scale(jnp.where(is_biased, _BIAS, 1), y)

        tuner = state.tuner
        if state.lagging is not None:
            tuner = tuner._replace(floor=tuner.floor / jnp.where(tuner.steps == _RINGING, _BIAS, 1))
        tuner = tuning.tune_lazily(tuner, (v, old), as_tuned)
        held = lambda wanted: jnp.minimum(wanted, _ceiling(terms, state, *primal_and_dual(v, old)))
        is_review, is_early = tuner.steps == state.tuner.review, tuner.steps <= state.opening
        rho = when(is_review & ~is_early & (tuner.penalty > tuner.floor), held, tuner.penalty)
        rho = jnp.where(is_review & is_early, _RISE * old, rho)
        tuner = tuner._replace(penalty=rho)
        v, slope = when(rho != old, repenalised, (v, state.slope))
        slope = when(tuner.steps % _REFRESH == 0, lambda _: _slope(terms, state, rho), slope)
        target = tree.axpy(-2.0, _duals(terms, v, rho), v)
        pull = _gathered(terms, target)
        state = state._replace(slope=slope)
        update = self._solved if state.lagging is None else self._bounded
        aim, state = update(terms, state, rho, pull, pull - slope)
        miss = tree.axpy(-0.5, tree.add(v, target), tree.scale(rho, _split(terms, aim)))
        move = tree.scale(_RELAXATION, miss)
        mixer = mixer.record(tree.add(v, move), move, rho != old)
        return state._replace(tuner=tuner, mixer=mixer)

    def _solved(self, terms: Terms, state: _State, rho: Array, pull: Array, rhs: Array) -> tuple:
        """The minimiser of the x-update, and the state with the next x and slope."""
        system = _system(terms, state.spectrum, rho)

        def transformed() -> Pair:
            return (change := system.precondition(rhs)), system.surplus(change)

        def iterated() -> Pair:
            # Mixing needs accurate updates.
            target = (0.1 if self.is_large else 1e-3) * tree.norm(rhs)
            return conjugate_gradients(system, rhs, target, _MAX_CG_STEPS, system.precondition)[:2]

        change, residual = lax.cond(state.spectrum.is_exact, transformed, iterated)
        return (x := state.x + change), state._replace(x=x, slope=pull - residual)

    def _bounded(self, terms: Terms, state: _State, rho: Array, pull: Array, rhs: Array) -> tuple:
        """The same, by a primal-dual step unless the transform is exact."""
        spectrum, is_exact = state.spectrum, state.spectrum.is_exact
        assert spectrum.above is not None
        values = jnp.where(is_exact, spectrum.values, _FIT_PENALTY * spectrum.above)
        system = _system(terms, dataclasses.replace(spectrum, values=values), rho)
        change = system.precondition(rhs)
        x = tree.axpy(jnp.where(is_exact, 1, _RELAXATION), change, state.x)
        moved = state._replace(x=x, lagging=_caught_up(state, _RELAXATION * _FIT_PACE))

        def by_products() -> Array:
            shift = _caught_up(moved, 2 * _FIT_PACE) - _caught_up(state, 2 * _FIT_PACE)
            bend = dataclasses.replace(system, shortcut=state.shortcut).fit_part(shift)
            return tree.axpy(rho, _bent(terms, x - state.x), state.slope + bend)

        slope = lax.cond(is_exact, lambda: pull - system.surplus(change), by_products)
        return state.x + change, moved._replace(slope=slope)

    def result(self, problem: Problem, state: _State) -> Pair:
        terms, x = terms_of(problem), state.x
        y = _duals(terms, state.mixer.propose()[0], state.tuner.penalty)
        if terms.box is not None:
            x = jnp.where(y[1] == 0, terms.box.project(x), terms.box.corner(y[1]))
        lagging = x if state.lagging is None else _caught_up(state, _FIT_PACE)
        p = terms.fit.grad(terms.K(jnp.where(state.spectrum.is_exact, x, lagging)))
        return x, (p, tree.scale(1 / terms.factor, y[0]))

    def for_unrolling(self) -> Solver:
        return ADMM().for_unrolling()


def _smooth_fit(system: System, like_data: Array) -> Array:
    """About the x that fits the data under a quadratic penalty."""
    terms = system.terms
    pulled = -terms.K.adjoint(terms.fit.grad(tree.zeros_like(like_data)))
    # Pixels at an edge or a gap are seen unevenly, which the preconditioner would amplify.
    seen = jnp.abs(system.fit_part(jnp.ones_like(pulled)))
    x = tree.ratio(pulled, jnp.maximum(seen, 0.1 * system.spectrum.values.max()))
    residual = pulled - system(x)
    return x + conjugate_gradients(system, residual, 0.0, _FIRST_CG_STEPS, system.precondition).x


def _ceiling(terms: Terms, state: _State, z: tuple, y: tuple) -> Array:
    """The penalty past which the dual residual would cost the gap more than the primal one does.

    The tuner alone would go far beyond it, where x is good but has no certificate.
    """
    rho, image = state.tuner.penalty, _split(terms, state.x)
    primal = tree.norm(tree.sub(image, z)) * tree.squared_norm(y)
    residual = state.slope + _gathered(terms, tree.axpy(-rho, image, y))
    dual = tree.norm(residual) * jnp.abs(tree.dot(y[0], image[0]))
    change = jnp.maximum(jnp.sqrt(tree.ratio(primal, dual, jnp.inf)), 0.5)
    change = jnp.where(jnp.abs(change - 1) < 0.25, 1, change)
    return jnp.maximum(change * rho, state.tuner.floor)


def _split(terms: Terms, x: Array) -> tuple:
    return (terms.D(x),) if terms.box is None else (terms.D(x), x)


def _gathered(terms: Terms, parts: tuple) -> Array:
    return sum(parts[1:], terms.D.adjoint(parts[0]))


def _bent(terms: Terms, x: Array) -> Array:
    return _gathered(terms, _split(terms, x))


def _duals(terms: Terms, v: tuple, rho: Array) -> tuple:
    of_norm = terms.norm.conjugate_prox(v[0], rho)
    return (of_norm,) if terms.box is None else (of_norm, terms.box.conjugate_prox(v[1], rho))


def _system(terms: Terms, spectrum: Spectrum, rho: Array) -> System:
    return System(terms, spectrum, rho, 0.0 if terms.box is None else rho)


def _caught_up(state: _State, share: float) -> Array:
    """The lagging point, moved that share of the way to x."""
    if state.lagging is None:
        return state.x
    lag = jnp.where(state.spectrum.is_exact, 0, 1 - share)
    return tree.axpy(lag, state.lagging - state.x, state.x)


def _slope(terms: Terms, state: _State, rho: Array) -> Array:
    force = terms.fit.grad(terms.K(_caught_up(state, 2 * _FIT_PACE)))
    return tree.axpy(rho, _bent(terms, state.x), terms.K.adjoint(force))
