"""Refusing a size that cannot fit. The system would otherwise end the process without a word."""

import contextlib
import functools
import os
from pathlib import Path

import jax

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_IF_UNKNOWN = 10**12


@functools.cache
def host_bytes() -> int:
    """The machine's memory or its container's, used or not, so that a refusal can be repeated."""
    limits = []
    with contextlib.suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for file in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(file).read_text()))
    return min((limit for limit in limits if limit > 0), default=_IF_UNKNOWN)


def _bytes_anywhere() -> int:
    """An array may be spread over the accelerators, and over processes."""
    devices = sum((one.memory_stats() or {}).get("bytes_limit", 0) for one in jax.local_devices())
    return max(host_bytes(), devices) * jax.process_count()


def float_bytes() -> int:
    return jax.dtypes.canonicalize_dtype(float).itemsize


def require(size: int, what: str, remedy: str) -> None:
    """Raise ValueError if `what`, which takes at least `size` bytes, cannot fit."""
    # The host is asked first, since asking the devices starts JAX's backend.
    if size > host_bytes() and size > (there := _bytes_anywhere()):
        raise ValueError(
            f"{what} needs at least {_in_words(size)} of memory, and there is {_in_words(there)}. "
            f"{remedy}"
        )


def _in_words(size: int) -> str:
    return f"{min(size, 10**21) / 1e9:,.1f} GB"
