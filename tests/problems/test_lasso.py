import jax
import jax.numpy as jnp
import numpy as np
import pytest
from sklearn.linear_model import Lasso

import jaxnn
from jaxnn import problems

rng = np.random.default_rng(0)
A = rng.standard_normal((30, 60))
b = A[:, :4] @ [2, -1, 1.5, 1] + 0.1 * rng.standard_normal(30)
MU_MAX = np.abs(A.T @ b).max()


def scikit_learn(A, b, mu):
    return Lasso(mu / len(b), fit_intercept=False, tol=1e-14, max_iter=100_000).fit(A, b).coef_


@pytest.mark.parametrize("share", [0.5, 0.1, 0.01])
def test_matches_scikit_learn(share):
    sol = jaxnn.solve(problems.lasso(A, b, share * MU_MAX), tol=1e-9)
    expected = scikit_learn(A, b, share * MU_MAX)
    np.testing.assert_allclose(sol.x, expected, atol=1e-6)
    np.testing.assert_array_equal(sol.x != 0, expected != 0)


def test_nan_leaves_a_row_out():
    sol = jaxnn.solve(problems.lasso(A, np.r_[np.nan, b[1:]], 2.0), tol=1e-9)
    np.testing.assert_allclose(sol.x, scikit_learn(A[1:], b[1:], 2.0), atol=1e-6)


@pytest.mark.slow
def test_vmap_over_mu_equals_separate_solves():
    mus = MU_MAX * np.geomspace(1.1, 0.01, 16)
    solve = lambda mu: jaxnn.solve(problems.lasso(A, b, mu))
    batch = jax.vmap(solve)(mus)
    for index, mu in enumerate(mus):
        alone = solve(mu)
        np.testing.assert_allclose(batch.x[index], alone.x, atol=1e-9)
        assert batch.steps[index] == alone.steps


def test_jacobians_match_the_closed_form_on_the_support():
    solve = lambda mu, b: jaxnn.solve(problems.lasso(A, b, mu), tol=1e-10).x
    x = np.asarray(solve(2.0, b))
    on = x != 0
    inverse = np.linalg.inv(A[:, on].T @ A[:, on])
    for jacobian in (jax.jacfwd, jax.jacrev):
        by_mu, by_b = jax.jit(jacobian(solve, (0, 1)))(2.0, jnp.asarray(b))
        np.testing.assert_allclose(by_mu[on], -inverse @ np.sign(x[on]), atol=1e-8)
        np.testing.assert_allclose(by_b[on], inverse @ A[:, on].T, atol=1e-8)
        np.testing.assert_allclose(by_b[~on], 0, atol=1e-8)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((A, b[1:], 1), "`b` has shape"),
        ((A * np.inf, b, 1), "`A` holds"),
        ((A[0], b, 1), "`A` must be"),
        ((A, b, -1), "`mu` is negative"),
        ((A, b, np.ones(7)), "`mu` has shape"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        problems.lasso(*arguments)


@pytest.mark.slow
def test_working_sets_follow_the_support_from_empty_to_full():
    wide = np.random.default_rng(1).standard_normal((150, 600))
    data = wide[:, :10].sum(axis=1) + wide[:, 10:] @ np.full(590, 0.05)
    mus = np.abs(wide.T @ data).max() * np.array([1.1, 0.5, 0.05, 0.01])
    sols = jaxnn.path(lambda mu: problems.lasso(wide, data, mu), mus, tol=1e-9)
    assert np.count_nonzero(sols.x[-1]) > 120  # past the last partial set
    for x, mu in zip(sols.x, mus, strict=True):
        np.testing.assert_allclose(x, scikit_learn(wide, data, mu), atol=1e-6)
