"""`cross_validate`: a path for each fold and one for all the data, in one compiled program."""

import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh
from jaxtyping import Array, ArrayLike, PyTree

from jaxnn._support import arrays, checks, tree
from jaxnn._support.compiling import quick_jit
from jaxnn._support.devices import as_line
from jaxnn.core import scoring
from jaxnn.core.adjoints.methods import IMPLICIT, Adjoint, require_adjoint
from jaxnn.core.folds import Folds, as_folds
from jaxnn.core.fulfilment import Outcome, leanest_first
from jaxnn.core.grids import grid
from jaxnn.core.paths import as_grid, is_batched, run_sweep
from jaxnn.core.progress import Progress, Reporter, reporter
from jaxnn.core.selection import CrossValidation, checked, summary, warn_if_cut_short
from jaxnn.core.solving import (
    check_call,
    stopping,
    with_array_settings,
)
from jaxnn.core.stacking import check_maker, stacked, standard
from jaxnn.core.sweep import Grid, Sweep, pick
from jaxnn.core.task import Request
from jaxnn.formulation import Problem, Solution, units
from jaxnn.functions import Function
from jaxnn.solvers import Solver


class _Problems(eqx.Module):
    """The problem for each version of y and each μ, its leaves sorted by what they depend on."""

    by_both: Problem
    by_version: Problem
    by_mu: Problem
    shared: Problem
    mus: Array

    def at(self, version: Array | int, index: Array | int) -> Problem:
        own = pick(pick(self.by_both, version), index), pick(self.by_version, version)
        return eqx.combine(*own, pick(self.by_mu, index), self.shared)


class _Plan(eqx.Module):
    problems: _Problems
    """The last version is all the data."""
    test: Array
    boosts: Array | None
    """For each version, the weight of all the data over its own."""
    loss: Function | None
    """What scores the folds. Without one, their solutions are returned instead."""
    report: Reporter | None
    is_masked: bool = eqx.field(static=True)
    """Whether a fold's operator zeroes what it holds out, and so cannot predict it."""

    def problem(self, version: Array | int, index: Array | int) -> Problem:
        problem = self.problems.at(version, index)
        if self.boosts is None:
            return problem
        g = scoring.weighed(units.folded(problem.g), self.boosts[version])
        return Problem(problem.f, g, problem.A, start=problem.start)


def cross_validate(
    make_problem: Callable[[Array, Array], Problem],
    y: ArrayLike,
    mus: ArrayLike | None = None,
    *,
    folds: Any = 5,
    predict: Callable[[Problem, PyTree], Array] | None = None,
    solver: Solver | None = None,
    batched: bool | None = None,
    mesh: Mesh | None = None,
    init: Solution | PyTree = None,
    tol: float | Array | None = None,
    max_steps: int | None = None,
    adjoint: Adjoint = IMPLICIT,
    throw: bool = True,
    history: bool = False,
    progress: Progress = False,
) -> CrossValidation:
    """Score each of `mus` on held-out data, and solve for each on all the data.

    The score is the problem's own loss, as a mean with its sample weights: the squared error, the
    logistic or multinomial loss, the Poisson deviance, Huber's loss or the pinball loss. A problem
    without one of those is scored by the squared error.

    In a regression, a fold's weights are scaled to add up to those of all the data, so that a μ is
    the same penalty for each unit of weight. Where the data are entries of x itself, as in matrix
    completion and denoising, the weights stay as they are.

    `solver`, `init`, `tol`, `max_steps`, `adjoint` and `history` are as in `solve`, and `batched`
    and `mesh` as in `path`.

    Args:
        make_problem: Maps (μ, y) to a problem. It gets y, traced, with what a fold leaves out NaN.
            Labels for the multinomial loss may come as a column for each class.
        y: The data, (samples, ...). NaN marks a missing entry.
        mus: The grid, (values,), in any order. None is `grid` for all the data.
        folds: Their number, for a seeded split of a regression's rows, stratified by class, or
            else of the entries of y. Or a label for each row or entry. Or (train, test) pairs of
            row indices, as from the `split` of a scikit-learn splitter.
        predict: Maps (problem, x) to what the loss compares with y. None is A x if y is in g,
            and otherwise x. With a function, every fold's solutions are held at once.
        throw: Raise if any solve fails. If False, its loss is NaN and that μ is not chosen.
        progress: True for a bar, or a function that is called with (paths done, paths).

    Returns:
        The losses, two choices of μ, and the path on all the data.
    """
    check_maker(make_problem)
    if predict is not None:
        checks.function(predict, "predict")
    y = data = _as_data(make_problem, y)
    is_own_grid = mus is None
    mus = grid(lambda mu: make_problem(mu, data)) if mus is None else as_grid(mus)
    # A recipe can name its bad argument only if it sees the values.
    lowest = jnp.min(mus)
    check_call(whole := make_problem(lowest, y), solver)
    whole = standard(whole, init)
    own = scoring.loss_of(whole)
    loss = own if own is not None and predict is None else scoring.against(own, y)
    _check_prediction(whole, predict or scoring.fitted, loss)
    is_regression, is_masked = _is_regression(whole), scoring.hides_in_the_operator(whole)
    del whole  # It may hold a copy of A.

    split = _split(folds, y, loss, is_regression)
    y = scoring.traceable(lambda y: make_problem(lowest, y), y, own)
    versions, boosts, weights, classes = _versions(y, split, loss)
    _check_folds(weights, classes)
    at = lambda y: stacked(lambda mu: standard(make_problem(mu, y), init), mus)
    (by_both, by_version), (by_mu, shared) = stacked(at, versions)
    if not jax.tree.leaves((by_both, by_version)):
        raise ValueError(
            "The problem does not depend on the y that `make_problem` is given, so nothing would "
            "be held out. Build it from that second argument."
        )
    require_adjoint(adjoint)
    request = Request(shared, with_array_settings(solver), init, stopping(tol, max_steps, history))
    with reporter(progress, "paths") as report:
        plan = _Plan(
            _Problems(by_both, by_version, by_mu, shared, mus),
            jnp.asarray(split.test),
            boosts if is_regression and own is not None else None,
            None if predict else loss,
            report,
            is_masked,
        )
        sweep = lambda request: Sweep(request, adjoint, False, None, is_batched(batched))
        run = lambda request: _run(plan, sweep(request), mesh and as_line(mesh))
        every = leanest_first(run, request, plan, is_watched=report is not None)
    (scored, solutions), ends = every.x, pick(dataclasses.replace(every, x=None), slice(-1))
    if predict is not None:
        # Outside the program, which would otherwise be compiled again for each new function.
        score = lambda fold: _score(plan, loss, predict, fold, pick(scored, fold))
        scored = jnp.stack([score(fold) for fold in range(len(plan.test))])
    result = summary(mus, scored, ends.status, solutions)
    if is_own_grid and not checks.is_traced(result):
        warn_if_cut_short(result)
    return checked(result, ends) if throw else result


def _as_data(make_problem: Callable, given: Any) -> Array:
    if arrays.is_sparse(given):
        raise ValueError("`y` is sparse. Pass it in full, with NaN for what was not observed.")
    y = checks.observed(given, "y")
    if not y.ndim or not y.size:
        raise ValueError(f"`y` must hold samples along its first axis, but has shape {y.shape}.")
    if getattr(getattr(given, "dtype", None), "kind", "f") in "biu" and y.dtype == jnp.float64:
        # Whole numbers must hold NaN here, which is no reason to raise a problem's precision.
        start = jax.eval_shape(lambda: standard(make_problem(jnp.ones(()), given)).start)
        return y.astype(tree.real_dtype(start))
    return y


def _check_prediction(problem: Problem, predict: Callable, loss: Function) -> None:
    prediction = tree.shape_of(lambda x: predict(problem, x), problem.start)
    scoring.require_prediction(prediction, tree.shapes(loss.anchor()))


def _is_regression(problem: Problem) -> bool:
    """Where A A* is diagonal, as for a mask or a sum of parts, each datum has its own unknowns."""
    return scoring.fits_g(problem) and jax.eval_shape(lambda: problem.A.cogram_diagonal()) is None


def _split(folds: Any, y: Array, loss: Function, by_rows: bool) -> Folds:
    counts, shares = scoring.weights_of(loss) > 0, scoring.memberships(loss)
    if by_rows or shares is not None:
        counts = scoring.by_sample(jnp.ones(len(y), bool), loss) & counts
        counts = counts.reshape(len(y), -1).any(axis=1)
    return as_folds(folds, y.shape, counts, None if shares is None else shares.argmax(axis=1))


@quick_jit
def _versions(y: Array, split: Folds, loss: Function) -> tuple[Array, Array, Folds, Array | None]:
    """y for each fold and in full, and the factors on their weights. Then, to be checked, what
    each side of a fold weighs, and which classes it loses.
    """
    weights = scoring.weights_of(loss)
    within = jax.vmap(lambda mask: jnp.where(scoring.by_sample(mask, loss), weights, 0).ravel())
    sides = Folds(within(split.train).sum(axis=1), within(split.test).sum(axis=1))
    train = split.train.reshape(*split.train.shape, *[1] * (y.ndim + 1 - split.train.ndim))
    versions = jnp.concatenate([jnp.where(train, y, jnp.nan), y[None]])
    lost = None
    if (shares := scoring.memberships(loss)) is not None:
        shares = shares.astype(weights.dtype)
        lost = (within(split.train) @ shares == 0) & (weights.ravel() @ shares > 0)
    return versions, jnp.append(jnp.sum(weights) / sides.train, 1), sides, lost


def _check_folds(weights: Folds, lost: Array | None) -> None:
    if checks.is_traced(weights):
        return
    for verb, side in zip(("keeps", "holds out"), map(np.asarray, weights), strict=True):
        if not side.all():
            raise ValueError(
                f"Fold {np.argmin(side)} {verb} no sample that is there and has weight. Each fold "
                "must hold out some of the samples of `y`, and keep some."
            )
    if lost is not None and np.asarray(lost).any():
        fold, label = np.argwhere(lost)[0]
        raise ValueError(
            f"Fold {fold} keeps no sample of class {label}, counted from 0. Pass a number for "
            "`folds`, which stratifies them."
        )


def _score(plan: _Plan, loss: Function, predict: Callable, fold: Array | int, xs: PyTree) -> Array:
    def at(index: Array, x: PyTree) -> Array:
        prediction = predict(plan.problem(len(plan.test) if plan.is_masked else fold, index), x)
        total, weight = scoring.total_and_weight(loss, prediction, plan.test[fold])
        return total / weight

    with tree.full_precision():
        return jax.vmap(at)(jnp.arange(len(plan.problems.mus)), xs)


@quick_jit
def _run(plan: _Plan, sweep: Sweep, mesh: Mesh | None) -> Outcome:
    """How each solve ended. In place of x are the folds' losses, or else their x, and the path."""
    mus, count = plan.problems.mus, len(plan.test) + 1

    def solved(version: Array) -> Outcome:
        varying, shared = stacked(lambda index: plan.problem(version, index), jnp.arange(len(mus)))
        own = eqx.tree_at(lambda own: own.request.problem, sweep, shared)
        return run_sweep(own, Grid(varying, mus), mesh)

    # All the data come last in the same loop, so the solver is compiled once. Only the last
    # path's duals are kept.
    def step(_: Outcome, version: Array) -> tuple[Outcome, tuple[PyTree, Solution]]:
        outcome = solved(version)
        solutions, kept = outcome.solution, outcome.solution.x
        if plan.loss is not None:
            kept = _score(plan, plan.loss, scoring.fitted, jnp.minimum(version, count - 2), kept)
        if plan.report is not None:
            plan.report.until(count)(version + 1, lax.stop_gradient(jnp.max(solutions.gap)))
        return outcome, (kept, dataclasses.replace(solutions, x=None, dual=None, history=None))

    versions = jnp.arange(count)
    start = tree.zeros_like(jax.eval_shape(solved, versions[0]))
    last, each = lax.scan(step, start, versions)
    kept, ends = each
    if plan.report is not None:
        plan.report.finish(last.solution.steps)
    found = pick(kept, slice(-1)), last.solution
    return Outcome(dataclasses.replace(ends, x=found), last.is_final)
