"""Penalties tuned by gradient: the gradient, the gain, and the guards."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from sklearn import linear_model
from sklearn.base import clone
from sklearn.metrics import log_loss, mean_poisson_deviance, mean_squared_error

from jaxnn import estimators
from jaxnn.core.penalty_tuning import _clear_steps, _step, held_out_slope
from jaxnn.estimators._model import make_model
from tests.estimators.tables import regression


def test_a_step_follows_the_slopes_that_the_folds_agree_on():
    slopes = np.array([[1.0, -1, 1, 0], [1, -1, -1, 0]])
    moved = _step(np.zeros(4), slopes)
    assert moved[0] == -moved[1] < 0 and not moved[2:].any()
    assert_allclose(_step(np.zeros(4), 1e-9 * slopes), moved)
    assert_allclose(_step(np.array([1.0, 3]), np.zeros((2, 2))), [1.25, 2.75])


def test_steps_are_taken_only_for_a_clear_gain():
    start = np.array([1.0, 5, 9])
    steady, lucky = np.array([0.1, 0.12, 0.08]), np.array([0.9, -0.3, -0.3])
    assert _clear_steps(np.array([start, start - steady / 2, start - steady, start]), 1) == 2
    assert _clear_steps(np.array([start, start - lucky]), 1) == 0
    assert _clear_steps(np.array([start, start - lucky]), 0) == 1
    assert _clear_steps(np.array([start, start - 1e-9]), 0) == 0
    assert _clear_steps(np.array([start, start - [np.nan, 1, 1]]), 0) == 0
    assert _clear_steps(np.full((2, 3), np.nan), 0) == 0


@pytest.mark.slow
def test_the_held_out_loss_and_slope_match_scikit_learn():
    X, y, weights = regression()
    mu = np.geomspace(0.01, 3, 8)

    def held_out(mu):
        lasso = linear_model.Lasso(1, tol=1e-14, max_iter=10**6)
        lasso.fit(X[:60] / mu, y[:60], weights[:60])
        return mean_squared_error(y[60:], lasso.predict(X[60:] / mu), sample_weight=weights[60:])

    model = make_model(X, y, weights, fit_intercept=True)
    train, options = np.arange(len(model.y)) < 60, {"tol": np.asarray(1e-10), "throw": False}
    padded = np.pad(mu, (0, len(model.factors) - 8), constant_values=1)
    loss, slope, _ = held_out_slope(model.on_device(), padded, (train, ~train), None, options)
    expected = [(held_out(mu * by) - held_out(mu / by)) / 2e-4 for by in np.exp(1e-4 * np.eye(8))]
    assert loss == pytest.approx(held_out(mu))
    assert_allclose(slope, np.pad(expected, (0, len(padded) - 8)), atol=1e-5)


def one_useful_group(loss, rng):
    """Eight of 32 features carry the signal. The first 120 rows are for training."""
    X = rng.standard_normal((3000, 32))
    signal = X[:, :8] @ rng.choice([-0.35, 0.35], 8)
    other = X[:, :8] @ rng.choice([-0.35, 0.35], 8)
    draws = {
        "squared": lambda: signal + rng.standard_normal(3000),
        "huber": lambda: signal + 0.7 * rng.standard_t(3, 3000),
        "poisson": lambda: rng.poisson(np.exp(1 + 0.35 * signal)),
        "logistic": lambda: 2.5 * signal > rng.logistic(size=3000),
        "multinomial": lambda: np.argmax(
            2.5 * np.c_[signal, other, 0 * signal] + rng.gumbel(size=(3000, 3)), axis=1
        ),
    }
    return X, draws[loss]()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("loss", "penalty", "container"),
    [
        ("squared", "l1", sp.csr_array),
        ("huber", "elastic_net", np.asarray),
        ("poisson", "l1", np.asarray),
        ("logistic", "l1", np.asarray),
        ("multinomial", "l1", np.asarray),
    ],
)
def test_a_useful_group_gets_the_least_penalty_and_new_rows_gain(loss, penalty, container):
    X, y = one_useful_group(loss, np.random.default_rng(0))
    if loss in ("logistic", "multinomial"):
        tuned = estimators.TunedClassifier(penalty=penalty, groups=8)
        error = lambda model: log_loss(y[120:], model.predict_proba(X[120:]))
    else:
        tuned = estimators.TunedRegressor(loss=loss, penalty=penalty, groups=8)
        measure = mean_poisson_deviance if loss == "poisson" else mean_squared_error
        error = lambda model: measure(y[120:], model.predict(X[120:]))
    tuned.set_params(alphas=np.geomspace(0.5, 0.005, 15))
    single = clone(tuned).set_params(steps=0).fit(container(X[:120]), y[:120])
    tuned.fit(container(X[:120]), y[:120])
    assert tuned.n_steps_ and tuned.loss_path_.shape == (11, 5)
    assert tuned.penalties_[0] < min(tuned.alpha_, *tuned.penalties_[1:])
    assert error(tuned) < error(single)


@pytest.mark.slow
def test_without_a_clear_gain_it_is_the_cross_validated_lasso():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((100, 30))
    y = X.sum(axis=1) + 3 * rng.standard_normal(100)
    tuned, single = estimators.TunedRegressor().fit(X, y), linear_model.LassoCV(tol=1e-12).fit(X, y)
    assert tuned.n_steps_ == 0
    assert_allclose(tuned.penalties_, np.full(30, single.alpha_), rtol=1e-8)
    assert_allclose(tuned.coef_, single.coef_, atol=1e-6)
