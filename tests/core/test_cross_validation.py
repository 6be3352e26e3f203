import dataclasses
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse
import scipy.special
from sklearn import metrics
from sklearn.linear_model import LassoCV
from sklearn.model_selection import KFold, TimeSeriesSplit

import jaxnn
from jaxnn import criteria, problems
from jaxnn.core import cross_validation
from jaxnn.core.folds import as_folds
from tests.compilations import compilations

rng = np.random.default_rng(0)
A = rng.standard_normal((40, 6)) + 1
Y = A[:, :3] @ [1, -2, 3] + rng.standard_normal(40)
WEIGHTS = rng.uniform(0.5, 2, 40)
CLASSES = np.digitize(Y + rng.standard_normal(40), np.quantile(Y, [0.3, 0.7]))
LABELS = np.arange(40) % 3
MUS = np.array([0.3, 30, 3, 10, 1])


def lasso(mu, y):
    return problems.lasso(A, y, mu)


def validated(make_problem=lasso, y=Y, mus=MUS, folds=LABELS, **options):
    return jaxnn.cross_validate(make_problem, y, mus, folds=folds, **{"tol": 1e-12} | options)


def peer(mus, folds, weights=None, **options):
    total = len(Y) if weights is None else weights.sum()
    model = LassoCV(alphas=np.asarray(mus) / total, cv=folds, tol=1e-13, max_iter=10**6, **options)
    return model.fit(A, Y, sample_weight=weights)


@pytest.mark.parametrize("splitter", [KFold(3), TimeSeriesSplit(3)], ids=["k-fold", "in time"])
def test_it_reproduces_scikit_learn(splitter):
    found = validated(folds=splitter.split(A))
    expected = peer(MUS, splitter, fit_intercept=False)
    np.testing.assert_array_equal(found.mus, MUS)
    np.testing.assert_allclose(found.losses[:, np.argsort(-MUS)], expected.mse_path_.T, rtol=1e-5)
    assert found.best_mu == pytest.approx(40 * expected.alpha_)
    np.testing.assert_allclose(found.path.x[found.best_index], expected.coef_, atol=1e-5)


@pytest.mark.slow
def test_it_reproduces_scikit_learn_with_an_intercept_weights_and_its_own_grid():
    make_problem = lambda mu, y: problems.sparse_regression(A, y, mu, weights=WEIGHTS)
    found = validated(make_problem, mus=None, folds=list(KFold(3).split(A)))
    np.testing.assert_array_equal(found.mus, jaxnn.grid(lambda mu: make_problem(mu, Y)))
    expected = peer(found.mus, KFold(3), WEIGHTS)
    np.testing.assert_allclose(found.losses, expected.mse_path_.T, rtol=1e-5)


def test_the_two_choices_follow_their_rules():
    found = validated()
    losses = np.asarray(found.losses)
    mean, error = losses.mean(axis=0), losses.std(axis=0, ddof=1) / np.sqrt(3)
    np.testing.assert_allclose(found.mean, mean)
    np.testing.assert_allclose(found.standard_error, error)
    assert found.best_mu == MUS[mean.argmin()]
    assert found.one_se_mu == MUS[mean <= (mean + error)[mean.argmin()]].max() > found.best_mu
    assert MUS[found.one_se_index] == found.one_se_mu
    with pytest.raises(dataclasses.FrozenInstanceError):
        found.best_mu = 1


def test_new_data_folds_and_functions_compile_nothing():
    first = validated()
    with compilations() as seen:
        second = validated(lambda mu, y: problems.lasso(2 * A, y, mu), -Y, 2 * MUS, LABELS[::-1])
    assert not seen
    np.testing.assert_allclose(second.path.x, -first.path.x / 2, atol=1e-6)


def test_the_folds_share_one_table_and_keep_no_duals(monkeypatch):
    plans, run = [], cross_validation._run
    monkeypatch.setattr(cross_validation, "_run", lambda *plan: plans.append(plan) or run(*plan))
    validated()
    (plan,) = plans
    held = {id(leaf): leaf for leaf in jax.tree.leaves((plan, run(*plan)))}
    sizes = [np.size(leaf) for leaf in held.values()]
    assert max(sizes) == A.size
    assert sizes.count(A.size) == 1


def softmax_loss(y, z, **weights):
    return metrics.log_loss(y, scipy.special.softmax(z, axis=1), labels=[0, 1, 2], **weights)


LOSSES = {
    "logistic": (CLASSES > 0, lambda y, z, **w: metrics.log_loss(y, scipy.special.expit(z), **w)),
    "multinomial": (CLASSES, softmax_loss),
    "poisson": (
        np.abs(Y).astype(int),
        lambda y, z, **w: metrics.mean_poisson_deviance(y, np.exp(z), **w),
    ),
    "huber": (
        Y,
        lambda y, z, sample_weight: np.average(scipy.special.huber(1, y - z), None, sample_weight),
    ),
    "pinball": (Y, lambda y, z, **w: metrics.mean_pinball_loss(y, z, alpha=0.3, **w)),
}


def with_loss(loss):
    if loss == "pinball":
        return lambda mu, y: problems.quantile_regression(A, y, mu, quantile=0.3, weights=WEIGHTS)
    return lambda mu, y: problems.sparse_regression(A, y, mu, loss=loss, weights=WEIGHTS)


@pytest.mark.slow
@pytest.mark.parametrize("loss", LOSSES)
def test_each_loss_is_scored_as_scikit_learn_scores_it(loss):
    (y, metric), make_problem = LOSSES[loss], with_loss(loss)
    hidden = LABELS == 1
    # A fold has the same penalty for each unit of weight.
    mu = 2 * WEIGHTS[~hidden].sum() / WEIGHTS.sum()
    score, solution = criteria.held_out(make_problem, y, hidden, tol=1e-9)(mu)
    fitted = A[hidden] @ solution.x[:-1] + solution.x[-1]
    expected = metric(y[hidden], np.asarray(fitted), sample_weight=WEIGHTS[hidden])
    plain = metrics.mean_squared_error if loss == "huber" else metric
    assert score == pytest.approx(plain(y[hidden], np.asarray(fitted)), rel=1e-9)
    found = validated(make_problem, y, [2.0], tol=1e-9)
    assert found.losses[1, 0] == pytest.approx(expected, rel=1e-3)


@pytest.mark.slow
def test_k_fold_splits_classes_by_rows_however_they_are_written():
    make_problem = with_loss("multinomial")
    scores = [criteria.k_fold(make_problem, y, 3)(2.0)[0] for y in (CLASSES, np.eye(3)[CLASSES])]
    assert scores[0] == pytest.approx(scores[1])


@pytest.mark.slow
def test_a_criterion_is_not_weighted_by_weights_that_are_being_tuned():
    make_problem = lambda weights, y: problems.sparse_regression(A, y, 2.0, weights=weights)
    score, solution = criteria.held_out(make_problem, Y, LABELS == 1)(WEIGHTS)
    errors = A @ solution.x[:-1] + solution.x[-1] - Y
    assert score == pytest.approx(np.mean(errors[LABELS == 1] ** 2))


@pytest.mark.slow
def test_entries_of_a_matrix_are_held_out_at_the_same_mu():
    y = np.where(np.random.default_rng(1).random(A.shape) < 0.1, np.nan, A)
    found = validated(lambda mu, y: problems.matrix_completion(y, mu), y, [2.0, 0.5], 3)
    hidden = as_folds(3, y.shape, ~np.isnan(y)).test[2]
    assert hidden.any(axis=1).sum() > hidden.all(axis=1).sum()
    x = jaxnn.solve(problems.matrix_completion(np.where(hidden, np.nan, y), 2.0), tol=1e-12).x
    np.testing.assert_allclose(found.losses[2, 0], np.mean((x - y)[hidden] ** 2), rtol=1e-5)


@pytest.mark.slow
def test_predict_maps_back_to_y_and_a_new_one_compiles_nothing():
    doubled = lambda mu, y: problems.lasso(A, 2 * y, 2 * mu)
    found = validated(doubled, predict=lambda problem, x: problem.A(x) / 2)
    np.testing.assert_allclose(found.losses, validated().losses, rtol=1e-5)
    with compilations() as seen:
        validated(doubled, predict=lambda problem, x: problem.A(x) / 2)
    assert not seen


@pytest.mark.slow
def test_a_failed_solve_is_loud_or_is_never_chosen():
    options = {"mus": [1e4, 1e-2], "solver": jaxnn.solvers.FISTA(), "max_steps": 5}
    with pytest.raises(jaxnn.SolveError, match="4 of 8 solves failed, first in fold 0 at μ = 0.01"):
        validated(**options)
    calls = []
    found = validated(**options, throw=False, progress=lambda *call: calls.append(call))
    np.testing.assert_array_equal(np.isnan(found.losses), [[False, True]] * 3)
    np.testing.assert_array_equal(found.status[:, 1], jaxnn.Status.MAX_STEPS)
    assert found.best_mu == found.one_se_mu == 1e4
    assert sorted(calls) == [(1, 4), (2, 4), (3, 4), (4, 4)]


@pytest.mark.slow
def test_it_works_under_jit_and_has_a_derivative():
    mean = lambda mus, y: validated(y=y, mus=mus, folds=3).mean[2]
    value, slope = jax.jit(jax.value_and_grad(mean))(MUS, Y)
    np.testing.assert_allclose(value, mean(MUS, Y))
    step = 1e-3 * np.eye(5)[2]
    expected = (mean(MUS + step, Y) - mean(MUS - step, Y)) / 2e-3
    np.testing.assert_allclose(slope, expected * np.eye(5)[2], rtol=1e-3, atol=1e-12)


@pytest.mark.slow
def test_whole_numbers_keep_the_precision_of_the_table():
    table = scipy.sparse.csr_array(A.astype(np.float32))
    make_problem = lambda mu, y: problems.sparse_regression(table, y, mu)
    found = jax.eval_shape(lambda: jaxnn.cross_validate(make_problem, Y.astype(int), [3.0]))
    assert found.losses.dtype == found.path.x.dtype == np.float32


def test_a_number_of_folds_deals_each_class_evenly_and_keeps_a_lone_sample():
    classes = np.repeat([0, 1, 2, 0], [30, 4, 1, 5])
    counts = np.arange(40) < 35
    train, test = as_folds(4, (40,), counts, classes)
    np.testing.assert_array_equal(test.sum(axis=0), np.arange(40) < 34)
    np.testing.assert_array_equal(test[:, 30:34].sum(axis=1), 1)
    assert np.ptp(test.sum(axis=1)) <= 1
    assert train[:, 34].all()
    traced = jax.jit(lambda *given: as_folds(4, (40,), *given))(counts, classes)
    np.testing.assert_array_equal(traced.test, test)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": 1}, "2 or more"),
        ({"folds": 41}, "only 40 samples"),
        ({"folds": LABELS[:9]}, "labels of shape"),
        ({"folds": np.zeros(40)}, "Fold 0 keeps no sample"),
        ({"folds": iter([])}, "read only once"),
        ({"folds": KFold(3)}, "Pass its splits"),
        ({"folds": [([0, 1], [40])]}, "from 0 to 39"),
        ({"folds": [([0, 0], [1])]}, "row 0 twice"),
        ({"y": np.where(LABELS == 2, np.nan, Y)}, "Fold 2 holds out no sample"),
        ({"y": scipy.sparse.csr_array(A)}, "`y` is sparse"),
        ({"y": Y[:9]}, "has shape"),
        ({"mus": [1, -1]}, "negative"),
        ({"mus": []}, "non-empty"),
        ({"predict": lambda problem, x: x}, "predicts shape"),
        ({"make_problem": lambda mu, y: lasso(mu, Y)}, "does not depend on the y"),
        pytest.param(
            {"make_problem": with_loss("logistic"), "y": jnp.array(LABELS == 0)},
            "Fold 0 keeps no sample of class 1",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        validated(**options)


@pytest.mark.slow
def test_only_the_estimators_need_scikit_learn():
    script = (
        "import sys, jaxnn\n"
        "from jaxnn import *\n"
        "assert 'sklearn' not in sys.modules and not hasattr(jaxnn, 'estimator')\n"
        "assert jaxnn.estimators.Lasso and 'sklearn' in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True, cwd=Path(__file__).parents[2])


def test_no_mu_is_chosen_if_every_loss_overflows():
    table = np.random.default_rng(0).standard_normal((60, 3))
    counts = np.random.default_rng(1).poisson(np.exp(table[:, 0]))
    table[0, 0] = 9999
    make = lambda mu, y: problems.sparse_regression(table, y, mu, loss="poisson")
    with pytest.raises(ValueError, match="not finite at any μ"):
        jaxnn.cross_validate(make, counts, [3.0, 1.0])
    assert np.isnan(jaxnn.cross_validate(make, counts, [3.0, 1.0], throw=False).best_mu)


@pytest.mark.slow
def test_each_member_of_a_batch_has_its_own_best_place():
    sides = np.outer([0.03, 0.3, 1, 3, 30], Y)
    batch, alone = jax.vmap(lambda y: validated(y=y))(sides), [validated(y=y) for y in sides]
    assert len(set(batch.best_index.tolist())) > 1
    assert batch.best_index.tolist() == [own.best_index for own in alone]
    assert batch.one_se_index.tolist() == [own.one_se_index for own in alone]
