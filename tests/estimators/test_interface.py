"""Life among scikit-learn's tools, compiling, and bad input."""

import inspect
import pickle
import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import linear_model
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from jaxnn import estimators
from jaxnn.estimators._padding import bucket, padded_table
from tests.estimators.tables import classification, regression

X, y, WEIGHTS = regression()
LABELS = classification()[1]


@pytest.mark.parametrize("name", [n for n in estimators.__all__ if hasattr(linear_model, n)])
def test_the_arguments_and_defaults_are_those_of_scikit_learn(name):
    listed = lambda module: [
        (own.name, own.kind, own.default)
        for own in inspect.signature(getattr(module, name)).parameters.values()
        if own.name != "rule"
    ]
    assert listed(estimators) == listed(linear_model)


def test_a_search_over_a_pipeline_on_a_data_frame():
    frame = pd.DataFrame(X, columns=list("abcdefgh"))

    def searched(lasso):
        pipeline = make_pipeline(StandardScaler().set_output(transform="pandas"), lasso)
        return GridSearchCV(pipeline, {"lasso__alpha": [0.01, 0.1, 1]}, cv=4).fit(frame, y)

    ours, theirs = searched(estimators.Lasso()), searched(linear_model.Lasso(tol=1e-12))
    assert_allclose(*(own.cv_results_["mean_test_score"] for own in (ours, theirs)), rtol=1e-6)
    assert_array_equal(ours.best_estimator_[-1].feature_names_in_, frame.columns)


def test_answers_are_float64_numpy_whatever_the_setting():
    single = X.astype(np.float32)
    expected = estimators.Lasso(0.3).fit(single.astype(float), y)
    with jax.enable_x64(False):
        fitted = estimators.Lasso(0.3).fit(single, y)
        assert not jax.config.jax_enable_x64
    assert_array_equal(fitted.coef_, expected.coef_, strict=True)
    assert type(fitted.coef_) is np.ndarray and fitted.coef_.flags.writeable
    assert fitted.predict(single).dtype == np.float64
    stored = pickle.dumps(fitted)
    assert b"jax._src" not in stored
    assert_array_equal(pickle.loads(stored).predict(X), fitted.predict(X))


def test_a_warm_start_saves_steps_and_survives_a_change_of_shape():
    wide, target, _ = regression(rows=20, columns=30)
    lasso = estimators.Lasso(0.01, warm_start=True).fit(X, y)
    cold = lasso.fit(wide, target).n_iter_
    assert lasso.fit(wide, target).n_iter_ == 1 < cold


def compilations(caplog, call):
    caplog.clear()
    with jax.log_compiles():
        call()
    return sum("Compiling" in record.getMessage() for record in caplog.records)


def test_small_tables_and_new_settings_share_a_program(caplog):
    estimators.Lasso().fit(X, y)
    other = estimators.Lasso(0.2, tol=1e-3, max_iter=700)
    assert not compilations(caplog, lambda: other.fit(X[:61, :5], y[:61], WEIGHTS[:61]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("estimator", "container"),
    [
        (estimators.Lasso(0.01), np.asarray),
        (estimators.ElasticNet(0.01), sp.csr_array),
        (estimators.TunedRegressor(alphas=[0.1, 0.01], steps=1), np.asarray),
    ],
    ids=repr,
)
def test_folds_of_slightly_different_sizes_compile_once(estimator, container, caplog):
    rng = np.random.default_rng(0)
    table = rng.standard_normal((700, 44)) * (rng.random((700, 44)) < 0.2)
    target = table[:, 0] + rng.standard_normal(700)
    fit = lambda rows, columns: estimator.fit(container(table[:rows, :columns]), target[:rows])
    assert len({bucket(np.count_nonzero(table[:rows, :43])) for rows in (697, 700)}) == 1
    assert compilations(caplog, lambda: fit(700, 43))
    assert not compilations(caplog, lambda: [fit(699, 43), fit(697, 43)])
    if container is np.asarray:
        assert not compilations(caplog, lambda: fit(698, 44))


@pytest.mark.parametrize("shape", [(9, 1), (320, 32), (321, 3), (40, 700), (5000, 3), (900, 200)])
@pytest.mark.parametrize("density", [0, 0.05, 1])
def test_padding_adds_only_zeros(shape, density):
    rng = np.random.default_rng(0)
    matrix = sp.random_array(shape, density=density, rng=rng, data_sampler=rng.standard_normal)
    sparse = padded_table(matrix)
    assert sparse.has_canonical_format and sparse.nnz <= max(1.125 * matrix.nnz + 16, 2048)
    for table in (sparse.toarray(), padded_table(matrix.toarray())):
        assert_array_equal(table[: shape[0], : shape[1]], matrix.toarray())
        assert np.count_nonzero(table) == matrix.nnz


def test_padding_keeps_a_column_with_an_offset_full():
    table = padded_table(sp.csr_array([[100.0, 1, 0], [101, -1, 2]])).toarray()
    assert_array_equal(table[:, 0], [100, 101, *[100] * 318])
    assert np.count_nonzero(table[:, 1:]) == 3
    assert padded_table(sp.csr_array([[5.0]])).shape == table.shape


@pytest.mark.slow
def test_a_sparse_table_with_offsets_is_certified():
    rng = np.random.default_rng(0)
    raw = np.c_[
        1.7e9 + 60 * np.arange(300), rng.normal(101325, 3, 300), np.eye(3)[np.arange(300) % 3]
    ]
    target = (raw - raw.mean(0)) / raw.std(0) @ rng.standard_normal(5) + rng.standard_normal(300)
    sparse, dense = (estimators.Lasso(0.01).fit(X, target) for X in (sp.csr_array(raw), raw))
    assert sparse.dual_gap_ < 1e-9 and sparse.n_iter_ < 5
    assert_allclose(sparse.predict(raw), dense.predict(raw), atol=1e-5)


def test_a_table_that_is_mostly_stored_becomes_dense(monkeypatch):
    monkeypatch.undo()
    assert isinstance(padded_table(sp.csr_array(np.tri(5))), np.ndarray)
    assert sp.issparse(padded_table(sp.csr_array(np.eye(5))))


@pytest.mark.slow
def test_a_sparse_table_too_large_to_be_dense():
    rng = np.random.default_rng(0)
    table = sp.random_array((200_000, 200_000), density=2e-6, rng=rng, format="csc")
    target = table @ rng.standard_normal(200_000)
    ours = estimators.Lasso(1e-5).fit(table, target)
    slopes = table.T @ (target - ours.predict(table)) / (1e-5 * 200_000)
    used = ours.coef_ != 0
    assert used.sum() > 100 and abs(slopes).max() < 1 + 1e-4
    assert_allclose(slopes[used], np.sign(ours.coef_[used]), atol=1e-4)


@pytest.mark.slow
def test_running_out_of_steps_warns():
    wide, target, _ = regression(rows=20, columns=30)
    with pytest.warns(ConvergenceWarning, match="Raise `max_iter`"):
        lasso = estimators.Lasso(1e-3, max_iter=1).fit(wide, target)
    assert lasso.n_iter_ == 1 and np.isfinite(lasso.coef_).all()
    with pytest.warns(ConvergenceWarning) as caught:
        estimators.LassoCV(max_iter=1, alphas=[1e-3]).fit(wide, target)
    assert "did not converge in some fold" in str(caught[0].message)


def test_an_exact_fit_does_not_warn():
    assert_allclose(estimators.Lasso().fit(X, np.full(len(X), 3.0)).predict(X), 3)
    assert_allclose(estimators.Lasso(0).fit(X, X[:, 2]).coef_, np.eye(8)[2], atol=1e-9)


@pytest.mark.slow
def test_a_constant_target_needs_no_grid():
    fitted = estimators.LassoCV().fit(X, np.full(len(X), 3.0))
    assert_allclose(fitted.predict(X), 3)


@pytest.mark.parametrize(
    ("estimator", "changes", "cause"),
    [
        (estimators.Lasso(), {"X": np.where(X > 0, X, np.nan)}, "X contains NaN"),
        (estimators.Lasso(), {"y": y[1:]}, "inconsistent numbers of samples"),
        (estimators.Lasso(), {"sample_weight": -WEIGHTS}, "`sample_weight` is negative"),
        (estimators.Lasso(), {"sample_weight": WEIGHTS[1:]}, "X has 90 rows"),
        (estimators.Lasso(), {"sample_weight": 0 * WEIGHTS}, "zero in every row"),
        (estimators.Lasso(-1), {}, "`alpha` must be"),
        (estimators.Lasso(np.nan), {}, "`alpha` must be"),
        (estimators.Lasso(max_iter=0), {}, "`max_iter` must be"),
        (estimators.Lasso(fit_intercept="no"), {}, "`fit_intercept` must be"),
        (estimators.ElasticNet(l1_ratio=2), {}, "`l1_ratio` must be"),
        (estimators.ElasticNetCV(l1_ratio=0), {}, "no automatic grid"),
        (estimators.LassoCV(alphas=[-1.0]), {}, "`alphas` must be"),
        (estimators.LassoCV(rule="best"), {}, "`rule` must be"),
        (estimators.MultiTaskLasso(), {}, "a column for each task"),
        (estimators.GroupLasso(3), {}, "does not divide"),
        (estimators.GroupLasso([0, 0, 1]), {}, "X has 8 features"),
        (estimators.GroupLasso(4, weights=[1]), {}, "one value for each group: 2"),
        (estimators.SparseRegressor(weights=-np.ones(8)), {}, "`weights` is negative"),
        (estimators.SparseRegressor(loss="logistic"), {}, "`loss` must be"),
        (estimators.SparseRegressor(penalty="l3"), {}, "`penalty` must be"),
        (estimators.TunedRegressor(cv=2), {}, "3 folds or more"),
        (estimators.TunedRegressor(penalty="mcp"), {}, "`penalty` must be"),
        (estimators.LogisticRegression(), {}, "Unknown label type"),
        (estimators.LogisticRegression(), {"y": ["a"] * 90}, "only one class"),
        (estimators.LogisticRegression(C=0), {"y": LABELS}, "`C` must be"),
        (estimators.SparseClassifier(class_weight={"low": 0}), {"y": LABELS}, "only one class"),
        (estimators.SparseClassifier(class_weight={"low": -1}), {"y": LABELS}, "`class_weight`"),
    ],
)
def test_bad_input_is_named(estimator, changes, cause):
    with pytest.raises(ValueError, match=cause):
        estimator.fit(**{"X": X, "y": y} | changes)


@pytest.mark.slow
def test_without_scikit_learn_only_the_estimators_fail():
    code = "import sys; sys.modules['sklearn'] = None; import jaxnn; print(1); jaxnn.estimators"
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert ended.stdout == "1\n" and "pip install scikit-learn" in ended.stderr
