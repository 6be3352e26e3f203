"""Control flow that stays cheap under `vmap` and can be differentiated."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PyTree

T = TypeVar("T")


def when(condition: Array, update: Callable[[T], T], value: T) -> T:
    """`update(value)` if the condition holds, else `value`. Not for reverse mode.

    Under `vmap`, `lax.cond` always runs both branches. A loop of at most one pass runs only if
    some member of the batch needs it.
    """
    return lax.while_loop(
        lambda carry: carry[0],
        lambda carry: (jnp.asarray(False), update(carry[1])),
        (condition, value),
    )[1]


@jax.custom_jvp
def with_derivative_of(value: PyTree, formula: PyTree) -> PyTree:
    """`value`, differentiated as `formula`, which is equal to it.

    It lets a search loop keep its result: the formula is compiled away unless it is differentiated.
    """
    return value


@with_derivative_of.defjvp
def _with_derivative_of_jvp(primals: PyTree, tangents: PyTree) -> PyTree:
    return primals[1], tangents[1]
