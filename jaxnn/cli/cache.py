"""Keeping compiled programs from one run to the next."""

import contextlib
import os
import warnings
from collections.abc import Iterator
from pathlib import Path

import jax
import platformdirs
from jax.experimental.compilation_cache.compilation_cache import reset_cache

_MOST_BYTES = 200_000_000


@contextlib.contextmanager
def compilation_cache() -> Iterator[None]:
    """Turn on JAX's persistent cache. Whatever goes wrong with it only costs time."""
    folder = None
    if jax.config.values["jax_enable_compilation_cache"]:
        folder = jax.config.values["jax_compilation_cache_dir"] or _own_folder()
    settings = {
        "jax_compilation_cache_dir": folder,
        # A run compiles many small programs, each under JAX's default threshold of a second.
        "jax_persistent_cache_min_compile_time_secs": 0,
    }
    before = {name: jax.config.values[name] for name in settings}
    _apply(settings)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*persistent compilation cache")
            yield
    finally:
        _apply(before)


def _apply(settings: dict[str, object]) -> None:
    for name, value in settings.items():
        jax.config.update(name, value)
    reset_cache()


def _own_folder() -> str | None:
    try:
        folder = platformdirs.user_cache_path("jaxnn", appauthor=False) / "compiled"
        # Whoever can write here can have code run.
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    with contextlib.suppress(OSError):
        _prune(folder)
    return os.fspath(folder)


def _prune(folder: Path) -> None:
    """Every new shape of record adds programs, so drop the oldest."""
    total = 0
    for file in sorted(folder.glob("*-cache"), key=lambda file: -file.stat().st_mtime):
        total += file.stat().st_size
        if total > _MOST_BYTES:
            file.unlink()
