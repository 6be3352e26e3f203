"""`path`: one problem for each value on a grid, compiled once."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, PyTree

from jaxnn import checks
from jaxnn.core.adjoints import IMPLICIT, Adjoint
from jaxnn.core.loop import Stopping
from jaxnn.core.progress import Progress, Reporter, reporter
from jaxnn.core.solving import (
    check_call,
    raise_on_failure,
    solve_traced,
    starting_point,
    stopping,
    with_array_settings,
)
from jaxnn.linalg import tree
from jaxnn.problem import Problem, Solution
from jaxnn.solvers import Solver


def path(
    make_problem: Callable[[Array], Problem],
    mus: ArrayLike,
    solver: Solver | None = None,
    *,
    batched: bool | None = None,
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
        mus: The grid, in any order.
        batched: False solves from the largest μ down, each from the solution before. True runs
            the grid as one `vmap`, which lasts as long as its slowest member. None is False on a
            CPU and True elsewhere.
        progress: True for a bar, or a function that is called with (values done, values).

    The other arguments are those of `solve`.
    """
    mus = checks.require(checks.real(mus, "mus"), jnp.isfinite, "`mus` holds NaN or an infinity.")
    if mus.ndim != 1 or not mus.size:
        raise ValueError(f"`mus` must be a non-empty 1-D grid, but has shape {mus.shape}.")
    if not checks.is_traced(mus) and (lowest := np.min(np.asarray(mus))) < 0:
        make_problem(lowest)  # A recipe can name its bad argument only if it sees the value.
    varying, shared = _build(make_problem, mus, init)
    check_call(eqx.combine(jax.tree.map(lambda leaf: leaf[0], varying), shared), solver)
    if batched is None:
        batched = jax.default_backend() != "cpu"
    with reporter(progress, "values") as report:
        options = (stopping(tol, max_steps, history), adjoint, throw)
        sweep = _sweep_at_once if batched else _sweep_in_turn
        solutions = sweep(varying, shared, mus, with_array_settings(solver), init, options, report)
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
        found["is_batched"] = jax.tree.leaves(is_batched[1])
        return mu, True

    def arrays_at(mu: Array) -> list[Array]:
        check_call(problem := make_problem(mu), None)
        # Standardising hoists μ out of any callable that closes over it.
        arrays, found["rest"] = eqx.partition(starting_point(problem, init)[0], eqx.is_array)
        leaves, found["structure"] = jax.tree.flatten(arrays)
        return leaves

    def trace(mu: Array) -> Array:
        return inspect(mu, arrays_at(mu))

    jax.eval_shape(jax.vmap(trace), jax.ShapeDtypeStruct(mus.shape, mus.dtype))
    is_batched = found["is_batched"]
    leaves = jax.vmap(arrays_at, out_axes=[0 if flag else None for flag in is_batched])(mus)
    varying, shared = map(found["structure"].unflatten, eqx.partition(leaves, is_batched))
    return varying, eqx.combine(shared, found["rest"])


@eqx.filter_jit
def _sweep_at_once(
    varying: Problem,
    shared: Problem,
    mus: Array,
    solver: Solver | None,
    init: Solution | PyTree,
    options: tuple[Stopping, Adjoint, bool],
    report: Reporter | None,
) -> Solution:
    one = lambda own: solve_traced(eqx.combine(own, shared), solver, init, *options)
    solutions = jax.vmap(one, axis_size=len(mus))(varying)
    if report is not None:
        report.until(len(mus))(jnp.asarray(len(mus)), jnp.max(solutions.gap))
        report.finish(solutions.steps)
    return solutions


@eqx.filter_jit
def _sweep_in_turn(
    varying: Problem,
    shared: Problem,
    mus: Array,
    solver: Solver | None,
    init: Solution | PyTree,
    options: tuple[Stopping, Adjoint, bool],
    report: Reporter | None,
) -> Solution:
    order = jnp.argsort(-lax.stop_gradient(mus))
    member = lambda index: eqx.combine(jax.tree.map(lambda leaf: leaf[index], varying), shared)

    def solve_next(start: PyTree, turn: Array) -> tuple[PyTree, Solution]:
        guess = Solution.guess(*start)
        solution = solve_traced(member(order[turn]), solver, guess, *options)
        if report is not None:
            report.until(len(mus))(turn + 1, lax.stop_gradient(solution.gap))
        # One failure must not spoil the rest of the grid.
        reached = lax.stop_gradient((solution.x, solution.dual))
        return tree.where(jnp.isfinite(tree.norm(reached)), reached, start), solution

    start = lax.stop_gradient(starting_point(member(order[0]), init)[1:])
    _, solutions = lax.scan(solve_next, start, jnp.arange(len(mus)))
    if report is not None:
        report.finish(solutions.steps)
    return jax.tree.map(lambda leaf: leaf[jnp.argsort(order)], solutions)
