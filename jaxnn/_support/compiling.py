"""`jit` tuned for a CPU, where a solve is hundreds of small kernels."""

import contextlib
import functools
import os
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax import lax
from jax.extend.core import get_opaque_trace_state

from jaxnn._support.checks import is_traced
from jaxnn._support.threads import one_blas_thread

_OPTIONS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
}
# From this size of matrix, LAPACK's threads can pay for themselves.
_LARGE = 1500


def _may_set_options() -> bool:
    is_chosen = any(name in os.environ.get("XLA_FLAGS", "") for name in _OPTIONS)
    return jax.__version_info__ < (0, 11) and not is_chosen


def is_large_matrix(leaf: Any) -> bool:
    return eqx.is_array(leaf) and sum(length >= _LARGE for length in leaf.shape) >= 2


def runs_now(arguments: Any) -> bool:
    """Whether a call with these arguments is outside every transformation."""
    # The arguments alone do not tell: a callable among them may close over a traced value.
    with jax.core.eval_context():
        outermost = get_opaque_trace_state()
    return get_opaque_trace_state() == outermost and not is_traced(arguments)


def is_outside_jit() -> bool:
    """Whether operations on known values run at once, as they do under a bare `grad` or `vmap`."""
    return not is_traced(lax.stop_gradient(np.float32(0)))


def as_direct_call(arguments: Any) -> contextlib.AbstractContextManager:
    """Steps out of a bare `grad` or `vmap` that misses these arguments. They hold no closure."""
    is_apart = not is_traced(arguments) and is_outside_jit()
    return jax.core.eval_context() if is_apart else contextlib.nullcontext()


def runs_now_on_cpu(arguments: Any) -> bool:
    return jax.default_backend() == "cpu" and runs_now(arguments)


def _jitted(function: Callable) -> tuple[Any, Any]:
    jit: Any = eqx.filter_jit  # passes further keywords on to `jax.jit`, which its type omits
    return jit(function), jit(function, compiler_options=_OPTIONS)


def compile_now(function: Callable, *arguments: Any) -> Callable:
    """The CPU program for arguments like these. Any thread may call it."""
    plain, quick = _jitted(function)
    return (quick if _may_set_options() else plain).lower(*arguments).compile()


def quick_jit(function: Callable) -> Callable:
    """As `equinox.filter_jit`, for positional arguments."""
    plain, quick = _jitted(function)

    @functools.wraps(function)
    def compiled(*arguments: Any) -> Any:
        # Only the outermost `jit` takes options.
        if not runs_now_on_cpu(arguments):
            return plain(*arguments)
        run = quick if _may_set_options() else plain
        if any(map(is_large_matrix, jax.tree.leaves(arguments))):
            return run(*arguments)
        with one_blas_thread():
            return jax.block_until_ready(run(*arguments))

    return compiled
