"""Awkward instances of every recipe, each with a float64 judge that knows nothing of jaxnn.

The judge computes the objective of our x, and of a point that CVXPY found. A solve that claims to
have converged is false if that point is better by more than `tol`.
"""

import functools
import warnings
from collections.abc import Callable
from typing import NamedTuple

import cvxpy as cp
import jax
import numpy as np

import jaxnn
from benchmarks.recipes import instances
from jaxnn import functions, problems
from tests.oracles import minimise, model, squares

TABLES = (
    "lasso", "lasso:wide", "lasso:uniform", "elastic_net", "group_lasso", "sparse_logistic",
    "basis_pursuit", "norm_approximation",
)  # fmt: skip
INSTANCES = instances()
NAMES = (*TABLES, *(name for name in INSTANCES if name not in TABLES))
TOL = {np.float32: 1e-4, np.float64: 1e-6}
GROUPS = np.r_[np.arange(11) // 3, 4]


class Draw(NamedTuple):
    seed: int
    spread: float
    """Columns, or the data as a whole, are scaled by up to 10 to the power of ± this."""
    offset: float
    """In units of the data's own spread."""
    duplicate: bool
    zero: bool
    share: float
    """μ over the least μ that gives zero, where there is one."""


class Case(NamedTuple):
    arguments: tuple
    objective: Callable
    """Of x in float64; infinite if x is not feasible to within the tolerance."""
    rival: Callable
    """The objective at CVXPY's point."""
    unit: float
    """An objective this small is zero, as far as the rounding of the data can tell."""


@functools.cache
def _instances(dtype):
    """JAX remembers the precision in which it first met an array, so each has its own."""
    return instances()


def _recipe(name, dtype):
    match name.partition(":")[0] if name in TABLES else None:
        case "lasso":
            return problems.lasso
        case "elastic_net":
            return lambda A, b, mu: problems.elastic_net(A, b, mu, mu)
        case "group_lasso":
            return lambda A, b, mu: problems.group_lasso(A, b, mu, GROUPS)
        case "sparse_logistic":
            return problems.sparse_logistic
        case "basis_pursuit":
            return lambda A, b, mu: problems.basis_pursuit(A, b)
        case "norm_approximation":
            return lambda A, b, mu: problems.norm_approximation(A, b, mu, functions.L1())
    return _instances(dtype)[name].make


@functools.cache
def solver_for(name, dtype):
    recipe = _recipe(name, dtype)

    def solve(*arguments):
        return jaxnn.solve(recipe(*arguments), throw=False)

    def in_precision(*arguments):
        with jax.enable_x64(dtype is np.float64):
            return compiled(*arguments)

    compiled = jax.jit(solve)
    return in_precision


def _solved(problem):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            problem.solve("CLARABEL", tol_gap_abs=1e-14, tol_gap_rel=1e-10, tol_feas=1e-11)
        except cp.SolverError:
            return False
    return problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)


def _table(name, draw, dtype):
    rng, kind = np.random.default_rng(draw.seed), name.partition(":")[0]
    rows, columns = (8, 12) if name in ("lasso:wide", "basis_pursuit") else (40, 12)
    has_intercept = name not in ("lasso:uniform", "basis_pursuit", "norm_approximation")
    A = rng.standard_normal((rows, columns)) + rng.uniform(0, 3) * rng.standard_normal((rows, 1))
    b = A[:, :3] @ rng.standard_normal(3) + 10 ** rng.uniform(-3, 0.5) * rng.standard_normal(rows)
    A += draw.offset * rng.random(columns) * (rng.random(columns) < 0.5)
    A *= 10 ** rng.uniform(-draw.spread, draw.spread, columns)
    A[:, 4] = A[:, 0] if draw.duplicate else A[:, 4]
    A[:, 5] *= not draw.zero
    A[:, -1] = 1 if has_intercept else A[:, -1]
    if kind == "sparse_logistic":
        b = (b > np.median(b)).astype(float)
    else:
        b = (b + draw.offset) * 10 ** rng.uniform(-draw.spread, draw.spread)
    if kind == "basis_pursuit":
        sizes = 10 ** rng.uniform(-draw.spread, draw.spread, rows)
        A, b = sizes[:, None] * A, sizes * b
    A, b = (array.astype(dtype).astype(float) for array in (A, b))
    means = np.r_[A[:, :-1].mean(axis=0), 0] * has_intercept
    level = b.mean() * (has_intercept and kind != "sparse_logistic")
    centred, target = A - means, b - level
    mu = draw.share * np.abs(centred.T @ (b - b.mean() * has_intercept)).max()
    if kind == "norm_approximation":
        mu = draw.share * np.abs(A).sum(axis=0).max() ** 2 / np.abs(b).sum()
    if has_intercept:
        mu = mu * np.r_[np.ones(4 if kind == "group_lasso" else columns - 1), 0]
    mu = np.asarray(mu, dtype).astype(float)

    def terms(x, image):
        """In CVXPY atoms, which evaluate arrays too."""
        sparse = cp.sum(cp.abs(cp.multiply(mu, x))) if kind != "group_lasso" else None
        match kind:
            case "lasso":
                return squares(image - target) + sparse
            case "elastic_net":
                return squares(image - target) + sparse + squares(cp.multiply(np.sqrt(mu), x))
            case "group_lasso":
                groups = sum(cp.norm(mu[k] * x[k == GROUPS]) for k in range(5))
                return squares(image - target) + groups
            case "sparse_logistic":
                return cp.sum(cp.logistic(cp.multiply(1 - 2 * b, image))) + sparse
            case "norm_approximation":
                return cp.norm1(image - target) + squares(np.sqrt(mu) * x)
        return cp.norm1(x)

    def objective(x, tol=TOL[dtype]):
        x = np.array(x, np.longdouble)
        x[-1] += means @ x - level
        image = (centred @ x).astype(float)
        if kind == "basis_pursuit":
            # Each row is met to `tol` of the terms that it sums, at the size of the largest.
            scaled = np.abs(A) / np.maximum(np.abs(A / sizes[:, None]).max(axis=0), 1e-300)
            reach = np.linalg.norm(np.abs(A / sizes[:, None]).max(axis=0) * x.astype(float))
            if np.any(np.abs(image - b) > 10 * tol * reach * np.linalg.norm(scaled, axis=1)):
                return np.inf
        return float(terms(x.astype(float), image).value)

    def rival(size):
        weights = 1 / sizes if kind == "basis_pursuit" else np.ones(rows)
        lengths = np.linalg.norm(weights[:, None] * centred, axis=0)
        reach = 1 if kind == "sparse_logistic" else np.linalg.norm(weights * target) or 1
        units, z = reach / np.where(lengths > 0, lengths, 1), cp.Variable(columns)
        x, image = cp.multiply(units, z), (centred * units) @ z
        exact = [cp.multiply(weights / reach, image - b) == 0] if kind == "basis_pursuit" else []
        if not _solved(minimise(terms(x, image) / size, *exact)):
            return np.nan
        point = np.array(x.value, np.longdouble)
        point[-1] -= means @ point - level
        return objective(point, 1e-12)

    unit = 0 if kind == "sparse_logistic" else (np.finfo(dtype).eps * np.linalg.norm(b)) ** 2
    return Case((A, b, mu), objective, rival, unit if kind != "basis_pursuit" else 0)


def _other(name, draw, dtype):
    rng, instance = np.random.default_rng(draw.seed), INSTANCES[name]
    data, is_band = instance.data.copy(), name == "minimal_realization"
    shape = data.shape[is_band:]
    data = data + rng.uniform(0, 0.5) * rng.standard_normal(shape)
    data = data * 10 ** (rng.uniform(-1, 1, shape[-1]) * draw.spread * rng.integers(2))
    data = data + draw.offset
    data[..., 0] = data[..., -1] if draw.duplicate else data[..., 0]
    data[..., 1:2] *= not draw.zero
    size = np.sqrt(np.nanmean(np.abs(data) ** 2))
    scale, mu = 10 ** rng.uniform(-draw.spread, draw.spread) / size, draw.share * data.size**0.5
    stored = np.result_type(dtype, 1j) if np.iscomplexobj(data) else dtype
    data, mu = (scale * data).astype(stored), np.asarray(mu * scale * size, dtype)
    # Scaling the data and μ together only changes units, so CVXPY works at a size of one.
    size *= scale
    problem = model(
        name, instance._replace(data=data.astype(instance.data.dtype) / size, mu=float(mu) / size)
    )
    variables = sorted(problem.variables(), key=lambda variable: variable.id)

    def value(tol):
        reach = np.linalg.norm(np.concatenate([np.ravel(v.value) for v in variables]))
        misses = [np.linalg.norm(constraint.violation()) for constraint in problem.constraints]
        return (
            float(problem.objective.value)
            if max(misses, default=0) <= tol * max(reach, 1)
            else np.inf
        )

    def objective(x):
        entries = np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(x)])
        entries = entries.astype(np.result_type(entries, float)) / size
        for variable, own in zip(
            variables, np.split(entries, np.cumsum([v.size for v in variables])), strict=False
        ):
            variable.value = own.reshape(variable.shape)
        return value(10 * TOL[dtype])

    def rival(ours):
        if not _solved(minimise(problem.objective.expr / ours, *problem.constraints)):
            return np.nan
        return value(1e-10 * min(ours, 1))

    eps = np.finfo(dtype).eps
    return Case((data, mu), objective, rival, eps**2 * data.size)


def judge(name, draw, dtype):
    """The verdict ("solved", "refused", "false" or "unjudged"), and the solution."""
    case = (_table if name in TABLES else _other)(name, draw, dtype)
    stored = lambda array: array if np.iscomplexobj(array) else np.asarray(array, dtype)
    sol = jax.device_get(solver_for(name, dtype)(*map(stored, case.arguments)))
    if not sol.converged:
        return "refused", sol, np.nan
    ours = case.objective(sol.x)
    if not np.isfinite(ours):
        return "false", sol, ours
    if ours <= 100 * case.unit:
        return "solved", sol, 0
    theirs = case.rival(ours)
    if not np.isfinite(theirs):
        return "unjudged", sol, np.nan
    excess = (ours - theirs) / abs(theirs)
    return "false" if excess > 1.05 * TOL[dtype] else "solved", sol, excess
