"""The cores, and LAPACK on one thread, where its pool would only take the cores from XLA's."""

import contextlib
import functools
import importlib
import os
import threading
from collections.abc import Iterator

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_limit = contextlib.ExitStack()
_holders: list[int] = []  # the thread that set the limit, once for each of its open calls


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@functools.cache
def _controller() -> ThreadpoolController:
    importlib.import_module("scipy.linalg")  # loads the LAPACK that JAX calls
    return ThreadpoolController()


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """The thread that sets the limit lifts it. Calls on other threads meanwhile leave it alone.

    No other thread could lift it: some libraries keep a limit for each thread, and for the rest
    threadpoolctl ignores all threads but the one that set it.
    """
    thread = threading.get_ident()
    with _lock:
        if not _holders:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        if is_holder := not _holders or thread in _holders:
            _holders.append(thread)
    try:
        yield
    finally:
        if is_holder:
            with _lock:
                _holders.pop()
                if not _holders:
                    _limit.close()
