"""Problems that are spelt by hand, on data in raw units."""

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize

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
