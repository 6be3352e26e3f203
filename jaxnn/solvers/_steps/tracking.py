"""ADMM's update of a large matrix of low rank, inside a subspace that follows the iterate."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxnn._support.control import when
from jaxnn.formulation import Problem
from jaxnn.functions import NuclearNorm
from jaxnn.linalg import leading
from jaxnn.operators import Identity

# The target moves most at first.
_STEPS_WITH_EXTRA_ROUNDS = 2
# Early iterates have a high rank. Capping it is harmless where a smooth g fixes the dual.
_STEPS_WITH_CAPPED_RANK = 15
# From here on every update is exact, so that ADMM's convergence is not in doubt.
_STEPS_WITH_TRACKING = 100
# Unless the subspace reaches this far below the threshold, a value above it can stay hidden.
_CROWDED = 0.95


class Tracker(NamedTuple):
    directions: Array
    steps: Array


def start(problem: Problem) -> Tracker | None:
    """None unless the update is the prox of the nuclear norm of a large matrix."""
    f, x = problem.f, problem.start
    is_plain = isinstance(f, NuclearNorm) and f.basis is None and isinstance(problem.A, Identity)
    if not (is_plain and leading.is_worth_trying(x)):
        return None
    return Tracker(leading.first_directions(x), jnp.zeros((), jnp.int32))


def minimise(
    problem: Problem, tracker: Tracker, target: Array, penalty: Array
) -> tuple[Array, Tracker]:
    f, (directions, steps) = problem.f, tracker
    assert isinstance(f, NuclearNorm)
    level = f.weight / penalty
    refine = lambda _, last: leading.track(target, level, last[1])
    rounds = jnp.where(steps < _STEPS_WITH_EXTRA_ROUNDS, 3, 1)
    x, directions, least = lax.fori_loop(0, rounds, refine, (target, directions, level))
    may_cap = problem.g.traits.smooth & (steps < _STEPS_WITH_CAPPED_RANK)
    is_exact = ((least > _CROWDED * level) & ~may_cap) | (steps >= _STEPS_WITH_TRACKING)
    return when(is_exact, lambda _: f.prox(target, 1 / penalty), x), Tracker(directions, steps + 1)
