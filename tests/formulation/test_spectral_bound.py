import cvxpy as cp
import numpy as np
import pytest

import jaxnn
from jaxnn import functions, operators, problems
from tests import oracles


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("rows", [12, 21, 30])
def test_a_signal_with_gaps_is_certified_soon_and_truly(seed, rows):
    rng, t = np.random.default_rng(seed), np.arange(41)
    y = np.cos(np.outer(t, 2 * rng.random(3))).sum(axis=1) + 0.05 * rng.standard_normal(41)
    y[rng.random(41) < 0.5] = np.nan
    H = operators.Hankel(41, rows)
    problem = jaxnn.Problem(functions.SquaredError(y), functions.NuclearNorm(0.01), H)
    sol = jaxnn.solve(problem, tol=1e-6, max_steps=300)
    x = cp.Variable(41)
    misfit = 0.5 * cp.sum_squares(oracles.misfit(x, y))
    best = oracles.optimum(misfit + 0.01 * cp.normNuc(oracles.hankel(x, rows)))
    assert sol.objective / best - 1 <= sol.gap + 2e-7


@pytest.mark.slow
@pytest.mark.parametrize("missing", [slice(2, None, 5), slice(100, 130)], ids=["fifth", "block"])
def test_a_furnace_log_with_gaps_does_not_crawl(record, missing):
    u, y = record("glass_furnace", 250)
    y = y.copy()
    y[missing] = np.nan
    problem = problems.system_id(u, y, 0.03, rows=10)
    sol, exact = jaxnn.solve(problem, max_steps=300), jaxnn.solve(problem, tol=1e-8, max_steps=2000)
    assert sol.objective / exact.objective - 1 <= sol.gap
    np.testing.assert_allclose(sol.x, exact.x, atol=1e-3)


@pytest.mark.slow
def test_the_rounding_of_a_step_sets_no_floor_to_the_gap(record):
    problem = problems.system_id(*record("glass_furnace", 250), 0.03, rows=10)
    assert jaxnn.solve(problem, tol=1e-9, max_steps=1000).gap <= 1e-9
