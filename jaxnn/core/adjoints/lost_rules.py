"""A guard for derivatives that JAX would get wrong.

Reverse mode inlines each `custom_jvp` in the body of a `scan`, and so drops its rule. Another
derivative then holds the solution constant. So each such body passes its result through the guard,
which is only ever differentiated once the rule is lost.
"""

import warnings
from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, PyTree

T = TypeVar("T")

_LOST = (
    "JAX cannot differentiate a reverse-mode derivative of a solve inside `lax.scan`, `lax.map` or "
    "`path`, so the result is NaN. Use `jax.jacfwd` twice, `vmap`, or `path(batched=True)`."
)


def guarded(solution: T, problem: PyTree) -> T:
    """`solution`, whose derivative in `problem` is NaN, with a warning, if JAX asks for it."""
    sources = jax.tree.leaves(eqx.filter(problem, eqx.is_inexact_array))
    return jax.tree.map(lambda leaf: _tripwire.bind(leaf, *sources), solution)


def _tripped(values: tuple, tangents: tuple) -> tuple[Array, Array]:
    warnings.warn(_LOST, stacklevel=1)
    moves = sum(jnp.sum(own.real).astype(values[0].dtype) for own in tangents if eqx.is_array(own))
    return _tripwire.bind(*values), jnp.full_like(values[0], jnp.nan) * moves


_tripwire = Primitive("jaxnn_tripwire")
_tripwire.def_impl(lambda value, *_: value)
_tripwire.def_abstract_eval(lambda value, *_: value)
mlir.register_lowering(_tripwire, lambda _, value, *__: [value])
ad.primitive_jvps[_tripwire] = _tripped
batching.primitive_batchers[_tripwire] = lambda values, axes: (_tripwire.bind(*values), axes[0])
