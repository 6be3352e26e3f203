"""Weights at the ends of their range, and groups in either spelling."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import nnls
from sklearn.linear_model import ElasticNet

import jaxnn
from jaxnn import functions, problems, solvers
from tests.marks import sampled

rng = np.random.default_rng(0)
A, b = rng.standard_normal((30, 6)), rng.standard_normal(30)
HELD = np.array([1, 1, 1, 1, np.inf, np.inf])


def scikit_learn(A, b, l1, l2, **options):
    options = {"fit_intercept": False, "tol": 1e-14, "max_iter": 100_000} | options
    return ElasticNet((l1 + l2) / len(b), l1_ratio=l1 / (l1 + l2), **options).fit(A, b)


@pytest.mark.slow
def test_an_l1_ratio_grid_ends_in_the_lasso_and_has_a_free_intercept():
    with_ones, penalised = np.c_[A, np.ones(30)], np.r_[np.ones(6), 0]

    def solve(ratio):
        l1, l2 = 2 * ratio * penalised, 2 * (1 - ratio) * penalised
        return jaxnn.solve(problems.elastic_net(with_ones, b + 3, l1, l2), tol=1e-14)

    ratios = np.array([0.1, 0.9, 1])
    for ratio, x in zip(ratios, jax.vmap(solve)(ratios).x, strict=True):
        fit = scikit_learn(A, b + 3, 2 * ratio, 2 * (1 - ratio), fit_intercept=True)
        assert_allclose(x, np.r_[fit.coef_, fit.intercept_], atol=1e-7)


@pytest.mark.slow
def test_the_gap_without_l2_bounds_the_error():
    problem = problems.elastic_net(A, b, 1.0, 0.0)
    best = problem(scikit_learn(A, b, 1.0, 0.0).coef_)
    history = jaxnn.solve(problem, history=True, max_steps=8, throw=False).history
    assert np.all(history.objective / best - 1 <= history.gap + 1e-14)


def test_the_dual_method_needs_l2():
    sol = jaxnn.solve(problems.elastic_net(A, b, 1.0, 2.0), solvers.FISTA(dual=True), tol=1e-12)
    assert_allclose(sol.x, scikit_learn(A, b, 1.0, 2.0).coef_, atol=1e-5)
    with pytest.raises(ValueError, match="strongly convex"):
        jaxnn.solve(problems.elastic_net(A, b, 1.0, 0.0), solvers.FISTA(dual=True))


@pytest.mark.slow
def test_a_bounded_elastic_net_without_l2():
    f = functions.Bounded(functions.ElasticNet(1.0, 0.0), lower=0)
    x = jaxnn.solve(jaxnn.Problem(f, functions.SquaredError(b), A), tol=1e-10).x
    assert_allclose(x, nnls(A, b - A @ np.linalg.solve(A.T @ A, np.ones(6)))[0], atol=1e-7)
    boxed = functions.Bounded(functions.ElasticNet(1.0, 0.0), -1, 2)
    assert boxed.conjugate([3, -4, 0.5]) == 2 * (3 - 1) + 1 * (4 - 1)


@pytest.mark.parametrize(
    "make",
    sampled(
        [
            lambda mu: problems.lasso(A, b, mu),
            lambda mu: problems.elastic_net(A, b, mu, 0.0),
            lambda mu: problems.lasso(A + 0j, b, mu),
            lambda mu: problems.group_lasso(A, b, mu, np.arange(6)),
        ]
    ),
)
def test_an_infinite_weight_holds_its_coefficient_at_zero(make):
    def outputs(mu):
        sol = jaxnn.solve(make(mu), init=np.ones(6), tol=1e-11)
        return jnp.append(sol.x.real, sol.objective), sol

    jacobian, sol = jax.jit(jax.jacrev(outputs, has_aux=True))(HELD)
    x = np.r_[scikit_learn(A[:, :4], b, 1.0, 0.0).coef_, 0, 0]
    assert_allclose(sol.x, x, atol=1e-7)
    assert_array_equal(sol.x[4:], 0)
    assert_allclose(sol.objective, 0.5 * np.sum((A @ x - b) ** 2) + np.abs(x).sum())
    on, expected = np.flatnonzero(x), np.zeros((7, 6))
    expected[np.ix_(on, on)] = -np.linalg.inv(A[:, on].T @ A[:, on]) * np.sign(x[on])
    expected[6] = np.abs(x)
    assert_allclose(jacobian, expected, atol=1e-6)


@pytest.mark.parametrize(
    "solver",
    sampled(
        [
            solvers.ADMM(),
            solvers.ChambollePock(),
            solvers.NesterovSecond(),
            solvers.WorkingSet(),
            solvers.ProximalNewton(),
            solvers.DouglasRachford(),
        ]
    ),
)
def test_other_solvers_take_an_infinite_weight(solver):
    sol = jaxnn.solve(problems.lasso(A, b, HELD), solver, init=np.ones(6), tol=1e-10)
    assert_allclose(sol.x, np.r_[scikit_learn(A[:, :4], b, 1.0, 0.0).coef_, 0, 0], atol=1e-5)


@pytest.mark.parametrize(
    "f",
    [
        functions.L1([2, np.inf]),
        functions.ElasticNet([2, np.inf], 0.0),
        functions.GroupL2([2, np.inf], groups=[0, 1]),
    ],
)
def test_values_under_an_infinite_weight(f):
    assert f([-3, 0]) == 6
    assert f([-3, 1e-9]) == np.inf
    assert_array_equal(f.prox([-3, 5], 0.0), [-3, 0])
    assert f.conjugate([1, 1e9]) == 0
    assert jax.grad(lambda step: f.prox(jnp.array([3.0, 5]), step).sum())(1.0) == -2


@pytest.mark.parametrize(
    "groups",
    [
        [[3, 1], [0, 2]],
        np.array([[3, 1], [0, 2]]),
        (np.array([1, 3]), range(0, 4, 2)),
        [{1, 3}, {0, 2}],
    ],
)
def test_weights_follow_the_lists_of_indices(groups):
    assert functions.GroupL2([1, 10], groups=groups)([3, 5, 4, 12]) == 13 + 10 * 5


def test_ragged_and_traced_lists_of_indices():
    problem = problems.group_lasso(np.eye(3), [7, 3, 4], [1, 10], [[2, 1], [0]])
    assert problem([7, 3, 4]) == 5 + 10 * 7
    value = jax.jit(lambda groups: functions.GroupL2([1, 10], groups=groups)([7, 3, 4]))
    assert value([[2, 1], [0]]) == 5 + 10 * 7
    assert np.isnan(value([[2, 1], [1]]))


@pytest.mark.parametrize(
    ("groups", "mu", "message"),
    [
        ([[0, 1], [1, 2]], 1, "`groups` lists index 1 more than once"),
        ([[0], [2]], 1, "`groups` leaves out index 1"),
        ([[0], [1]], 1, "`groups` has 2 labels or indices"),
        ([[0, 1], [-1]], 1, "`groups` holds the index -1"),
        ([[0, 1], [2.5]], 1, "`groups`.*integers"),
        ([[0, 1], 2], 1, "`groups` must be"),
        (["a", None, "b"], 1, "`groups` has labels that are missing"),
        (2, 1, "`groups` must be"),
        ([[0, 1], [2]], [1, 2, 3], "`mu` has shape"),
    ],
)
def test_bad_groups_are_named(groups, mu, message):
    with pytest.raises(ValueError, match=message):
        problems.group_lasso(np.eye(3), np.ones(3), mu, groups)


@pytest.mark.parametrize("recipe", [problems.robust_pca, problems.matrix_completion])
def test_infinity_is_refused_by_name_elsewhere(recipe):
    with pytest.raises(ValueError, match="`mu` is negative or not finite"):
        recipe(A, np.inf)


@pytest.mark.slow
def test_an_infinite_weight_in_g_is_a_constraint():
    y = np.array([1.0, 3, 10, 10])
    sol = jaxnn.solve(problems.tv_denoise(y, [np.inf, 1, 0, 0]), tol=1e-10)
    assert_allclose(sol.x, [2.5, 2.5, 9, 10], atol=1e-6)
    assert_allclose(sol.objective, 8.25)
    g = functions.Shifted(functions.L1([1, np.inf, 1, 1]), 0.3 * y)
    sol = jaxnn.solve(jaxnn.Problem(functions.SquaredError(y), g), tol=1e-10)
    assert_allclose(sol.x, [0.3, 0.9, 9, 9], atol=1e-6)


@pytest.mark.slow
def test_tv_fills_gaps_at_a_tiny_mu():
    random = np.random.default_rng(0)
    y = np.cumsum(random.standard_normal(200))
    y[1:-1][random.random(198) < 0.25] = np.nan
    # It all but interpolates, and the least variation through the samples is their own.
    variation = np.abs(np.diff(y[~np.isnan(y)])).sum()
    for mu in (1e-5, 1e-7):
        sol = jaxnn.solve(problems.tv_denoise(y, mu), max_steps=500)
        np.testing.assert_allclose(sol.objective, mu * variation, rtol=1e-4)
