import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.signal
import scipy.sparse
from sklearn.datasets import load_breast_cancer
from sklearn.linear_model import ElasticNetCV, lasso_path

import jaxnn
from jaxnn import functions, operators, problems
from tests.compilations import compilations

rng = np.random.default_rng(0)
A = rng.standard_normal((40, 12)) + 1
Y = A[:, :3] @ [1, -2, 3] + rng.standard_normal(40) + 5
CLASSES = np.digitize(Y, np.quantile(Y, [0.3, 0.7]))
ROW_WEIGHTS = rng.uniform(0.5, 2, 40)
# The first column is free and the last is excluded.
FACTORS = np.r_[0, rng.uniform(0.5, 2, 10), np.inf]
GROUPS = np.arange(12) // 3
MATRIX = rng.standard_normal((15, 2)) @ rng.standard_normal((2, 12)) + 0.1 * rng.random((15, 12))
GAPPED = np.where(rng.random(MATRIX.shape) < 0.2, np.nan, MATRIX)
IMAGE = rng.standard_normal((16, 16)) + 5 * (np.arange(16) > 6) + 100
U = rng.standard_normal(120)
SIGNAL = scipy.signal.lfilter([0, 0.3, 0.2], [1, -1.5, 0.7], U) + 0.2 * rng.standard_normal(120)
SIGNAL[rng.random(120) < 0.15] = np.nan
SENSORS = rng.standard_normal((40, 4, 5))


def lasso(mu):
    return problems.lasso(A, Y, mu)


def regression(y, **options):
    return lambda mu: problems.sparse_regression(A, y, mu, weights=ROW_WEIGHTS, **options)


@pytest.mark.slow
def test_the_grid_is_that_of_scikit_learn_and_the_default_of_path():
    alphas, expected, _ = lasso_path(A, Y, eps=1e-2, alphas=32, tol=1e-12, max_iter=10**5)
    np.testing.assert_allclose(jaxnn.grid(lasso), 40 * alphas, rtol=1e-10)
    found = jaxnn.path(lasso, tol=1e-12).x
    np.testing.assert_allclose(found, expected.T, atol=1e-5)
    assert not found[0].any()


def test_count_and_ratio_set_the_spacing():
    top = np.abs(A.T @ Y).max()
    np.testing.assert_allclose(jaxnn.grid(lasso, 3, ratio=0.25), top * np.array([1, 0.5, 0.25]))
    np.testing.assert_allclose(jaxnn.grid(lasso, 1), [top])


def test_a_fixed_part_of_the_weight_counts():
    top = jaxnn.grid(lambda mu: lasso(100 + 2 * mu))[0]
    assert top == pytest.approx((np.abs(A.T @ Y).max() - 100) / 2)


@pytest.mark.slow
def test_matrix_completion_starts_at_the_spectral_norm():
    top = jaxnn.grid(lambda mu: problems.matrix_completion(GAPPED, mu))[0]
    assert top == pytest.approx(np.linalg.norm(np.nan_to_num(GAPPED), 2), rel=1e-10)


@pytest.mark.slow
def test_an_intercept_and_sample_weights_give_the_grid_of_scikit_learn():
    peer = ElasticNetCV(l1_ratio=0.3, eps=1e-2, alphas=32).fit(A, Y, sample_weight=ROW_WEIGHTS)
    mus = jaxnn.grid(regression(Y, penalty="elastic_net", l1_ratio=0.3))
    np.testing.assert_allclose(mus, ROW_WEIGHTS.sum() * peer.alphas_, rtol=1e-9)


SLOPE = A.T @ Y
CLOSED_FORMS = {
    "groups": (
        lambda mu: problems.group_lasso(A, Y, mu, GROUPS),
        np.linalg.norm(SLOPE.reshape(4, 3), axis=1),
    ),
    "sparse table": (lambda mu: problems.lasso(scipy.sparse.csr_array(A), Y, mu), SLOPE),
    "complex": (lambda mu: problems.lasso(A + 1j * A[::-1], Y, mu), (A - 1j * A[::-1]).T @ Y),
    "scaled": (lambda mu: jaxnn.Problem(mu * functions.L1(), functions.SquaredError(Y), A), SLOPE),
    "recovery": (
        lambda mu: problems.low_rank_recovery(SENSORS, Y, mu),
        np.linalg.norm(np.tensordot(Y, SENSORS, 1), 2),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_with_nothing_free_the_top_is_the_dual_norm_of_the_slope(name):
    make_problem, sizes = CLOSED_FORMS[name]
    assert jaxnn.grid(make_problem)[0] == pytest.approx(np.abs(sizes).max(), rel=1e-10)


def whole(problem, x):
    return x


def coefficients(problem, x):
    return x[:-1]


def penalised(problem, x):
    return x[1:]


def outliers(problem, x):
    return x[1]


def structure(problem, x):
    image = problem.A(x)
    return image - problem.g.flat_part(image)


EXACT = {
    "free column": (lambda mu: lasso(mu * FACTORS), penalised),
    "fixed ridge": (lambda mu: problems.elastic_net(A, Y, mu * FACTORS, 30.0), penalised),
    "growing ridge": (lambda mu: problems.elastic_net(A, Y, mu * FACTORS, mu), penalised),
    "logistic": (lambda mu: problems.sparse_logistic(A, Y > 7, mu * FACTORS), penalised),
    "positive": (regression(Y - 9 * A[:, 1], positive=True), coefficients),
    "huber": (regression(Y, loss="huber"), coefficients),
    "sparse group": (regression(Y, penalty="sparse_group", groups=GROUPS, intercept=False), whole),
    "poisson": (regression(np.abs(Y).round(), loss="poisson", penalty="elastic_net"), coefficients),
    "classes": (regression(CLASSES, loss="multinomial", penalty="multi_task"), coefficients),
    "mcp": (regression(Y, penalty="mcp"), coefficients),
    "quantile": (lambda mu: problems.quantile_regression(A, Y, mu, quantile=0.33), coefficients),
    "stable pcp": (lambda mu: problems.stable_pcp(GAPPED, mu, weight=2.0), outliers),
    "robust pca": (lambda mu: problems.robust_pca(MATRIX, mu), outliers),
    "line": (lambda mu: problems.tv_denoise(SIGNAL, mu), structure),
}
BOUNDED = {
    "image": (lambda mu: problems.tv_denoise(IMAGE, mu, isotropic=True), structure),
    "hankel": (lambda mu: problems.hankel_denoise(SIGNAL[:40], mu), structure),
    "system": (lambda mu: problems.system_id(U, SIGNAL, mu, rows=8), structure),
    "moments": (
        lambda mu: problems.psd_moments([1, 0.2, 0.8, 0.1, 1.5], mu, variables=1, degree=2),
        whole,
    ),
    "measured": (
        lambda mu: problems.structured_low_rank(operators.Hankel((12,), 5), Y, mu, A=A),
        whole,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", EXACT | BOUNDED)
def test_the_penalised_part_is_zero_just_above_the_top_and_not_below(name):
    make_problem, part = (EXACT | BOUNDED)[name]
    top = jaxnn.grid(make_problem)[0]

    def size(mu):
        problem = make_problem(mu)
        return np.abs(part(problem, jaxnn.solve(problem, tol=1e-10).x)).max()

    assert size(1.002 * top) < 1e-7
    assert size((0.995 if name in EXACT else 0.9) * top) > 1e-5


@pytest.mark.slow
@pytest.mark.parametrize(("dtype", "error"), [(np.float64, 1e-10), (np.float32, 3e-5)])
def test_the_top_is_accurate_on_a_raw_table_in_any_units(dtype, error):
    table, labels = load_breast_cancer(return_X_y=True)
    for scale in 1e-6, 1, 1e6:
        own = (scale * table).astype(dtype)
        mus = jaxnn.grid(
            lambda mu, own=own: problems.sparse_regression(own, labels, mu, loss="logistic")
        )
        assert mus.dtype == dtype
        assert mus[0] == pytest.approx(np.abs(own.T @ (labels - labels.mean())).max(), rel=error)


def test_new_data_and_a_new_function_compile_nothing():
    jaxnn.grid(lasso)
    with compilations() as seen:
        top = jaxnn.grid(lambda mu: problems.lasso(2 * A, Y, mu), ratio=0.1)[0]
    assert not seen
    assert top == pytest.approx(2 * np.abs(A.T @ Y).max())


@pytest.mark.slow
def test_it_works_under_jit_and_vmap_where_no_grid_is_nan():
    top = lambda y: jaxnn.grid(lambda mu: problems.tv_denoise(y, mu))[0]
    found = jax.jit(jax.vmap(top))(jnp.stack([Y, 0 * Y]))
    np.testing.assert_allclose(found, [np.abs(np.cumsum(Y - Y.mean())).max(), np.nan])


slow = lambda *values: pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("make_problem", "message"),
    [
        (lambda mu: problems.lasso(A, 0 * Y, mu), "zero at every μ"),
        (lambda mu: lasso(mu**2), r"a \+ b μ"),
        (lambda mu: lasso(3 - mu), r"a \+ b μ"),
        (lambda mu: lasso(1.0), "changes neither"),
        (lambda mu: problems.lasso(mu * A, Y, mu), "changes f and A"),
        slow(lambda mu: problems.elastic_net(A, Y, 0 * FACTORS[0], mu), "as with a ridge"),
        slow(lambda mu: problems.norm_approximation(A, Y, mu), "as with a ridge"),
        slow(lambda mu: problems.sparse_regression(A, 0 * Y + 3.3, mu), "zero or constant"),
        slow(lambda mu: problems.lasso(A, 0.7 * A[:, 0], mu * FACTORS), "fits them exactly"),
        slow(lambda mu: problems.sparse_logistic(A, A[:, 0] > 0, mu * FACTORS), "separates"),
    ],
)
def test_a_problem_without_a_grid_says_why(make_problem, message):
    with pytest.raises(ValueError, match=message):
        jaxnn.grid(make_problem)


@pytest.mark.parametrize(
    "options", [{"count": 0}, {"count": 2.0}, {"ratio": 0}, {"ratio": 1}, {"ratio": np.nan}]
)
def test_a_bad_option_is_named(options):
    with pytest.raises(ValueError, match=f"`{next(iter(options))}`"):
        jaxnn.grid(lasso, **options)
