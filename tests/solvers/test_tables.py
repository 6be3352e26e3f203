"""The search on a table: each form of its model, its certificate, and what follows a failure."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse
from jax.experimental.sparse import BCOO
from sklearn.linear_model import lasso_path

import jaxnn
from jaxnn import problems, solvers
from jaxnn.core import loop
from jaxnn.operators import Sparse
from tests.marks import sampled, slow_unless


def table(rows, columns, density=1.0, seed=0):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((rows, columns))
    A[:, 1:] += 0.9 * A[:, :-1]
    A *= rng.random(A.shape) < density
    return A, A[:, :8] @ rng.standard_normal(8) + rng.standard_normal(rows)


def true_gap(A, b, mu, x):
    residual = b - A @ x
    dual = residual / max(1, np.abs(A.T @ residual).max() / mu)
    return (residual @ residual / 2 + mu * np.abs(x).sum()) / (dual @ b - dual @ dual / 2) - 1


@pytest.fixture
def search_alone(monkeypatch):
    monkeypatch.setattr(loop, "iterate", lambda *_: pytest.fail("The search gave up."))


SHAPES = {
    "whole Gram matrix": (3000, 150, 1.0, "tall table"),
    "sets of a Gram matrix": (400, 700, 1.0, "tall table"),
    "sets of columns": (60, 900, 1.0, "table"),
    "sparse": (300, 2000, 0.02, "sparse table"),
}


@pytest.mark.parametrize("name", sampled(list(SHAPES)))
def test_a_path_matches_scikit_learn_and_its_gap_is_true(name, search_alone):
    rows, columns, density, route = SHAPES[name]
    A, b = table(rows, columns, density)
    given = A if density == 1 else scipy.sparse.csr_array(A)
    mus = np.abs(A.T @ b).max() * np.geomspace(1, 0.01, 9)
    assert jaxnn.route(problems.lasso(given, b, 1.0), solves=9).name == route
    found = jaxnn.path(lambda mu: problems.lasso(given, b, mu), mus, tol=1e-9)
    expected = lasso_path(A, b, alphas=mus / rows, tol=1e-12, max_iter=10**5)[1].T
    np.testing.assert_allclose(found.x, expected, atol=1e-5)
    np.testing.assert_allclose(found.dual, found.x @ A.T - b, atol=1e-10)
    gaps = [true_gap(A, b, mu, np.asarray(x)) for mu, x in zip(mus, found.x, strict=True)]
    assert np.all(gaps <= np.asarray(found.gap) + 1e-12)


@pytest.mark.slow
def test_a_support_beyond_the_largest_set_is_solved_on_the_whole_table(search_alone):
    A, b = table(30, 700)
    x = np.asarray(jaxnn.solve(problems.elastic_net(A, b, 0.1, 50.0), tol=1e-12).x)
    assert np.count_nonzero(x) > 500
    moved = -A.T @ (A @ x - b)
    np.testing.assert_allclose(50 * x, moved - np.clip(moved, -0.1, 0.1), atol=1e-4)


@pytest.mark.slow
def test_several_targets_on_a_wide_table(search_alone):
    A, b = table(40, 600)
    B = np.stack([b, b[::-1]], axis=1)
    x = np.asarray(jaxnn.solve(problems.group_lasso(A, B, 8.0), tol=1e-10).x)
    slope, lengths = A.T @ (B - A @ x), np.linalg.norm(x, axis=1)
    assert np.linalg.norm(slope, axis=1).max() <= 8 + 1e-6
    used = lengths > 0
    np.testing.assert_allclose(slope[used], 8 * x[used] / lengths[used, None], atol=1e-5)


@pytest.mark.slow
def test_repeated_and_one_hot_columns_need_no_help(search_alone):
    rng = np.random.default_rng(0)
    levels = [np.eye(size)[rng.integers(size, size=500)] for size in (2, 2, 5, 12)]
    A = np.hstack([*levels, levels[2], np.zeros((500, 1))])
    b = A @ rng.standard_normal(A.shape[1]) + rng.standard_normal(500)
    for mu in (100.0, 1.0, 0.01):
        assert true_gap(A, b, mu, np.asarray(jaxnn.solve(problems.lasso(A, b, mu)).x)) < 1e-6


@pytest.mark.slow
def test_free_one_hot_columns_beside_an_intercept_give_least_squares():
    rng = np.random.default_rng(1)
    levels = [np.eye(size)[rng.integers(size, size=534)] for size in (2, 3, 6, 2)]
    A, b = np.hstack([rng.normal(40, 10, (534, 2)), *levels]), rng.normal(9, 5, 534)
    found = jaxnn.solve(problems.sparse_regression(A, b, 0.0))
    assert np.abs(found.x).max() < 1e3
    np.testing.assert_allclose(A @ found.x[:-1] + found.x[-1], A @ np.linalg.lstsq(A, b)[0], 1e-5)


@pytest.mark.slow
def test_a_long_sparse_table_with_an_intercept_and_weights_meets_its_conditions(search_alone):
    rng = np.random.default_rng(0)
    A = scipy.sparse.random_array((400, 9000), density=0.01, rng=rng).tocsr()
    y, mu = A[:, :60] @ rng.random(60) + 5 + 0.01 * rng.random(400), rng.uniform(0.05, 0.1, 9000)
    x = np.asarray(jaxnn.solve(problems.sparse_regression(A, y, mu, positive=True), tol=1e-10).x)
    residual = y - A @ x[:-1] - x[-1]
    pull, used = A.T @ residual, x[:-1] > 0
    assert used.sum() > 20 and x.min() == 0 and abs(residual.sum()) < 1e-6
    assert np.all(pull <= mu + 1e-7)
    np.testing.assert_allclose(pull[used], mu[used], atol=1e-7)


@pytest.mark.slow
def test_sparse_entries_may_be_unordered_repeated_or_padding(search_alone):
    A, b = table(50, 80, 0.2)
    entries = scipy.sparse.coo_array(A)
    order = np.random.default_rng(0).permutation(2 * entries.nnz) % entries.nnz
    indices = np.r_[np.c_[entries.row, entries.col][order], [A.shape] * 3]
    given = BCOO((jnp.asarray(np.r_[entries.data[order] / 2, [7.0] * 3]), indices), shape=A.shape)
    assert true_gap(A, b, 1.0, np.asarray(jaxnn.solve(problems.lasso(given, b, 1.0)).x)) < 1e-6


def test_a_column_is_full_only_if_it_stores_each_row_once():
    rows, columns = [0, 1, 2, 3, 0, 0, 3, 3, 0, 1, 2, 3, 3, 1], np.repeat(range(4), [4, 4, 5, 1])
    given = BCOO((jnp.ones(14), np.c_[rows, columns]), shape=(4, 4))
    assert Sparse(given)._full_columns().tolist() == [True, False, False, False]


@pytest.mark.slow
def test_sparse_columns_with_offsets_are_certified_in_float32():
    A, b = table(300, 8, 0.3)
    A[:, :2] = np.random.default_rng(1).normal([1.7e9, 101325], [1e6, 300], (300, 2))
    A, b = np.float32(A), np.float32(b + (A[:, 1] - 101325) / 300)
    solve = lambda A, b: jaxnn.solve(problems.sparse_regression(A, b, 3.0))
    found, exact = solve(scipy.sparse.csr_array(A), b), solve(np.float64(A), np.float64(b))
    assert found.x.dtype == jnp.float32
    np.testing.assert_allclose(found.objective, exact.objective, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("call", [lambda f: f, jax.jit])
def test_the_loop_finishes_what_the_gram_matrix_rounds_away(call):
    A, _ = table(200, 10)
    b, mu = A @ np.arange(1.0, 11), 1e-7
    found = call(lambda mu: jaxnn.solve(problems.lasso(A, b, mu), tol=1e-9))(mu)
    expected = np.arange(1.0, 11) - mu * np.linalg.solve(A.T @ A, np.ones(10))
    np.testing.assert_allclose(found.x, expected, atol=1e-8)
    assert found.objective == pytest.approx(55 * mu, rel=1e-8)


def test_the_problem_keeps_its_own_copy_of_a_large_table():
    room = np.ones(200 * 100 + 8)
    for start in range(8):
        A = room[start : start + 200 * 100].reshape(200, 100)
        problem = problems.lasso(A, np.ones(200), 1.0)
        A[0, 0] = 5
        assert problem.A.matrix[0, 0] == 1
        A[0, 0] = 1


SLOPES = {
    "mcp": lambda size, mu: np.maximum(mu - size / 3, 0),
    "scad": lambda size, mu: np.clip((3.7 * mu - size) / 2.7, 0, mu),
}
LINKS = {"squared": lambda z: z, "logistic": lambda z: 1 / (1 + np.exp(-z)), "poisson": np.exp}


@pytest.mark.parametrize(
    ("penalty", "loss", "positive"),
    [
        pytest.param(*case, marks=slow_unless(case[1] == "squared"))
        for case in [
            ("mcp", "squared", False),
            ("scad", "logistic", False),
            ("mcp", "poisson", True),
        ]
    ],
)
def test_a_concave_penalty_ends_stationary_and_says_so(penalty, loss, positive):
    A, b = table(300, 20)
    y = {"squared": b + 50, "logistic": 1.0 * (b + A[::-1, 0] > 0), "poisson": np.exp(b / 4) // 1}
    A, y, mu = (A + 3) * np.geomspace(0.2, 20, 20)[::-1], y[loss], 0.05
    options = {
        "loss": loss,
        "penalty": penalty,
        "positive": positive,
        "weights": np.ones(300) / 300,
    }
    found = jaxnn.solve(problems.sparse_regression(A, y, mu, **options), tol=1e-10)
    assert found.converged and not found.is_global
    x, intercept = np.asarray(found.x[:-1]), float(found.x[-1])
    residual = (y - LINKS[loss](A @ x + intercept)) / 300
    pull, used = A.T @ residual, x != 0
    assert 0 < used.sum() < 20 and abs(residual.sum()) < 1e-8
    assert np.all((pull if positive else np.abs(pull))[~used] <= mu + 1e-7)
    expected = np.sign(x) * SLOPES[penalty](np.abs(x), mu)
    np.testing.assert_allclose(pull[used], expected[used], atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(("penalty", "loss"), [("mcp", "squared"), ("scad", "huber")])
def test_a_stationary_point_has_the_derivative_of_finite_differences(penalty, loss):
    A, b = table(200, 12)
    A = (A + 1) * np.geomspace(0.5, 3, 12)
    options = {"loss": loss, "penalty": penalty, "weights": np.ones(200) / 200}

    @jax.jit
    def measures(mu):
        found = jaxnn.solve(problems.sparse_regression(A, b, mu, **options), tol=1e-11)
        return jnp.stack([jnp.sum(found.x**2), found.objective])

    for mu in (0.1, 0.3):
        expected = (measures(mu + 1e-5) - measures(mu - 1e-5)) / 2e-5
        assert np.all(np.abs(expected) > 1e-3)
        np.testing.assert_allclose(jax.jacrev(measures)(mu), expected, rtol=1e-4)


@pytest.mark.parametrize(
    "options", [{"solver": solvers.FISTA()}, {"history": True}, {"adjoint": jaxnn.Unrolled()}]
)
def test_no_other_method_takes_a_concave_penalty(options):
    problem = problems.sparse_regression(*table(20, 8), 1.0, penalty="mcp")
    with pytest.raises(ValueError, match="not convex"):
        jaxnn.solve(problem, **options)
