"""A sweep on several CPU cores, to which the grid is dealt out like cards.

An eigendecomposition leaves the other cores idle, and XLA runs the programs of one thread in turn.
So each lane gets a thread, and all of them call one compiled program. Dealt lanes take more steps
than stretches of the grid would, but they finish together.
"""

import dataclasses
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import equinox as eqx
import jax
import numpy as np

from jaxnn._support import threads
from jaxnn._support.compiling import compile_now, runs_now
from jaxnn._support.devices import is_one_cpu
from jaxnn.core.batching import count_entries, is_spectral
from jaxnn.core.fulfilment import Outcome
from jaxnn.core.stacking import standard
from jaxnn.core.sweep import Grid, Sweep, pick
from jaxnn.functions.custom import may_hide_values

_FEWEST_VALUES = 8
# Of x and A x. A smaller solve does not repay the threads, and the kernels of a larger one fill the
# cores by themselves.
_ENTRIES = range(5_000, 500_000)


def count(sweep: Sweep, grid: Grid) -> int:
    """How many lanes pay."""
    most = min(threads.cores(), len(grid.mus) // _FEWEST_VALUES)
    if most < 2 or sweep.report is not None or not is_one_cpu():
        return 1
    if not runs_now((sweep, grid)) or jax.config.values["jax_disable_jit"]:
        return 1
    # Users' code may be unsafe on two threads: two batched LAPACK calls can deadlock.
    if may_hide_values(sweep) or not is_spectral(sweep.request.problem):
        return 1
    return most if _entries(sweep, grid) in _ENTRIES else 1


@eqx.filter_jit  # for its cache of traces
def _entries(sweep: Sweep, grid: Grid) -> int:
    request = sweep.request
    problem = eqx.combine(pick(grid.varying, 0), request.problem)
    return count_entries(standard(problem, request.init))


def run(solve: Callable[[Sweep, Grid], Outcome], sweep: Sweep, grid: Grid, lanes: int) -> Outcome:
    # Dealing and gathering are in NumPy, which has nothing to compile.
    grid = jax.device_get(grid)
    order = np.argsort(grid.mus)
    # Repeats of the last value fill the lanes, and cost next to nothing when warm.
    hands = np.pad(order, (0, -len(order) % lanes), mode="edge").reshape(-1, lanes).T
    sweep = dataclasses.replace(sweep, request=dataclasses.replace(sweep.request, solves=lanes))
    # Other threads do not see this one's JAX settings, so they get arrays and a finished program.
    arrays, rest = eqx.partition(sweep, eqx.is_array)
    arrays, grids = jax.device_put((arrays, [pick(grid, hand) for hand in hands]))
    sweep = eqx.combine(arrays, rest)
    program = compile_now(solve, sweep, grids[0])
    with threads.one_blas_thread(), ThreadPoolExecutor(lanes) as pool:
        outcomes = list(pool.map(lambda own: jax.device_get(program(sweep, own)), grids))
    places = np.unique(hands, return_index=True)[1]
    return jax.device_put(jax.tree.map(lambda *leaves: np.concatenate(leaves)[places], *outcomes))
