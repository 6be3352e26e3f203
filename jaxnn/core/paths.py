"""`path`: one problem for each value on a grid, compiled once."""

import dataclasses
import functools
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding
from jax.sharding import PartitionSpec as P
from jaxtyping import Array, ArrayLike, PyTree

from jaxnn._support import checks
from jaxnn._support.compiling import quick_jit
from jaxnn._support.devices import AXIS, as_line
from jaxnn.core import lanes
from jaxnn.core.adjoints.methods import IMPLICIT, Adjoint, require_adjoint
from jaxnn.core.fulfilment import Outcome, leanest_first
from jaxnn.core.grids import grid
from jaxnn.core.progress import Progress, reporter
from jaxnn.core.solving import (
    check_call,
    raise_on_failure,
    stopping,
    with_array_settings,
)
from jaxnn.core.stacking import check_maker, stacked, standard
from jaxnn.core.sweep import CompletionSweep, Grid, Sweep, pick
from jaxnn.core.task import Request
from jaxnn.formulation import Problem, Solution
from jaxnn.formulation.completion import Completion
from jaxnn.functions.custom import may_hide_values
from jaxnn.solvers import Solver


def path(
    make_problem: Callable[[Array], Problem | Completion],
    mus: ArrayLike | None = None,
    solver: Solver | None = None,
    *,
    batched: bool | None = None,
    mesh: Mesh | None = None,
    init: Solution | PyTree = None,
    tol: float | Array | None = None,
    max_steps: int | None = None,
    adjoint: Adjoint = IMPLICIT,
    throw: bool = True,
    history: bool = False,
    progress: Progress = False,
) -> Solution:
    """Solve `make_problem(mu)` for each of `mus`, in one compiled program.

    `solver`, `init`, `tol`, `max_steps`, `adjoint`, `throw` and `history` are as in `solve`.

    Args:
        make_problem: Maps one μ, which is traced, to a problem. Whatever does not depend on μ is
            computed once.
        mus: The grid, (values,), in any order. None is `jaxnn.grid(make_problem)`, which gives the
            same values each time that it is called.
        batched: False solves them in order, each from the solutions before. True solves each
            afresh, under one `vmap`. None is True off the CPU. On it, None is False, but a direct
            call with a nuclear norm deals the grid out to the cores.
        mesh: Devices to split the grid over. Each takes a stretch of it, and all get the result.
            None does not split it.
        progress: True for a bar, or a function that is called with (values done, values).

    Returns:
        The solutions. Every array has a leading axis, in the order of `mus`.
    """
    check_maker(make_problem)
    mus = as_grid(grid(make_problem) if mus is None else mus)
    if not checks.is_traced(mus) and (lowest := np.min(np.asarray(mus))) < 0:
        make_problem(lowest)  # A recipe can name its bad argument only if it sees the value.
    require_adjoint(adjoint)
    varying, shared = stacked(lambda mu: _hoisted(make_problem(mu), init), mus)
    is_factored = isinstance(shared, Completion)
    if solver is not None and not is_factored:
        check_call(eqx.combine(pick(varying, 0), shared), solver)
    request = Request(shared, with_array_settings(solver), init, stopping(tol, max_steps, history))
    members, line = Grid(varying, mus), mesh and as_line(mesh)
    with reporter(progress, "values") as report:
        kind, compiled = (CompletionSweep, _run_in_factors) if is_factored else (Sweep, run_sweep)
        may_deal = batched is None and mesh is None and not is_factored

        def run(request: Request) -> Outcome:
            sweep = kind(request, adjoint, throw, report, is_batched(batched))
            if may_deal and (count := lanes.count(sweep, members)) > 1:
                return lanes.run(_run_sweep, sweep, members, count)
            return compiled(sweep, members, line)

        solutions = leanest_first(run, request, members, is_watched=report is not None)
    return raise_on_failure(solutions) if throw else solutions


def as_grid(mus: ArrayLike) -> Array:
    mus = checks.real(mus, "mus")
    mus = checks.require(mus, lambda mus: abs(mus) < np.inf, "`mus` holds NaN or an infinity.")
    if mus.ndim != 1 or not mus.size:
        raise ValueError(f"`mus` must be a non-empty 1-D grid, but has shape {mus.shape}.")
    return mus


def is_batched(batched: bool | None) -> bool:
    return jax.default_backend() != "cpu" if batched is None else bool(batched)


def _hoisted(problem: Problem | Completion, init: PyTree) -> Problem | Completion:
    """With μ taken out of any callable that closes over it. All else waits for `run_sweep`."""
    if isinstance(problem, Completion):
        return problem
    check_call(problem, None)
    return standard(problem, init) if may_hide_values(problem) else problem


def _run_sweep(sweep: Sweep, grid: Grid, mesh: Mesh | None = None) -> Outcome:
    request = sweep.request
    whole = lambda own: standard(eqx.combine(own.varying, request.problem), request.init)
    varying, shared = stacked(whole, grid)
    sweep = dataclasses.replace(sweep, request=dataclasses.replace(request, problem=shared))
    grid = Grid(varying, grid.mus)
    sweep, order = sweep.prepared(grid), sweep.order(grid)
    if mesh is None:
        return sweep.with_duals(grid, pick(sweep(pick(grid, order)), jnp.argsort(order)))
    arrays, rest = eqx.partition(sweep, eqx.is_array)

    @functools.partial(
        jax.shard_map, mesh=mesh, in_specs=(P(), P(AXIS)), out_specs=P(AXIS), check_vma=False
    )
    def on_each(arrays: Sweep, stretch: Grid) -> Outcome:
        return eqx.combine(arrays, rest)(stretch)

    # Repeats of the last value fill the last device, and cost next to nothing when warm.
    filled = jnp.pad(order, (0, -len(order) % mesh.size), mode="edge")
    solutions = pick(on_each(arrays, pick(grid, filled)), jnp.argsort(order))
    solutions = sweep.with_duals(grid, solutions)
    return lax.with_sharding_constraint(solutions, NamedSharding(mesh, P()))


run_sweep, _run_in_factors = quick_jit(_run_sweep), eqx.filter_jit(_run_sweep)
