"""Rows that must not count, and classes that are all but certain."""

import jax
import numpy as np
import pytest
from sklearn import datasets

import jaxnn
from jaxnn import functions, problems
from tests.marks import sampled


def in_float32(make, *arrays):
    with jax.enable_x64(False):
        return jax.device_get(jaxnn.solve(make(*(np.float32(array) for array in arrays))))


def labels(table, seed):
    return np.argmax(table[:, :3] + np.random.default_rng(seed).gumbel(size=(len(table), 3)), 1)


@pytest.mark.parametrize("loss", sampled(["multinomial", "squared", "logistic", "quantile"]))
def test_a_row_without_weight_may_hold_anything(loss):
    table = np.random.default_rng(0).standard_normal((120, 10))
    y, weights = labels(table, 1), 1.0 * (np.arange(120) >= 5)
    y = {"multinomial": y, "logistic": y == 0}.get(loss, table[:, 0] + y)

    def make(table, rows=slice(None)):
        if loss == "quantile":
            return problems.quantile_regression(table, y[rows], 2.0, weights=weights[rows])
        return problems.sparse_regression(table, y[rows], 2.0, loss=loss, weights=weights[rows])

    expected = jaxnn.solve(make(table[5:], slice(5, None))).objective
    table[:5, :3] = 999_999
    np.testing.assert_allclose(in_float32(make, table).objective, expected, rtol=1e-4)


def raw_table(kind, seed):
    if kind == "wine":
        return datasets.load_wine(return_X_y=True)
    table = np.random.default_rng(seed).standard_normal((120, 10))
    y = labels(table, seed)
    if kind == "log-normal":
        return np.exp(2.5 * table), y
    table[0, 0] = 9999
    return table, y


@pytest.mark.parametrize("kind", sampled(["one large cell", "log-normal", "wine"]))
def test_float32_certifies_a_multinomial_fit_of_a_raw_table(kind):
    for seed, mu in enumerate([3.0, 1.0, 0.3]):
        table, y = raw_table(kind, seed)
        make = lambda table, y=y, mu=mu: problems.sparse_regression(
            table, y, mu, loss="multinomial"
        )
        expected = jaxnn.solve(make(table)).objective
        np.testing.assert_allclose(in_float32(make, table).objective, expected, rtol=1e-4)


def test_a_certain_class_keeps_its_small_loss_and_slope():
    with jax.enable_x64(False):
        loss, x = functions.Multinomial([[1, 0, 0]]), np.float32([[30, 0, 1]])
        value, slope = jax.device_get((loss.value(x), loss.grad(x)))
        projected = np.asarray(loss.conjugate_project(slope))
    others = np.exp([-30, -29])
    np.testing.assert_allclose(value, others.sum(), rtol=1e-5)
    np.testing.assert_allclose([slope[0], projected[0]], [[-others.sum(), *others]] * 2, rtol=1e-5)


def test_the_multinomial_hessian_has_its_root_and_diagonal():
    x, v = np.random.default_rng(0).standard_normal((2, 5, 3))
    loss = functions.Multinomial(np.eye(3)[[0, 1, 2, 1, 0]], np.arange(5.0))
    hessian = jax.jit(jax.hessian(loss.value))(x).reshape(15, 15)
    root, adjoint = loss._hessian_root(x)
    np.testing.assert_allclose(adjoint(root(v)).ravel(), hessian @ v.ravel(), atol=1e-12)
    np.testing.assert_allclose(np.sum(root(v) * x), np.sum(v * adjoint(x)))
    np.testing.assert_allclose(loss._row_curvatures(x).ravel(), np.diag(hessian), atol=1e-12)
