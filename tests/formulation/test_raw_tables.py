"""Tables in their own units, at default settings."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse
from sklearn import datasets
from sklearn.linear_model import ElasticNet, Lasso

import jaxnn
from jaxnn import Problem, functions, operators, problems, solvers
from tests.marks import slow_unless

PRECISIONS = [np.float32, np.float64]


@functools.cache
def table(name):
    if name == "diabetes":
        return datasets.load_diabetes(return_X_y=True, scaled=False)
    X, y = getattr(datasets, f"load_{name}")(return_X_y=True)
    return X, y.astype(float)


def with_intercept(X):
    return np.c_[X, np.ones(len(X))], np.r_[np.ones(X.shape[1]), 0]


def scikit_learn(model, X, y, mu):
    options = {"tol": 1e-14, "max_iter": 20_000, "precompute": True}
    if model == "sparse_logistic":
        return logistic_by_reweighting(X, y, mu, options)
    ratio = 1.0 if model == "lasso" else 0.5
    fit = ElasticNet(mu / ratio / len(y), l1_ratio=ratio, **options).fit(X, y)
    return np.r_[fit.coef_, fit.intercept_]


def logistic_by_reweighting(X, y, mu, options):
    """Newton's method on scikit-learn's lasso. Its own ℓ1 logistic solvers stall on raw columns."""
    image = np.zeros(len(y))
    for _ in range(20):
        p = 1 / (1 + np.exp(-image))
        weights = np.maximum(p * (1 - p), 1e-9)
        fit = Lasso(mu / weights.sum(), **options).fit(X, image + (y - p) / weights, weights)
        image = fit.predict(X)
    return np.r_[fit.coef_, fit.intercept_]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    ("model", "name", "dtype"),
    [
        pytest.param(model, name, dtype, marks=slow_unless(i == j == k == 0))
        for i, model in enumerate(["lasso", "elastic_net", "sparse_logistic"])
        for j, name in enumerate(["diabetes", "breast_cancer", "wine"])
        for k, dtype in enumerate(PRECISIONS)
    ],
)
def test_matches_scikit_learn_and_its_finite_differences(model, name, dtype):
    X, y = table(name)
    y = (y > np.median(y) - 0.5).astype(float) if model == "sparse_logistic" else y
    (A, free), held = with_intercept(X), np.arange(len(y)) % 3 == 0

    def error(x):
        image = A[held].astype(x.dtype) @ x
        if model == "sparse_logistic":
            return jnp.mean(jnp.logaddexp(0, (1 - 2 * y[held]).astype(x.dtype) * image))
        return jnp.mean((image - y[held].astype(x.dtype)) ** 2)

    def fit(mu):
        weights = [mu * free.astype(dtype)] * (1 + (model == "elastic_net"))
        make = getattr(problems, model)
        return jaxnn.solve(make(A[~held].astype(dtype), y[~held].astype(dtype), *weights)).x

    solve, slope = jax.jit(fit), jax.jit(jax.grad(lambda mu: error(fit(mu))))
    spread = np.r_[X.std(axis=0), 0]
    for share in (1e-1, 1e-3):
        mu = share * np.abs((X - X.mean(axis=0))[~held].T @ y[~held]).max()
        below, right, above = (
            scikit_learn(model, X[~held], y[~held], mu * k) for k in (1 - 1e-4, 1, 1 + 1e-4)
        )
        x = solve(dtype(mu))
        assert x.dtype == dtype
        allowed = (1e-2 if dtype is np.float32 else 1e-3) * np.linalg.norm(spread * right)
        assert np.linalg.norm(spread * (x - right)) < allowed
        np.testing.assert_allclose(error(x), error(right), rtol=3e-3)
        rounding = 100 * np.finfo(dtype).eps * error(right) / mu
        difference = (error(above) - error(below)) / (2e-4 * mu)
        np.testing.assert_allclose(slope(dtype(mu)), difference, 1e-2, atol=rounding)


@pytest.mark.slow
def test_the_cancer_data_reach_the_objective_of_clarabel():
    X, y = table("breast_cancer")
    A, free = with_intercept(X)
    assert jaxnn.solve(problems.sparse_logistic(A, y, free)).objective == pytest.approx(56.118626)


def test_a_float32_hypergradient_has_the_right_sign():
    X, y = datasets.load_diabetes(return_X_y=True)
    X = X / X.std(axis=0)
    A, free, b = (array.astype(np.float32) for array in (*with_intercept(X), y))
    error = lambda x: ((A[300:] @ x - b[300:]) ** 2).mean()
    loss = lambda mu: error(jaxnn.solve(problems.lasso(A[:300], b[:300], mu * free)).x)
    above, below = (error(scikit_learn("lasso", X[:300], y[:300], mu)) for mu in (442.1, 441.9))
    assert jax.grad(loss)(np.float32(442)) == pytest.approx((above - below) / 0.2, rel=1e-2)


X, Y = table("diabetes")
A, FREE = with_intercept(X)
MU = 442.0


@functools.cache
def right():
    return scikit_learn("lasso", X, Y, MU)


def assert_close(x, expected):
    """As close as a gap of 1e-6 implies."""
    assert np.linalg.norm(A @ (x - expected)) < 1e-3 * np.linalg.norm(A @ expected - Y)


def test_units_and_offsets_change_neither_the_answer_nor_the_work():
    rng = np.random.default_rng(0)

    @jax.jit
    def solve(columns, rows, shift, offset):
        matrix = rows[:, None] * (A + shift) * columns
        loss = functions.SquaredError(rows * (Y + offset), rows**-2)
        return jaxnn.solve(Problem(functions.L1(MU * FREE * columns), loss, matrix))

    plain = solve(np.ones(11), np.ones(442), 0 * FREE, 0.0)
    np.testing.assert_allclose(plain.x, right(), rtol=1e-3)
    np.testing.assert_allclose(plain.dual, A @ right() - Y, atol=1e-2)
    for shift, offset in [(0, 0.0), (1e6, 0.0), (0, 1.7e9)]:
        columns, rows = 10 ** rng.uniform(-6, 6, 11), 10 ** rng.uniform(-6, 6, 442)
        sol = solve(columns, rows, shift * FREE, offset)
        np.testing.assert_allclose((sol.x * columns)[:10], right()[:10], rtol=1e-3)
        np.testing.assert_allclose(sol.dual * rows, plain.dual, atol=1e-2)
        assert float(sol.objective) == pytest.approx(float(plain.objective), rel=1e-6)
        assert sol.steps <= 1.3 * plain.steps


def test_the_rows_of_a_constraint_are_met_whatever_their_units():
    rng = np.random.default_rng(0)
    wide, planted = rng.standard_normal((20, 40)), np.r_[1, -2, 3, np.zeros(37)]
    solve = jax.jit(lambda A: jaxnn.solve(problems.basis_pursuit(A, A @ planted)))
    plain, scaled = solve(wide), solve(10 ** rng.uniform(-6, 6, (20, 1)) * wide)
    np.testing.assert_allclose(scaled.x, planted, atol=1e-4)
    assert scaled.steps <= 1.5 * plain.steps


@pytest.mark.slow
@pytest.mark.parametrize(
    ("matrix", "solver"),
    [
        (scipy.sparse.csr_array(A), None),
        (operators.Linear(lambda x: A @ x, like=np.zeros(11)), None),
        (A, solvers.ADMM()),
        (A, solvers.WorkingSet()),
        (A, solvers.ChambollePock()),
    ],
)
def test_other_operators_and_solvers_gain_too(matrix, solver):
    sol = jaxnn.solve(problems.lasso(matrix, Y + 1e6, MU * FREE), solver)
    assert_close(sol.x - 1e6 * (1 - FREE), right())


@pytest.mark.slow
def test_warm_starts_and_paths_are_in_the_users_units():
    make = lambda mu: problems.lasso(A, Y, mu * FREE)
    sols = jaxnn.path(make, [MU, 10 * MU, 0])
    np.testing.assert_allclose(sols.x[0], right(), rtol=1e-3)
    assert_close(sols.x[2], np.linalg.lstsq(A, Y)[0])
    assert jaxnn.solve(make(MU), init=right()).steps <= 4


@pytest.mark.slow
@pytest.mark.parametrize("adjoint", [jaxnn.Implicit(), jaxnn.Unrolled()])
def test_derivatives_are_in_the_users_units_even_in_the_weight_of_the_intercept(adjoint):
    def solve(mu, b):
        sol = jaxnn.solve(problems.lasso(A, b, mu), tol=1e-12, adjoint=adjoint)
        return sol.x, sol.objective

    rng = np.random.default_rng(0)
    d_mu, d_b, x = rng.random(11), rng.standard_normal(442), right()
    _, (dx, d_objective) = jax.jvp(solve, (MU * FREE, Y), (d_mu, d_b))
    on = x != 0
    expected = np.linalg.solve(A[:, on].T @ A[:, on], (A.T @ d_b - d_mu * np.sign(x))[on])
    np.testing.assert_allclose(dx[on], expected, rtol=1e-4)
    assert d_objective == pytest.approx(d_mu @ np.abs(x) + (Y - A @ x) @ d_b, rel=1e-5)


@pytest.mark.slow
def test_a_group_may_mix_units():
    age = X[:, :1]
    powers = with_intercept(np.c_[age, age**2, age**3, X[:, 2:6]])[0]
    groups, mu = np.array([0, 0, 0, 1, 1, 2, 2, 3]), np.array([1e3, 1e3, 1e3, 0])
    solve = lambda b: jaxnn.solve(problems.group_lasso(powers, b, mu, groups), tol=1e-11).x
    x, dx = jax.jvp(solve, (Y,), (X[:, 8],))
    slope = powers.T @ (Y - powers @ x)
    for label in range(3):
        own = groups == label
        np.testing.assert_allclose(slope[own], 1e3 * x[own] / np.linalg.norm(x[own]), atol=1)
    np.testing.assert_allclose(dx, (solve(Y + X[:, 8]) - solve(Y - X[:, 8])) / 2, rtol=1e-2)


@pytest.mark.slow
def test_an_image_may_sit_on_a_large_level_in_float32():
    image = np.random.default_rng(0).integers(0, 16, (12, 12)).astype(np.float32)
    plain, raised = (jaxnn.solve(problems.tv_denoise(image + c, 2.0)) for c in (0, 1e4))
    np.testing.assert_allclose(raised.x - 1e4, plain.x, atol=0.1)
    assert raised.steps <= 1.5 * plain.steps
