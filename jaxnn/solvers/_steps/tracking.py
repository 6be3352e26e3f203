"""ADMM's update of a large matrix of low rank, inside a subspace that follows the iterate."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxnn._support.control import when
from jaxnn.formulation import Problem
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


class Tracked(NamedTuple):
    directions: Array
    steps: Array

    def minimise(
        self, problem: Problem, target: Array, penalty: Array, x: Array
    ) -> tuple[Array, "Tracked"]:
        f, (directions, steps) = problem.f, self
        threshold = f._spectral_threshold()
        assert threshold is not None
        level = threshold.level / penalty
        refine = lambda _, last: leading.track(target, level, last[1])
        rounds = jnp.where(steps < _STEPS_WITH_EXTRA_ROUNDS, 3, 1)
        x, directions, least = lax.fori_loop(0, rounds, refine, (target, directions, level))
        may_cap = problem.g.traits.smooth & (steps < _STEPS_WITH_CAPPED_RANK)
        is_exact = ((least > _CROWDED * level) & ~may_cap) | (steps >= _STEPS_WITH_TRACKING)
        x = when(is_exact, lambda _: f.prox(target, 1 / penalty), x)
        return x, Tracked(directions, steps + 1)


def applies(problem: Problem) -> bool:
    """Whether the update thresholds the singular values of a large matrix."""
    threshold = problem.f._spectral_threshold()
    is_plain = threshold is not None and threshold.ignored is None
    return is_plain and isinstance(problem.A, Identity) and leading.is_worth_trying(problem.start)


def start(problem: Problem) -> Tracked:
    return Tracked(leading.first_directions(problem.start), jnp.zeros((), jnp.int32))
