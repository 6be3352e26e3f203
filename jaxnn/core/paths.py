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

from jaxnn import checks
from jaxnn.core.adjoints import IMPLICIT, Adjoint, Implicit, require_adjoint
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
from jaxnn.linalg.compiling import quick_jit
from jaxnn.linalg.devices import AXIS, as_line
from jaxnn.problem import Problem, Solution
from jaxnn.solvers import Solver

# How far past the last two solutions to extrapolate, in units of the distance between them.
_LONGEST_REACH = 2.0


def path(
    make_problem: Callable[[Array], Problem],
    mus: ArrayLike,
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
        mus: The grid, in any order.
        batched: False solves them in order, each from the solutions before. True runs
            the grid as one `vmap`, which lasts as long as its slowest member. None is False on a
            CPU and True elsewhere.
        mesh: Devices to split the grid over. Each takes a stretch of it, and all get the result.
        progress: True for a bar, or a function that is called with (values done, values).

    The other arguments are those of `solve`.
    """
    mus = checks.require(checks.real(mus, "mus"), jnp.isfinite, "`mus` holds NaN or an infinity.")
    if mus.ndim != 1 or not mus.size:
        raise ValueError(f"`mus` must be a non-empty 1-D grid, but has shape {mus.shape}.")
    if not checks.is_traced(mus) and (lowest := np.min(np.asarray(mus))) < 0:
        make_problem(lowest)  # A recipe can name its bad argument only if it sees the value.
    require_adjoint(adjoint)
    varying, shared = _build(make_problem, mus, init)
    check_call(eqx.combine(jax.tree.map(lambda leaf: leaf[0], varying), shared), solver)
    if batched is None:
        batched = jax.default_backend() != "cpu"
    with reporter(progress, "values") as report:
        options = (stopping(tol, max_steps, history), adjoint, throw)
        sweep = _Sweep(shared, with_array_settings(solver), init, options, report, bool(batched))
        solutions = _run(sweep, varying, mus, mesh and as_line(mesh))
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


class _Sweep(eqx.Module):
    """Solves the members of a sorted grid."""

    shared: Problem
    solver: Solver | None
    init: Solution | PyTree
    options: tuple[Stopping, Adjoint, bool]
    report: Reporter | None
    batched: bool

    def __call__(self, varying: Problem, mus: Array) -> Solution:
        solutions = (self._at_once if self.batched else self._in_turn)(varying, mus)
        if self.report is not None:
            self.report.finish(solutions.steps)
        return solutions

    def _solve(self, own: Problem, init: Solution | PyTree) -> Solution:
        return solve_traced(eqx.combine(own, self.shared), self.solver, init, *self.options)

    def _tell(self, done: Array, total: int, gap: Array) -> None:
        if self.report is not None:
            self.report.until(total)(done, lax.stop_gradient(gap))

    def _at_once(self, varying: Problem, mus: Array) -> Solution:
        solutions = jax.vmap(lambda own: self._solve(own, self.init), axis_size=len(mus))(varying)
        self._tell(jnp.asarray(len(mus)), len(mus), jnp.max(solutions.gap))
        return solutions

    def _in_turn(self, varying: Problem, mus: Array) -> Solution:
        def solve_next(carry: tuple, given: tuple) -> tuple[tuple, Solution]:
            (last, before), (own, turn, reach) = carry, given
            guess = Solution.guess(*tree.extrapolate(last, before, tree.scalar_like(reach, last)))
            solution = self._solve(own, guess)
            self._tell(turn + 1, len(mus), solution.gap)
            reached = (solution.x, solution.dual), last
            if isinstance(self.options[1], Implicit):
                reached = lax.stop_gradient(reached)
            # One failure must not spoil the rest of the grid.
            return tree.where(jnp.isfinite(tree.norm(reached)), reached, carry), solution

        # The solution is smooth in μ between kinks, so the last two predict the next.
        strides = jnp.diff(mus)
        reach = jnp.minimum(tree.ratio(strides[1:], strides[:-1]), _LONGEST_REACH)
        reach = jnp.concatenate([jnp.zeros(2, mus.dtype), reach])[: len(mus)]
        first = eqx.combine(jax.tree.map(lambda leaf: leaf[0], varying), self.shared)
        start = starting_point(first, self.init)[1:]
        return lax.scan(solve_next, (start, start), (varying, jnp.arange(len(mus)), reach))[1]


@quick_jit
def _run(sweep: _Sweep, varying: Problem, mus: Array, mesh: Mesh | None) -> Solution:
    pick = lambda members, index: jax.tree.map(lambda leaf: leaf[index], members)
    # Begin at the end whose solution is known: the data where f fits them, and otherwise zero.
    first = eqx.combine(pick(varying, 0), sweep.shared)
    f, g = first.f.traits, first.g.traits
    order = jnp.argsort(lax.stop_gradient(mus), descending=g.smooth or not f.strongly_convex)
    if mesh is None:
        return pick(sweep(*pick((varying, mus), order)), jnp.argsort(order))
    arrays, rest = eqx.partition(sweep, eqx.is_array)

    @functools.partial(
        jax.shard_map, mesh=mesh, in_specs=(P(), P(AXIS)), out_specs=P(AXIS), check_vma=False
    )
    def on_each(arrays: _Sweep, stretch: tuple[Problem, Array]) -> Solution:
        return eqx.combine(arrays, rest)(*stretch)

    # Repeats of the last value fill the last device, and cost next to nothing when warm.
    filled = jnp.pad(order, (0, -len(mus) % mesh.size), mode="edge")
    solutions = pick(on_each(arrays, pick((varying, mus), filled)), jnp.argsort(order))
    return lax.with_sharding_constraint(solutions, NamedSharding(mesh, P()))
