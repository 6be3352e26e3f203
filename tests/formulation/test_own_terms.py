"""Problems that are spelt by hand, on data in raw units."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
from sklearn.linear_model import Lasso

import jaxnn
from jaxnn import Problem
from jaxnn import functions as fn

rng = np.random.default_rng(0)
A, B = rng.standard_normal((40, 10)), rng.standard_normal(40)


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
def test_a_quadratic_keeps_its_curvature_in_small_units(dtype):
    scales = np.array([1, 1e6, 1e3])
    table, slope = A[:, :3] * scales, dtype(B[:3] * scales)
    best = np.linalg.lstsq(table, B)[0]
    gram = fn.Quadratic(dtype(table.T @ table), dtype(-table.T @ B))
    for function in (gram, fn.LeastSquares(dtype(table), dtype(B))):
        np.testing.assert_allclose(function.anchor(), best, rtol=0.01)
        step = np.linalg.solve(table.T @ table, slope)
        np.testing.assert_allclose(function.conjugate_grad(slope), best + step, rtol=0.01)


def test_a_badly_scaled_quadratic_is_not_certified_short_of_its_optimum():
    function = fn.Quadratic(np.float32(np.diag([1e12, 1])), np.float32([-1e6, -1]))
    np.testing.assert_allclose(function.prox(jnp.zeros(2, jnp.float32), 1.0)[1], 0.5, rtol=1e-5)
    sol = jaxnn.solve(Problem(function, fn.NonNegative()), throw=False)
    assert not sol.converged or sol.objective == pytest.approx(-1, rel=1e-3)


@pytest.mark.parametrize(("dtype", "offset"), [(np.float32, 300), (np.float64, 1e5)])
def test_an_offset_does_not_loosen_the_gap_of_a_users_own_penalty(dtype, offset):
    y = np.repeat(B[:5], 20) + 0.3 * np.random.default_rng(1).standard_normal(100)
    soft = lambda x, step: jnp.sign(x) * jnp.maximum(jnp.abs(x) - step, 0)
    own = fn.Proximable(soft, lambda x: jnp.sum(jnp.abs(x)))
    found = jaxnn.solve(Problem(fn.SquaredError(dtype(y + offset)), own, jnp.diff))
    expected = jaxnn.solve(jaxnn.problems.tv_denoise(y, 1.0), tol=1e-9).objective
    np.testing.assert_allclose(found.objective, expected, rtol=1e-3)


def test_chebyshev_regression_leaves_the_fit_of_least_squares():
    ones = np.ones((40, 1))
    bounds = np.block([[A, -ones], [-A, -ones]]), np.r_[B, -B]
    expected = scipy.optimize.linprog(np.eye(11)[-1], *bounds, bounds=(None, None)).fun
    found = jaxnn.solve(Problem(fn.Zero(), fn.Shifted(fn.LInf(), B), A))
    np.testing.assert_allclose(found.objective, expected, rtol=1e-5)


UNITS = np.logspace(0, 6, 10)
TARGET = A @ B[:10] + 0.1 * B


def own_loss(table):
    target = TARGET.astype(table.dtype)
    return fn.Smooth(lambda x: 0.5 * jnp.sum((table @ x - target) ** 2))


def own_l1(mu):
    return fn.Proximable(
        lambda x, step: x - jnp.clip(x, -mu * step, mu * step), lambda x: mu * jnp.abs(x).sum()
    )


def raw_lasso(mu):
    """By scikit-learn, whose coordinate descent is blind to units."""
    fit = Lasso(mu / len(A), fit_intercept=False, tol=1e-14, max_iter=10**5).fit(A * UNITS, TARGET)
    return fit.coef_


SPELLINGS = {
    "loss": lambda W, mu: Problem(own_loss(W), fn.L1(mu), start=0 * W[0]),
    "both": lambda W, mu: Problem(own_loss(W), own_l1(mu), start=0 * W[0]),
    "penalty": lambda W, mu: Problem(own_l1(mu), fn.SquaredError(TARGET.astype(W.dtype)), W),
}


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_own_terms_are_solved_on_columns_in_raw_units(spelling, dtype):
    found = jaxnn.solve(SPELLINGS[spelling](dtype(A * UNITS), 2.0))
    np.testing.assert_allclose(found.x * UNITS, raw_lasso(2.0) * UNITS, atol=1e-3)
    assert found.steps < 1500


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_own_terms_on_raw_columns_have_the_derivative_of_the_lasso(spelling, dtype):
    best = raw_lasso(2.0)
    expected = -np.linalg.solve(A.T @ A, np.sign(best) / UNITS)
    assert best.all()
    scaled = lambda mu: jaxnn.solve(SPELLINGS[spelling](dtype(A * UNITS), mu)).x * dtype(UNITS)
    np.testing.assert_allclose(jax.jacrev(scaled)(dtype(2)), expected, atol=1e-4)


def test_the_dual_of_an_own_loss_is_a_slope_of_the_penalty():
    found = jaxnn.solve(SPELLINGS["loss"](A * np.logspace(0, 3, 10), 2.0), tol=1e-9)
    np.testing.assert_allclose(found.dual, 2 * np.sign(found.x), rtol=1e-3)


def test_the_entries_of_a_pytree_have_units_too():
    W = A * UNITS
    loss = fn.Smooth(lambda p: 0.5 * jnp.sum((W[:, 1:] @ p["w"] + W[:, 0] * p["b"] - TARGET) ** 2))
    x = jaxnn.solve(Problem(loss, fn.L1(2.0), start={"w": np.zeros(9), "b": 0.0})).x
    np.testing.assert_allclose(np.r_[x["b"], x["w"]], raw_lasso(2.0), rtol=1e-4)


def test_units_follow_a_curvature_that_differs_from_that_at_the_start():
    counts = np.exp(3 * np.random.default_rng(2).standard_normal(100))
    poisson = fn.Smooth(lambda x: jnp.sum(x - counts * jnp.log(x)))
    found = jaxnn.solve(Problem(poisson, fn.L1(1.0), start=np.ones(100)))
    np.testing.assert_allclose(found.x, counts / 2, rtol=0.01)


@pytest.mark.parametrize("g", [fn.Zero(), fn.SquaredError(np.zeros(10, np.float32))])
def test_stiff_columns_do_not_hide_the_residual_of_the_others(g):
    W = A * UNITS
    found = jaxnn.solve(
        Problem(own_loss(np.float32(W)), g, start=np.zeros(10, np.float32)),
        throw=False,
        max_steps=200,
    )
    best = np.linalg.solve(W.T @ W + np.eye(10) * isinstance(g, fn.SquaredError), W.T @ TARGET)
    assert not found.converged or np.allclose(found.x * UNITS, best * UNITS, atol=0.01)


@pytest.mark.parametrize(
    ("prox", "is_separable"),
    [
        (lambda x, step: jnp.where(x > step * B[:4] ** 2, x - step * B[:4] ** 2, 0), True),
        (lambda x, step: jax.nn.relu(x - step), True),
        (lambda x, step: x * jnp.maximum(1 - step / jnp.linalg.norm(x), 0), False),
        (lambda x, step: (x + x[::-1]) / 2, False),
        (lambda x, step: jax.lax.cond(step > 0, jax.nn.relu, lambda x: x, x), False),
    ],
)
def test_a_prox_is_separable_only_if_it_keeps_its_entries_apart(prox, is_separable):
    bound = fn.Proximable(prox).bind(jnp.zeros(4))
    assert bound.traits.separable == is_separable
    np.testing.assert_allclose(bound.prox(B[:4], 0.3), prox(jnp.asarray(B[:4]), 0.3))


def test_a_wide_table_takes_an_own_prox_that_closes_over_its_weights():
    wide = np.random.default_rng(3).standard_normal((40, 600))
    weights = np.linspace(2, 6, 600)
    value = lambda x: jnp.sum(weights * jnp.abs(x))
    own = fn.Proximable(lambda x, step: x - jnp.clip(x, -weights * step, weights * step), value)
    problem = Problem(own, fn.SquaredError(B), wide)
    assert jaxnn.route(problem).name == "wide table"
    expected = jaxnn.solve(jaxnn.problems.lasso(wide, B, weights)).objective
    np.testing.assert_allclose(jaxnn.solve(problem).objective, expected, rtol=1e-5)


@pytest.mark.slow
def test_a_robust_loss_is_not_rescaled_for_being_flat_in_places():
    def steps(M, b, solver=None):
        loss = fn.Smooth(lambda x: jnp.sum(jnp.sqrt(0.01 + (M @ x - b) ** 2)))
        return jaxnn.solve(Problem(loss, fn.L1(0.02), start=np.zeros(20)), solver).steps

    rng = np.random.default_rng(0)
    Ms = rng.standard_normal((8, 30, 20)) * (rng.random((8, 30, 20)) < 0.2) + np.eye(30, 20)
    bs = 10 * rng.standard_normal((8, 30))
    plain = jax.vmap(lambda M, b: steps(M, b, jaxnn.solvers.FISTA()))(Ms, bs)
    assert np.all(jax.vmap(steps)(Ms, bs) <= 1.2 * plain)


def test_a_list_of_arrays_takes_an_own_loss():
    loss = fn.Smooth(lambda x: jnp.sum((x[0] - 1) ** 2 + (x[1] + 2) ** 2))
    found = jaxnn.solve(Problem(loss, fn.L1(1.0), start=[jnp.zeros(2), jnp.zeros(2)]))
    np.testing.assert_allclose(found.x, [[0.5, 0.5], [-1.5, -1.5]], atol=1e-5)
