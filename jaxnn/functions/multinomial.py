"""Σ weights (log Σ exp(x) − ⟨target, x⟩), over the rows of a matrix."""

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import entr
from jaxtyping import Array, ArrayLike

from jaxnn._support import checks, tree
from jaxnn.functions.base import Function, Traits
from jaxnn.functions.poisson import exponential_root
from jaxnn.linalg.krylov import LinearMap

_MAX_NEWTON_STEPS = 100
# Probabilities that were rounded for storage still pass.
_SUM_TOLERANCE = 1e-4


@jax.jit
def _drop_missing_rows(targets: Array, weights: Array) -> tuple[Array, Array]:
    missing = jnp.isnan(targets).any(axis=1, keepdims=True)
    weights = jnp.where(missing, 0, weights.reshape(-1, 1)).astype(targets.dtype)
    return jnp.where(missing, 1 / targets.shape[1], targets), weights


@jax.jit
def _normalised(targets: Array) -> Array:
    return targets / jnp.sum(targets, axis=1, keepdims=True)


class Multinomial(Function):
    """Σᵢ weightsᵢ (log Σⱼ exp(xᵢⱼ) − ⟨targetsᵢ, xᵢ⟩), the cross-entropy of each row's softmax.

    x is real, with the shape of `targets`.

    Args:
        targets: Shape (samples, classes), with two or more classes. A row is one-hot, or holds
            probabilities that sum to 1. NaN leaves its row out.
        weights: 0 or more; one number, or shape (samples,).
    """

    targets: Array
    weights: Array
    """Shape (samples, 1), with zero for a row that is left out."""

    def __init__(self, targets: ArrayLike, weights: ArrayLike = 1.0):
        targets = checks.real(targets, "targets")
        if targets.ndim != 2 or targets.shape[1] < 2:
            raise ValueError(
                "`targets` must have a row for each sample and a column for each of two or more "
                f"classes, but has shape {targets.shape}."
            )
        weights = checks.non_negative(weights, "weights")
        checks.broadcasts_to(weights, targets.shape[:1], "weights")
        known, self.weights = _drop_missing_rows(targets, weights)
        is_valid = lambda t: (t >= 0).all() & (abs(t.sum(axis=1) - 1) <= _SUM_TOLERANCE).all()
        message = "Each row of `targets` must be one-hot, or hold probabilities that sum to 1."
        self.targets = _normalised(checks.require(known, is_valid, message))

    traits = Traits(smooth=True, closed_conjugate=True)

    def anchor(self) -> Array:
        return self.targets

    def _check(self, x: Array) -> None:
        checks.one_array(x, self, ndim=2, real_only=True)
        if x.shape != self.targets.shape:
            raise ValueError(f"`targets` has shape {self.targets.shape}, but x has {x.shape}.")

    def value(self, x: Array) -> Array:
        is_top = _is_top(x)
        below = x - _at(is_top, x)
        others = _at(~is_top, jnp.exp(below))
        return jnp.sum(self.weights * self.targets * (jnp.log1p(others) - below))

    def grad(self, x: Array) -> Array:
        return self.weights * _balanced(_is_top(x), jax.nn.softmax(x) - self.targets)

    def prox(self, x: Array, step: tree.Scalar) -> Array:
        pull = step * self.weights
        logs = _log_probabilities(*lax.stop_gradient((x + pull * self.targets, pull)))
        # The gradient sums to zero along a row, so the prox keeps the mean.
        z = logs + lax.stop_gradient(_mean(x) - _mean(logs))
        # From the root, two more Newton steps carry its first three derivatives.
        return self._newton(self._newton(z, x, pull), x, pull)

    def _newton(self, z: Array, x: Array, pull: Array) -> Array:
        """One step on z − x + pull (softmax(z) − targets) = 0, by Sherman and Morrison."""
        p = jax.nn.softmax(z)
        damping = 1 / (1 + pull * p)
        move = damping * (z - x + pull * (p - self.targets))
        return z - move - pull * p * damping * _mean(p * move) / _mean(p * damping)

    def _row_curvatures(self, x: Array) -> Array:
        is_top, p = _is_top(x), jax.nn.softmax(x)
        return self.weights * p * jnp.where(is_top, _at(~is_top, p), 1 - p)

    def _hessian_root(self, x: Array) -> tuple[LinearMap, LinearMap]:
        is_top, p = _is_top(x), jax.nn.softmax(x)
        root = jnp.sqrt(self.weights * p)
        centred = lambda v: v - jnp.sum(p * v, axis=1, keepdims=True)
        pulled = lambda u: u - p * jnp.sum(u, axis=1, keepdims=True)
        forward = lambda v: root * centred(v - _at(is_top, v))
        return forward, lambda u: _balanced(is_top, pulled(root * u))

    def lipschitz(self) -> Array:
        return jnp.max(self.weights) / 2

    def _probabilities(self, y: Array) -> Array:
        # Without a weight any value serves, and away from zero the entropy has a finite slope.
        return jnp.where(self.weights == 0, 0.5, self.targets + tree.ratio(y, self.weights))

    def conjugate_value(self, y: Array) -> Array:
        return -jnp.sum(self.weights * entr(jnp.maximum(self._probabilities(y), 0)))

    def conjugate_prox(self, y: Array, step: tree.Scalar) -> Array:
        return self.grad(self.prox(y / step, 1 / step))

    def conjugate_project(self, y: Array) -> Array:
        floor, top = -self.weights * self.targets, jnp.max(y, axis=1, keepdims=True)
        # Measured from its top, a far row keeps its weight. A near one keeps its small entries.
        y = y - lax.stop_gradient(jnp.where(jnp.abs(top) > self.weights, top, 0))
        is_wet = _above_floor(*lax.stop_gradient((y, floor)))
        return jnp.where(is_wet, _levelled(y, floor, is_wet), floor)

    def flat_part(self, y: Array) -> Array:
        return jnp.where(self.weights == 0, y, _mean(y))


def _is_top(x: Array) -> Array:
    """Each row's likeliest class. Only the others can say how far its probability is below 1."""
    return jax.nn.one_hot(jnp.argmax(x, axis=1), x.shape[1], dtype=bool)


def _at(mask: Array, x: Array) -> Array:
    return jnp.sum(jnp.where(mask, x, 0), axis=1, keepdims=True)


def _balanced(is_top: Array, y: Array) -> Array:
    """Rows that sum to zero, with the top entry taken from the others."""
    return jnp.where(is_top, -_at(~is_top, y), y)


def _levelled(y: Array, floor: Array, is_wet: Array) -> Array:
    total = jnp.sum(jnp.where(is_wet, y, floor), axis=1, keepdims=True)
    return y - total / jnp.sum(is_wet, axis=1, keepdims=True, dtype=y.dtype)


def _above_floor(y: Array, floor: Array) -> Array:
    """The entries that a projection on rows of sum zero leaves free, by Michelot's method."""
    is_highest = _is_top(y - floor)

    def drain(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        is_wet = carry[0] & (is_highest | ~(_levelled(y, floor, carry[0]) < floor))
        return is_wet, jnp.any(is_wet != carry[0])

    start = jnp.ones_like(is_highest), jnp.asarray(True)
    return lax.while_loop(lambda carry: carry[1], drain, start)[0]


def _mean(x: Array) -> Array:
    return jnp.mean(x, axis=1, keepdims=True)


def _log_probabilities(start: Array, pull: Array) -> Array:
    """log p, where log p + pull p = start − level, and each row's level makes p sum to one."""
    start = start - jnp.max(start, axis=1, keepdims=True)

    def advance(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        level, _, steps = carry
        p = jnp.exp(exponential_root(start - level, pull))
        excess = jnp.sum(p, axis=1, keepdims=True) - 1
        slope = jnp.sum(p / (1 + pull * p), axis=1, keepdims=True)
        return level + excess / slope, jnp.max(excess), steps + 1

    unfinished = lambda carry: (carry[1] > tree.eps(start) ** 0.5) & (carry[2] < _MAX_NEWTON_STEPS)
    # At this level the likeliest class alone fills the sum, which is convex: no step overshoots.
    first = (-pull, tree.scalar_like(1, start), jnp.asarray(0))
    return exponential_root(start - lax.while_loop(unfinished, advance, first)[0], pull)
