"""Quadratic models of g(A x), for the proximal Newton method. They act on flat real vectors."""

import abc
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxnn._support import tree
from jaxnn._support.tree import matmul
from jaxnn.formulation import Problem
from jaxnn.functions import Function, Traits
from jaxnn.linalg.krylov import conjugate_gradients

_MAX_CG_STEPS = 200


class Hessian(eqx.Module):
    @abc.abstractmethod
    def times(self, problem: Problem, x: Array, vector: Array) -> Array: ...

    def updated(self, move: Array, change: Array) -> Self:
        """After a move in x that changed the gradient so."""
        return self


def gradient(problem: Problem, vector: Array) -> Array:
    x = tree.ravel(problem.start)[1](vector)
    return tree.ravel(problem.A.adjoint(problem.g.grad(problem.A(x))))[0]


class Exact(Hessian):
    def times(self, problem: Problem, x: Array, vector: Array) -> Array:
        return jax.jvp(lambda x: gradient(problem, x), (x,), (vector,))[1]


class BFGS(Hessian):
    matrix: Array

    def times(self, problem: Problem, x: Array, vector: Array) -> Array:
        return matmul(self.matrix, vector)

    def updated(self, move: Array, change: Array) -> Self:
        image = matmul(self.matrix, move)
        lost = tree.ratio(jnp.outer(image, image), tree.dot(move, image))
        return type(self)(self.matrix - lost + jnp.outer(change, change) / tree.dot(move, change))


class DFP(BFGS):
    def updated(self, move: Array, change: Array) -> Self:
        image, unit = matmul(self.matrix, move), change / tree.dot(move, change)
        cross = jnp.outer(unit, image)
        gained = (tree.dot(move, image) + tree.dot(move, change)) * jnp.outer(unit, unit)
        return type(self)(self.matrix - cross - cross.T + gained)


class LimitedBFGS(Hessian):
    """scale I + Σ (gained gainedᵀ − lost lostᵀ), over the latest moves."""

    scale: Array
    moves: Array
    gained: Array
    lost: Array

    def times(self, problem: Problem, x: Array, vector: Array) -> Array:
        return _compact(self.scale, self.gained, self.lost, vector)

    def updated(self, move: Array, change: Array) -> Self:
        bend = tree.dot(move, change)
        scale = tree.squared_norm(change) / bend
        moves = jnp.concatenate([self.moves[1:], move[None]])
        gained = jnp.concatenate([self.gained[1:], change[None] / jnp.sqrt(bend)])

        def add_pair(index: Array, lost: Array) -> Array:
            earlier = (jnp.arange(len(moves)) < index)[:, None]
            image = _compact(scale, jnp.where(earlier, gained, 0), lost, moves[index])
            size = jnp.sqrt(jnp.maximum(tree.dot(image, moves[index]), 0))
            return lost.at[index].set(tree.ratio(image, size))

        lost = lax.fori_loop(0, len(moves), add_pair, jnp.zeros_like(moves))
        return type(self)(scale, moves, gained, lost)


def _compact(scale: Array, gained: Array, lost: Array, vector: Array) -> Array:
    return (
        scale * vector + matmul(matmul(gained, vector), gained) - matmul(matmul(lost, vector), lost)
    )


class Model(Function):
    """⟨slope, d⟩ + ½ ⟨d, (H + damping I) d⟩ with d = z − x, as a function of the pytree z."""

    problem: Problem
    hessian: Hessian
    x: Array
    slope: Array
    damping: Array

    traits = Traits(smooth=True, quadratic=True)

    def _times(self, vector: Array) -> Array:
        return self.hessian.times(self.problem, self.x, vector) + self.damping * vector

    def value(self, x: Array) -> Array:
        move = tree.ravel(x)[0] - self.x
        return tree.dot(move, self.slope + 0.5 * self._times(move))

    def grad(self, x: Array) -> Array:
        vector, unravel = tree.ravel(x)
        return unravel(self.slope + self._times(vector - self.x))

    def prox(self, x: Array, step: tree.Scalar) -> Array:
        rhs, unravel = tree.ravel(tree.scale(step, self.grad(x)))
        matvec, target = lambda v: v + step * self._times(v), tree.eps(x) ** 0.8 * tree.norm(rhs)
        return tree.sub(x, unravel(conjugate_gradients(matvec, rhs, target, _MAX_CG_STEPS).x))
