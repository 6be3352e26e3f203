"""Transformations outside `jit` reach the values that a callable closes over."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxnn
from jaxnn.functions import L1, Proximable, Smooth, SquaredError
from jaxnn.operators import Linear


def first(f, g, A=None):
    return jaxnn.solve(jaxnn.Problem(f, g, A, start=jnp.zeros(2)), tol=1e-12).x[0]


def smooth(w):
    """1 − 0.05 / w."""
    return first(L1(0.1), Smooth(lambda x: w * jnp.sum((x - 1) ** 2)))


def proximable(w):
    """1 / (1 + w)."""
    ridge = Proximable(lambda x, step: x / (1 + step * w), lambda x: 0.5 * w * x @ x)
    return first(ridge, SquaredError(np.ones(2)))


def linear(w):
    """1 / w − 0.1 / w²."""
    return first(L1(0.1), SquaredError(np.ones(2)), Linear(lambda x: w * x, like=np.zeros(2)))


def fixed_point(w):
    """2 w²."""
    return jaxnn.fixed_point(lambda x: 0.5 * x + w**2, 0.0, tol=1e-12).x


@pytest.mark.parametrize(
    ("solution", "slope"),
    [
        (smooth, 0.05 / 4),
        pytest.param(proximable, -1 / 9, marks=pytest.mark.slow),
        (linear, -1 / 4 + 0.2 / 8),
        (fixed_point, 8),
    ],
)
def test_plain_grad(solution, slope):
    assert jax.grad(solution)(2.0) == pytest.approx(slope, rel=1e-6)


def test_plain_vmap():
    np.testing.assert_allclose(jax.vmap(smooth)(jnp.array([1.0, 2])), [0.95, 0.975], rtol=1e-6)
