"""Every recipe with the default solver, against CVXPY."""

import functools

import jax
import numpy as np
import pytest

import jaxnn
from benchmarks.recipes import instances
from jaxnn import functions, problems
from tests.marks import sampled
from tests.oracles import reference

INSTANCES = instances()
# How the objective scales with the data, where that is not the square.
DEGREES = {"sparse_logistic": 0, "basis_pursuit": 1, "robust_pca": 1, "stable_pcp": 1}
DEGREES |= dict.fromkeys(["norm_approximation", "quadratic_nuclear", "exact", "noise"], 1)
DEGREES |= {"minimal_realization": 1, "partial_realization": 1, "quantile_regression": 1}
# These take 1 / mu as their weight.
INVERSE_MU = ("norm_approximation", "stable_pcp", "quadratic_nuclear")


@functools.cache
def solver_for(name):
    make = INSTANCES[name].make
    return jax.jit(lambda data, mu: jaxnn.solve(make(data, mu), tol=1e-7, throw=False))


def test_every_recipe_has_an_instance():
    helpers = {"planted_quadratic_nuclear", "polygon_vertices"}
    assert {name.partition(":")[0] for name in INSTANCES} == set(problems.__all__) - helpers


@pytest.mark.parametrize("name", sampled(INSTANCES))
def test_matches_cvxpy_in_any_units_and_solves_the_edge_cases(name):
    _, data, mu, _ = INSTANCES[name]
    solve, expected = solver_for(name), reference(name, INSTANCES[name])
    degree = DEGREES.get(name.partition(":")[2], DEGREES.get(name, 2))
    steps = []
    for scale in (1e-6, 1.0, 1e6):
        sol = solve(scale * data, scale * mu)
        assert sol.converged
        assert float(sol.objective) / scale**degree == pytest.approx(expected, rel=1e-6)
        steps.append(int(sol.steps))
    assert max(steps) <= 1.5 * min(steps)
    assert solve(0 * data, mu).converged
    assert solve(data, 1e4 * mu).converged
    assert solve(data, 1e-3 * mu if name in INVERSE_MU else 0.0).converged


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lasso", "group_lasso", "low_rank_recovery", "matrix_completion"])
def test_a_large_mu_gives_exactly_zero(name):
    _, data, mu, _ = INSTANCES[name]
    assert not np.any(solver_for(name)(data, 1e4 * mu).x)


@pytest.mark.slow
@pytest.mark.parametrize("hessian", ["dense", "diagonal", "identity"])
def test_the_planted_solution_is_found(hessian):
    P, A, B, x, dual = problems.planted_quadratic_nuclear(jax.random.key(0), 6, (5, 4), 2, hessian)
    sol = jaxnn.solve(problems.quadratic_nuclear(P, A, B), tol=1e-12)
    np.testing.assert_allclose(sol.x, x, atol=1e-5 * np.abs(x).max())
    assert np.linalg.matrix_rank(np.tensordot(x, A, 1) - B, 1e-8) == 2
    assert np.linalg.norm(dual, 2) == pytest.approx(1)


def test_robust_pca_recovers_both_parts_through_gaps():
    rng = np.random.default_rng(0)
    low = rng.standard_normal((40, 2)) @ rng.standard_normal((2, 40))
    missing = rng.random(low.shape) < 0.1
    spikes = 10.0 * (rng.random(low.shape) < 0.04) * ~missing
    L, S = jaxnn.solve(problems.robust_pca(np.where(missing, np.nan, low + spikes)), tol=1e-8).x
    np.testing.assert_allclose(L, low, atol=1e-5)
    np.testing.assert_allclose(S, spikes, atol=1e-5)


def test_a_polygon_comes_back_from_moments_with_a_gap():
    corners = np.array([-0.6j - 0.1, 1, 0.8j, -0.9 + 0.1j])
    moments = corners ** np.arange(21)[:, None] @ np.array([1, -1j, -1, 1j])
    moments[8] = np.nan
    sol = jaxnn.solve(problems.shape_from_moments(moments), tol=1e-10)
    np.testing.assert_allclose(problems.polygon_vertices(sol.x, 4), corners, atol=1e-6)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: problems.basis_pursuit(np.eye(2), [1, 2], noise=-1), "`noise`"),
        (lambda: problems.group_lasso(np.eye(2), [1, 2], 1, [0, 1, 1]), "`groups`"),
        (lambda: problems.lasso(lambda x: x, [1, 2], 1), "operators.Linear"),
        (lambda: problems.sparse_logistic(np.eye(2), [1, 2], 1), "`labels`"),
        (lambda: problems.matrix_completion([1, 2], 1), "`Y`"),
        (lambda: problems.matrix_completion(np.eye(2), 1, noise=1), "not both"),
        (lambda: problems.stable_pcp(np.eye(2)), "`weight`"),
        (lambda: problems.tv_denoise(np.eye(2), 1, lower=1, upper=0), "`lower`"),
        (lambda: problems.project_onto([1], [functions.L1(), "ball"]), "jaxnn.functions"),
        (lambda: problems.quadratic_nuclear(-np.eye(2), np.ones((2, 2, 2)), np.eye(2)), "`P`"),
        (lambda: problems.hankel_denoise(np.ones(4), 1, rows=5), "`rows`"),
        (lambda: problems.psd_moments(np.ones(4), 1, variables=1, degree=2), "`moments`"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()
