"""`path`: one problem for each value on a grid, compiled once."""

import functools
from collections.abc import Callable
from typing import Any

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
from jaxnn._support.tree import full_precision
from jaxnn.core.adjoints.methods import IMPLICIT, Adjoint, require_adjoint
from jaxnn.core.grids import grid
from jaxnn.core.progress import Progress, reporter
from jaxnn.core.solving import (
    Outcome,
    check_call,
    leanest_first,
    raise_on_failure,
    stopping,
    with_array_settings,
)
from jaxnn.core.sweep import Grid, Sweep, pick
from jaxnn.core.task import Request, starting_point
from jaxnn.formulation import Problem, Solution
from jaxnn.solvers import Solver


def path(
    make_problem: Callable[[Array], Problem],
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
    """Solve `make_problem(mu)` for each of `mus`. Every field gains a leading axis, in that order.

    Args:
        make_problem: Builds the problem. Whatever does not depend on μ is computed once.
        mus: The grid, in any order. By default `jaxnn.grid(make_problem)`, which gives the same
            values each time that it is called.
        batched: False solves them in order, each from the solutions before. True solves each
            afresh, under one `vmap`. None is False on a CPU, and True elsewhere.
        mesh: Devices to split the grid over. Each takes a stretch of it, and all get the result.
        progress: True for a bar, or a function that is called with (values done, values).

    The other arguments are those of `solve`.
    """
    mus = grid(make_problem) if mus is None else mus
    mus = checks.require(checks.real(mus, "mus"), jnp.isfinite, "`mus` holds NaN or an infinity.")
    if mus.ndim != 1 or not mus.size:
        raise ValueError(f"`mus` must be a non-empty 1-D grid, but has shape {mus.shape}.")
    if not checks.is_traced(mus) and (lowest := np.min(np.asarray(mus))) < 0:
        make_problem(lowest)  # A recipe can name its bad argument only if it sees the value.
    require_adjoint(adjoint)
    varying, shared = _build(make_problem, mus, init)
    if solver is not None:
        check_call(eqx.combine(pick(varying, 0), shared), solver)
    is_batched = jax.default_backend() != "cpu" if batched is None else bool(batched)
    request = Request(shared, with_array_settings(solver), init, stopping(tol, max_steps, history))
    with reporter(progress, "values") as report:
        members, line = Grid(varying, mus), mesh and as_line(mesh)
        run = lambda request: _run(
            Sweep(request, adjoint, throw, report, is_batched), members, line
        )
        solutions = leanest_first(run, request, members, is_watched=report is not None)
    return raise_on_failure(solutions) if throw else solutions


def _build(
    make_problem: Callable[[Array], Problem], mus: Array, init: PyTree
) -> tuple[Problem, Problem]:
    """The leaves that depend on μ, stacked, and the rest, once."""
    found: dict[str, Any] = {}

    # A batching rule is the one public place that is told which values are batched.
    @jax.custom_batching.custom_vmap
    def inspect(mu: Array, arrays: PyTree) -> Array:
        return mu

    @inspect.def_vmap
    def _(size: int, is_batched: list, mu: Array, arrays: PyTree) -> tuple[Array, bool]:
        found["is_batched"] = is_batched[1]
        return mu, True

    def arrays_at(mu: Array) -> tuple[list, list]:
        check_call(problem := make_problem(mu), None)
        # Standardising hoists μ out of any callable that closes over it.
        arrays, found["rest"] = eqx.partition(starting_point(problem, init)[0], eqx.is_array)
        leaves, found["structure"] = jax.tree.flatten(arrays)
        inspect(mu, leaves)
        return eqx.partition(leaves, found["is_batched"])

    with full_precision():
        parts = jax.vmap(arrays_at, out_axes=(0, None))(mus)
    varying, shared = map(found["structure"].unflatten, parts)
    return varying, eqx.combine(shared, found["rest"])


@quick_jit
def _run(sweep: Sweep, grid: Grid, mesh: Mesh | None) -> Outcome:
    sweep, order = sweep.prepared(grid), sweep.order(grid)
    if mesh is None:
        return pick(sweep(pick(grid, order)), jnp.argsort(order))
    arrays, rest = eqx.partition(sweep, eqx.is_array)

    @functools.partial(
        jax.shard_map, mesh=mesh, in_specs=(P(), P(AXIS)), out_specs=P(AXIS), check_vma=False
    )
    def on_each(arrays: Sweep, stretch: Grid) -> Outcome:
        return eqx.combine(arrays, rest)(stretch)

    # Repeats of the last value fill the last device, and cost next to nothing when warm.
    filled = jnp.pad(order, (0, -len(order) % mesh.size), mode="edge")
    solutions = pick(on_each(arrays, pick(grid, filled)), jnp.argsort(order))
    return lax.with_sharding_constraint(solutions, NamedSharding(mesh, P()))
