"""The estimators against scikit-learn, CVXPY and skglm, on raw tables with sample weights."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import linear_model
from sklearn.model_selection import GroupKFold, ShuffleSplit, TimeSeriesSplit

from jaxnn import estimators
from tests.estimators.tables import classification, regression
from tests.marks import slow_unless

TIGHT = {"tol": 1e-13, "max_iter": 1_000_000}


def assert_same_fit(ours, theirs, X, tol=1e-5):
    assert ours.coef_.shape == theirs.coef_.shape
    assert np.shape(ours.intercept_) == np.shape(theirs.intercept_)
    assert_allclose(ours.coef_ * X.std(0), theirs.coef_ * X.std(0), atol=tol)
    assert_allclose(ours.intercept_, theirs.intercept_, atol=100 * tol)
    assert_array_equal(ours.coef_ == 0, theirs.coef_ == 0)


def case(*values, is_default=False):
    return pytest.param(*values, marks=slow_unless(is_default))


@pytest.mark.parametrize(
    ("name", "options", "targets", "container"),
    [
        case("Lasso", {"alpha": 0.3}, None, np.asarray, is_default=True),
        case("Lasso", {"alpha": 0.3}, 1, np.asarray, is_default=True),
        case("Lasso", {"alpha": 0.3}, 3, np.asarray, is_default=True),
        case("Lasso", {"alpha": 0.3}, None, sp.csr_matrix),
        case("Lasso", {"alpha": 0.3, "fit_intercept": False}, None, np.asarray),
        case("ElasticNet", {"alpha": 0.3, "l1_ratio": 0.7}, None, sp.coo_array),
        case("ElasticNet", {"alpha": 0.1, "positive": True}, None, np.asarray),
        case("MultiTaskLasso", {"alpha": 0.5}, 3, np.asarray),
    ],
)
def test_least_squares(name, options, targets, container):
    X, y, weights = regression(targets)
    ours = getattr(estimators, name)(**options).fit(container(X), y, weights)
    theirs = getattr(linear_model, name)(**options, **TIGHT).fit(X, y, weights)
    assert_same_fit(ours, theirs, X)
    assert np.shape(ours.dual_gap_) == np.shape(theirs.dual_gap_)
    assert_allclose(ours.predict(container(X)), theirs.predict(X), rtol=1e-6, strict=True)


def test_no_penalty_is_least_squares():
    X, y, weights = regression()
    ours = estimators.Lasso(alpha=0).fit(X, y, weights)
    assert_same_fit(ours, linear_model.LinearRegression().fit(X, y, weights), X)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("LassoCV", {}),
        ("LassoCV", {"cv": ShuffleSplit(5, test_size=0.3, random_state=0)}),
        ("LassoCV", {"cv": TimeSeriesSplit(5)}),
        ("ElasticNetCV", {"l1_ratio": [0.2, 0.9, 1]}),
        ("ElasticNetCV", {"l1_ratio": [0.2, 0.9], "alphas": np.geomspace(1e-2, 10, 100)}),
    ],
)
def test_cross_validation(name, options):
    X, y, weights = regression()
    ours = getattr(estimators, name)(**options, tol=1e-8).fit(X, y, weights)
    theirs = getattr(linear_model, name)(**options, **TIGHT).fit(X, y, weights)
    assert_allclose(ours.alphas_, theirs.alphas_, rtol=1e-8, strict=True)
    assert_allclose(ours.mse_path_, theirs.mse_path_, rtol=1e-4, strict=True)
    assert ours.alpha_ == pytest.approx(theirs.alpha_)
    assert ours.l1_ratio_ == getattr(theirs, "l1_ratio_", 1)
    assert_same_fit(ours, theirs, X)


@pytest.mark.slow
def test_one_standard_error_rule_with_a_splitter_that_needs_groups():
    X, y, _ = regression()
    groups, splitter = np.arange(len(y)) % 10, GroupKFold(5)
    ours = estimators.LassoCV(cv=splitter, rule="one_se").fit(X, y, groups=groups)
    theirs = linear_model.LassoCV(cv=list(splitter.split(X, y, groups)), **TIGHT).fit(X, y)
    mean, errors = theirs.mse_path_.mean(1), theirs.mse_path_.std(1, ddof=1) / 5**0.5
    alpha = theirs.alphas_[mean <= mean.min() + errors[mean.argmin()]].max()
    assert alpha > theirs.alpha_ and ours.alpha_ == pytest.approx(alpha)
    assert_same_fit(ours, linear_model.Lasso(alpha, **TIGHT).fit(X, y), X)


@pytest.mark.parametrize(
    ("classes", "options"),
    [
        case(2, {"C": 0.5, "class_weight": "balanced"}, is_default=True),
        case(2, {"C": np.inf}, is_default=True),
        case(2, {"fit_intercept": False}),
        case(3, {"C": 2.0, "class_weight": {"low": 3}}),
    ],
)
def test_ridge_logistic(classes, options):
    X, y, weights = classification(classes)
    ours = estimators.LogisticRegression(**options).fit(X, y, weights)
    theirs = linear_model.LogisticRegression(**options, solver="newton-cholesky", tol=1e-12)
    assert_same_fit(ours, theirs.fit(X, y, weights), X, 1e-4)
    assert_array_equal(ours.predict(X), theirs.predict(X))
    for method in ("decision_function", "predict_proba", "predict_log_proba"):
        assert_allclose(getattr(ours, method)(X), getattr(theirs, method)(X), atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("classes", "l1_ratio"), [(2, 1.0), (3, 0.5)])
def test_sparse_logistic(classes, l1_ratio):
    X, y, weights = classification(classes)
    X = (X - X.mean(0)) / X.std(0)  # SAGA does not converge on the raw table.
    options = {"C": 0.1, "l1_ratio": l1_ratio}
    ours = estimators.LogisticRegression(**options).fit(X, y, weights)
    theirs = linear_model.LogisticRegression(**options, solver="saga", random_state=0, **TIGHT)
    assert_same_fit(ours, theirs.fit(X, y, weights), X, 1e-4)
    older = estimators.LogisticRegression("l1" if l1_ratio == 1 else "elasticnet", C=0.1)
    assert_same_fit(older.set_params(l1_ratio=0.5).fit(X, y, weights), theirs, X, 1e-4)
    general = estimators.SparseClassifier(10 / weights.sum(), penalty="elastic_net")
    assert_same_fit(general.set_params(l1_ratio=l1_ratio).fit(X, y, weights), theirs, X, 1e-4)


@pytest.mark.slow
def test_a_class_without_weight_is_never_predicted():
    X, y, weights = classification(3)
    y[:9], weights[:9] = "absent", 0
    ours = estimators.LogisticRegression().fit(X, y, weights)
    theirs = linear_model.LogisticRegression(solver="newton-cholesky", tol=1e-12)
    expected = theirs.fit(X[9:], y[9:], weights[9:]).predict_proba(X)
    assert_allclose(ours.predict_proba(X), np.pad(expected, ((0, 0), (1, 0))), atol=1e-5)


@pytest.mark.slow
def test_poisson():
    X, y, weights = regression()
    counts = np.random.default_rng(0).poisson(np.exp((y - 48) / 4))
    ours = estimators.SparseRegressor(0.1, loss="poisson", penalty="elastic_net", l1_ratio=0)
    theirs = linear_model.PoissonRegressor(alpha=0.1, solver="newton-cholesky", tol=1e-12)
    assert_same_fit(ours.fit(X, counts, weights), theirs.fit(X, counts, weights), X)
    assert_allclose(ours.predict(X), theirs.predict(X), rtol=1e-4)
    with pytest.raises(ValueError, match="negative counts"):
        ours.fit(X, -counts)


@pytest.mark.slow
@pytest.mark.parametrize("is_robust", [False, True])
def test_groups(is_robust):
    cp = pytest.importorskip("cvxpy")
    X, y, weights = regression()
    groups, factors = [[0, 2], [1, 5, 7], [3], [4, 6]], [1.0, 0.5, 0.0, 30.0]
    w, b = cp.Variable(8), cp.Variable()
    residual, share = X @ w + b - y, 0.3 * is_robust
    losses = cp.huber(residual, 0.7) if is_robust else cp.square(residual)
    norms = [share * cp.norm1(w[g]) + (1 - share) * cp.norm2(w[g]) for g in groups]
    objective = 0.5 * weights @ losses / weights.sum() + 0.4 * np.array(factors) @ cp.hstack(norms)
    least = cp.Problem(cp.Minimize(objective)).solve(solver="CLARABEL")
    ours = estimators.GroupLasso(groups, 0.4, weights=factors)
    if is_robust:
        ours = estimators.SparseRegressor(
            **ours.get_params(), loss="huber", delta=0.7, penalty="sparse_group", l1_ratio=share
        )
    ours.fit(X, y, weights)
    assert_allclose(ours.predict(X), X @ w.value + b.value, atol=2e-3)
    w.value, b.value = ours.coef_, ours.intercept_
    assert objective.value <= least * (1 + 1e-7)
    assert not ours.coef_[[4, 6]].any()


@pytest.mark.slow
def test_mcp():
    skglm = pytest.importorskip("skglm")
    X, y, _ = regression(rows=300)
    X = (X - X.mean(0)) / X.std(0)
    # At this gamma the loss outweighs the penalty's concavity, so there is one minimum.
    ours = estimators.SparseRegressor(0.3, penalty="mcp", gamma=4).fit(X, y)
    assert_same_fit(ours, skglm.MCPRegression(0.3, gamma=4, tol=1e-12).fit(X, y), X)
