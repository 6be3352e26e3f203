"""A sweep on several CPU cores, each with its own stretch of the grid.

A step of a small problem keeps about one core busy, and XLA runs the programs of one thread in
turn. So each stretch gets a thread, and all of them call one compiled program.
"""

import math
import queue
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array

from jaxnn._support import compiling, threads, tree
from jaxnn.core.progress import Reporter
from jaxnn.core.sweep import Grid, Sweep, Trail, pick
from jaxnn.formulation import Problem, Solution
from jaxnn.functions import Function, NuclearNorm, PSDCone
from jaxnn.operators import Operator
from jaxnn.solvers import Solver

_FEWEST_VALUES = 16
# Of the data and the dual. A smaller solve does not repay its call from Python, and the kernels of
# a larger one fill the cores by themselves.
_ENTRIES = range(10_000, 500_000)
_ALIGNMENT = 64

_Finished = tuple[int, Solution]


def is_suitable(sweep: Sweep, grid: Grid) -> bool:
    if len(grid.mus) < _FEWEST_VALUES or not compiling.runs_now_on_cpu((sweep, grid)):
        return False
    parts = list(_parts((sweep, grid)))
    return (
        # An eigendecomposition is what leaves the other cores idle.
        any(isinstance(part, NuclearNorm | PSDCone) for part in parts)
        and all(len(part.devices()) == 1 for part in parts if isinstance(part, jax.Array))
        # Users' code may be unsafe on two threads: two batched LAPACK calls can deadlock.
        and not any(map(_is_users_code, parts))
        and _entries(eqx.combine(pick(grid.varying, 0), sweep.shared)) in _ENTRIES
    )


def _entries(problem: Problem) -> int:
    return tree.size((eqx.filter(problem, eqx.is_array), tree.shape_of(problem.A, problem.start)))


def _parts(node: Any) -> Iterator[Any]:
    yield node
    for child in jax.tree.leaves(node, is_leaf=lambda child: child is not node):
        if child is not node:
            yield from _parts(child)


def _is_users_code(part: Any) -> bool:
    if isinstance(part, Problem | Function | Operator | Solver | Sweep | Reporter):
        return not type(part).__module__.startswith("jaxnn.")
    return callable(part)


def split(order: np.ndarray) -> list[np.ndarray]:
    """Stretches of like cost, if a solve's cost grows slowly with its distance from the known end.

    Each pays for a cold start, so their number doubles only as the grid grows fourfold. It does
    not depend on the cores, so that the solutions do not either.
    """
    count = 2 ** (math.isqrt(len(order) // 4).bit_length() - 1)
    return np.split(order, [round(len(order) * (i / count) ** 0.75) for i in range(1, count)])


def solve(sweep: Sweep, grid: Grid) -> Solution:
    # Other threads do not see this one's JAX settings, so they get arrays and a finished program.
    arrays, rest = eqx.partition((_prepare(sweep, grid), grid), eqx.is_array)
    sweep, grid = eqx.combine(jax.device_put(arrays), rest)
    stretches = split(np.asarray(sweep.order(grid), np.int32))
    trails = [_begin(sweep, grid, stretch[0]) for stretch in stretches]
    advance = compiling.compile_now(_advance, sweep, grid, np.int32(0), trails[0])
    finished: queue.SimpleQueue[_Finished | None] = queue.SimpleQueue()
    is_cancelled = threading.Event()

    def walk(stretch: np.ndarray, trail: Trail) -> None:
        for index in stretch:
            if is_cancelled.is_set():
                return
            trail, solution = jax.block_until_ready(advance(sweep, grid, index, trail))
            finished.put((index, solution))

    with threads.one_blas_thread(), ThreadPoolExecutor(threads.cores()) as pool:
        try:
            walks = [pool.submit(walk, *job) for job in zip(stretches, trails, strict=True)]
            for future in walks:
                future.add_done_callback(lambda _: finished.put(None))
            solutions = _collect(sweep, finished.get, len(grid.mus), len(walks))
        finally:
            is_cancelled.set()
    for future in walks:
        future.result()
    return jax.device_put(solutions)


def _collect(
    sweep: Sweep, take: Callable[[], _Finished | None], values: int, walks: int
) -> Solution | None:
    """Stack the solutions as they come, and report progress, until each walk has sent None."""
    done, stacked = 0, None
    while walks:
        if (finished := take()) is None:
            walks -= 1
            continue
        index, solution = finished
        if stacked is None:
            stacked = jax.tree.map(lambda own: _empty_stack(values, own), solution)
        for column, own in zip(*map(jax.tree.leaves, (stacked, solution)), strict=True):
            column[index] = own
        done += 1
        if sweep.report is not None:
            sweep.report.until(values).from_host(done, solution.gap)
    return stacked


def _empty_stack(count: int, like: Array) -> np.ndarray:
    """Aligned, so that JAX adopts the memory. It would copy any other."""
    size = count * like.nbytes
    raw = np.empty(size + _ALIGNMENT, np.uint8)
    return raw[-raw.ctypes.data % _ALIGNMENT :][:size].view(like.dtype).reshape(count, *like.shape)


_prepare = compiling.quick_jit(Sweep.prepared)


@compiling.quick_jit
def _begin(sweep: Sweep, grid: Grid, index: Array) -> Trail:
    return sweep.begin(pick(grid, index))


def _advance(sweep: Sweep, grid: Grid, index: Array, trail: Trail) -> tuple[Trail, Solution]:
    return sweep.advance(trail, pick(grid, index))
