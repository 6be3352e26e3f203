"""`jit` that compiles sooner on a CPU, where a solve is hundreds of small kernels."""

import functools
import os
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax import lax

from jaxnn.checks import is_traced

_OPTIONS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
}


def _may_set_options(arguments: tuple) -> bool:
    is_known = jax.__version_info__ < (0, 11) and jax.default_backend() == "cpu"
    is_chosen = any(name in os.environ.get("XLA_FLAGS", "") for name in _OPTIONS)
    # Only the outermost `jit` takes options, and inside one even a constant comes back traced.
    return is_known and not is_chosen and not is_traced((arguments, lax.neg(np.int32(0))))


def quick_jit(function: Callable) -> Callable:
    """As `equinox.filter_jit`, for positional arguments."""
    jit: Any = eqx.filter_jit  # passes further keywords on to `jax.jit`, which its type omits
    plain, quick = jit(function), jit(function, compiler_options=_OPTIONS)

    @functools.wraps(function)
    def compiled(*arguments: Any) -> Any:
        return (quick if _may_set_options(arguments) else plain)(*arguments)

    return compiled
