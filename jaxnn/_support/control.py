"""Control flow that stays cheap under `vmap` and can be differentiated."""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PyTree

from jaxnn._support import tree
from jaxnn._support.rules import with_derivative_of

T = TypeVar("T")

_MAX_HALVINGS = 60


def when(condition: Array, update: Callable[[T], T], value: T) -> T:
    """`update(value)` if the condition holds, else `value`. Not for reverse mode.

    Under `vmap`, `lax.cond` always runs both branches. This runs `update` only if some member of
    the batch needs it.
    """

    # XLA would move whatever does not depend on `value` out of a bare loop, and so always run it.
    # A bare branch would copy `value` each time that it is not taken.
    def once(carry: tuple[Array, T]) -> tuple[Array, T]:
        taken = lambda old: _for_those(condition, update(old), old)
        return jnp.asarray(False), lax.cond(carry[0], taken, lambda old: old, carry[1])

    start = (over_the_batch(jnp.any, condition), value)
    return lax.while_loop(lambda carry: carry[0], once, start)[1]


@jax.custom_batching.custom_vmap
def _for_those(condition: Array, new: T, old: T) -> T:
    """`new`, except for the members of a batch that do not meet the condition."""
    return new


@_for_those.def_vmap
def _for_those_of_a_batch(size: int, is_batched: list, *given: Any) -> tuple:
    axes = jax.tree.map(lambda own: 0 if own else None, tuple(is_batched))
    chosen = jax.vmap(tree.where, axes)(*given)
    return chosen, jax.tree.map(lambda _: True, chosen)


def repeat_while(goes_on: Callable[[T], Array], advance: Callable[[T], T], state: T) -> T:
    """`lax.while_loop`, for a condition that rounding can tip.

    Under `vmap` that evaluates its condition twice, to go on and to choose the members that move.
    The two can be summed in different orders, and where they disagree the loop never ends.
    """
    step = lambda carry: (goes_on(new := advance(carry[1])), new)
    return lax.while_loop(lambda carry: carry[0], step, (goes_on(state), state))[1]


def first_accepted(is_rejected: Callable[[T], Array], following: Callable[[T], T], first: T) -> T:
    """As `repeat_while`, where the condition is the costly part. It is compiled once."""

    def attempt(carry: tuple[Array, T]) -> tuple[Array, T]:
        fails = is_rejected(carry[1])
        return fails, tree.where(fails, following(carry[1]), carry[1])

    return lax.while_loop(lambda carry: carry[0], attempt, (jnp.asarray(True), first))[1]


def over_the_batch(reduce: Callable[..., Array], value: Array, sharing: PyTree = None) -> Array:
    """`value`, reduced over every enclosing `vmap` whose members share the arrays of `sharing`."""

    @jax.custom_batching.custom_vmap
    def reduced(value: Array, shared: list) -> Array:
        return value

    @reduced.def_vmap
    def _(size: int, is_batched: list, value: Array, shared: list) -> tuple[Array, bool]:
        if any(is_batched[1]) or not is_batched[0]:
            return value, is_batched[0]
        return reduced(reduce(value, axis=0), shared), False

    arrays = [leaf for leaf in jax.tree.leaves(sharing) if eqx.is_array(leaf)]
    return reduced(*lax.stop_gradient((value, arrays)))


@jax.custom_jvp
def is_differentiated(arrays: list[Array]) -> Array:
    """One if a derivative in any of these is being taken, and otherwise zero."""
    return jnp.zeros((), jnp.float32)


is_differentiated.defjvp(lambda *_: (jnp.ones((), jnp.float32), jnp.zeros((), jnp.float32)))


def line_search(
    attempt: Callable[[Any, Array], tuple[T, Array]], given: Any, step: Array, like: T
) -> tuple[T, Array]:
    """Halve `step` until `attempt(given, step)` returns (result, True). Both are returned.

    The result is differentiated with the step held still, so `attempt` closes over no array.
    """
    fixed, like, step = tree.stop_gradient((given, like, step))

    def halve(carry: tuple) -> tuple:
        _, step, tries, _ = carry
        step = jnp.where(tries > 0, 0.5 * step, step)
        result, is_accepted = attempt(fixed, step)
        return result, step, tries + 1, is_accepted

    is_rejected = lambda carry: ~carry[3] & (carry[2] < _MAX_HALVINGS)
    start = (like, step, jnp.zeros((), jnp.int32), jnp.asarray(False))
    found, step, _, _ = lax.while_loop(is_rejected, halve, start)
    return with_derivative_of(found, attempt(given, step)[0]), step
