"""A loop of a run-time length that reverse mode can differentiate, in little memory."""

import math
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxnn._support import tree
from jaxnn._support.control import over_the_batch

T = TypeVar("T")

# Each level of nesting stores this many states at most, and runs the steps once more.
_WIDEST = 150


def replay(step: Callable[[T], T], state: T, count: Array, max_steps: int) -> T:
    """`step` applied `count` times, where count ≤ max_steps."""
    levels = max(math.ceil(math.log(max_steps, _WIDEST)), 2 if max_steps > 16 else 1)
    # One count for a whole batch, so that `cond` still skips under `vmap`.
    width, longest = math.ceil(max_steps ** (1 / levels)), over_the_batch(jnp.max, count)

    def run(level: int, first: Array, state: T) -> T:
        if level == 0:
            return tree.where(first < count, step(state), state)

        @jax.checkpoint
        def block(state: T, start: Array) -> tuple[T, None]:
            inner = lambda state: run(level - 1, start, state)
            return lax.cond(start < longest, inner, lambda state: state, state), None

        return lax.scan(
            block, state, first + width ** (level - 1) * jnp.arange(width, dtype=jnp.int32)
        )[0]

    return run(levels, jnp.zeros((), jnp.int32), state)
