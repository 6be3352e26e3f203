"""Gradients where an offset, a trend or a spike makes up nearly all of the objective."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxnn
from jaxnn import problems
from tests.marks import sampled

TIME = np.arange(60)
INPUT = np.random.default_rng(9).standard_normal(60)
RESPONSE = np.convolve(INPUT, 0.8**TIME)[:60]
RECIPES = {
    "Hankel": (np.sin(0.3 * TIME), lambda y: problems.hankel_denoise(y, 0.5, rows=12)),
    "system": (RESPONSE, lambda y: problems.system_id(INPUT, y, 0.5, rows=8)),
    "Huber": (RESPONSE, lambda y: problems.system_id(INPUT, y, 0.3, rows=5, huber=0.3)),
    "bounds": (RESPONSE, lambda y: problems.system_id(INPUT, y, 0.3, rows=5, bounds=(-2, 2))),
    "TV": (np.repeat([0.0, 2, -1, 1], 15), lambda y: problems.tv_denoise(y, 1.0)),
}


@functools.cache
def pulled_back(recipe, is_tight=False):
    options = {"tol": 1e-11, "adjoint": jaxnn.Implicit(tol=1e-5)} if is_tight else {}
    along = lambda y, c: jnp.sum(c * jaxnn.solve(RECIPES[recipe][1](y), **options).x.ravel())
    return jax.jit(jax.grad(along))


CASES = [
    ("Hankel", "float64", 3000),
    ("Hankel", "float32", 30),
    ("Hankel", "float32", 0),
    ("Hankel", "float64", 50 * TIME),
    ("system", "float64", 3000),
    ("system", "float32", 300),
    ("TV", "float32", 9999 * (TIME == 17)),
    ("TV", "float64", 65535 * (TIME == 17)),
    ("Huber", "float32", 100),
    ("Huber", "float64", 3000),
    ("bounds", "float32", 1000 * (TIME == 17)),
]


@pytest.mark.parametrize("case", sampled(range(len(CASES)), every=6))
def test_the_gradient_is_that_of_a_tight_solve(case):
    recipe, dtype, added = CASES[case]
    for seed in range(8):
        noise, c = np.random.default_rng(seed).standard_normal((2, 60))
        y = (RECIPES[recipe][0] + 0.3 * noise + added).astype(dtype)
        expected = pulled_back(recipe, True)(y.astype(float), c)
        with jax.enable_x64(dtype == "float64"):
            found = np.asarray(pulled_back(recipe)(y, c.astype(dtype)))
        assert np.linalg.norm(found - expected) < 0.03 * np.linalg.norm(expected)


@pytest.mark.parametrize("recipe", sampled(["Hankel", "system"]))
def test_float32_certifies_a_signal_under_a_large_offset(recipe):
    signal, make = RECIPES[recipe]
    for seed in range(5):
        y = (signal + 0.3 * np.random.default_rng(seed).standard_normal(60) + 3000).astype("f")
        best = jaxnn.solve(make(y.astype(float)), tol=1e-9).objective
        with jax.enable_x64(False):
            found = jax.device_get(jaxnn.solve(make(y), max_steps=300))
        assert abs(found.objective / best - 1) <= found.gap


@pytest.mark.slow
def test_float32_certifies_an_answer_of_zero_at_once():
    with jax.enable_x64(False):
        for seed in range(3):
            y = np.random.default_rng(seed).standard_normal(60).astype("f")
            assert jaxnn.solve(problems.hankel_denoise(y, 100.0, rows=12)).steps < 30


@pytest.mark.slow
def test_float32_follows_float64_on_a_record_with_many_small_singular_values(record):
    u, y = record("glass_furnace", 250)
    seen = np.where((np.arange(250) % 5 == 2)[:, None], np.nan, y)

    def loss(mu):
        x = jaxnn.solve(problems.system_id(u, seen, mu, rows=10)).x
        return 0.5 * jnp.sum((x[2::5] - y[2::5]) ** 2)

    slope, mus = jax.jit(jax.grad(loss)), [0.08, 0.1, 0.15, 0.2, 0.3]
    expected = [float(slope(mu)) for mu in mus]
    with jax.enable_x64(False):
        np.testing.assert_allclose([float(slope(mu)) for mu in mus], expected, atol=0.05)
