"""Sizes at which the default solver takes shortcuts, judged by bounds computed in NumPy."""

import jax
import numpy as np
import pytest

import jaxnn
from jaxnn import problems, solvers
from jaxnn.linalg import lanczos, spectral


def low_rank(rng, rank, shape=(300, 320)):
    return rng.standard_normal((shape[0], rank)) @ rng.standard_normal((rank, shape[1])) / rank**0.5


@pytest.mark.slow
@pytest.mark.parametrize("rank", [5, 25], ids=["tracked", "too high to track"])
def test_matrix_completion_has_a_true_gap(rank):
    rng, mu = np.random.default_rng(0), 3.0
    seen = rng.random((300, 320)) < 0.5
    Y = seen * (low_rank(rng, rank) + 0.1 * rng.standard_normal(seen.shape))
    sol = jaxnn.solve(problems.matrix_completion(np.where(seen, Y, np.nan), mu))
    X, dual = np.asarray(sol.x), seen * np.asarray(sol.dual)
    dual *= min(1, mu / np.linalg.norm(dual, 2))
    upper = mu * np.linalg.norm(X, "nuc") + 0.5 * np.sum((seen * X - Y) ** 2)
    lower = -np.sum(dual * (Y + dual / 2))
    assert sol.objective == pytest.approx(upper, rel=1e-10)
    assert upper / lower - 1 <= sol.gap + 1e-10
    assert sol.steps < 60


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_robust_pca_recovers_a_tall_planted_matrix(dtype):
    rng = np.random.default_rng(1)
    L = low_rank(rng, 5, (340, 300))
    Y = L + 10 * rng.standard_normal(L.shape) * (rng.random(L.shape) < 0.05)
    sol = jaxnn.solve(problems.robust_pca(Y.astype(dtype)))
    optimum = np.linalg.norm(L, "nuc") + np.abs(Y - L).sum() / 340**0.5
    assert abs(sol.objective / optimum - 1) <= sol.gap + 20 * np.finfo(dtype).eps
    assert np.linalg.norm(sol.x[0] - L) < 1e-2 * np.linalg.norm(L) and sol.steps < 100


@pytest.mark.slow
def test_tracking_keeps_vmap_and_the_derivative():
    rng = np.random.default_rng(2)
    Y = np.where(rng.random((300, 320)) < 0.5, low_rank(rng, 4), np.nan)
    size = lambda mu: (jaxnn.solve(problems.matrix_completion(Y, mu), tol=1e-11).x ** 2).sum()
    sizes, slopes = jax.vmap(jax.value_and_grad(size))(np.array([2.99, 3.0, 3.01]))
    assert slopes[1] == pytest.approx(float(sizes[2] - sizes[0]) / 0.02, rel=1e-4)


@pytest.mark.parametrize("imaginary", [0, 1j])
def test_norms_of_a_large_matrix(imaginary):
    rng = np.random.default_rng(3)
    noise = rng.standard_normal((300, 320)) + imaginary * rng.standard_normal((300, 320))
    norms = lambda X: [f(X) for f in (spectral.spectral_norm, lanczos.spectral_norm)]
    norms, rough_sum = jax.jit(norms), jax.jit(lanczos.nuclear_norm)
    for X in (noise, 1e-9 * noise, noise[:, :1] @ noise[:1], 0 * noise):
        (exact, rough), true = norms(X), np.linalg.norm(X, 2)
        assert exact == pytest.approx(true, rel=1e-12, abs=0)
        assert 0.95 * true <= rough <= true * (1 + 1e-9)
    assert rough_sum(noise) == pytest.approx(np.linalg.norm(noise, "nuc"), rel=0.2)


@pytest.mark.slow
def test_admm_takes_over_where_an_image_is_hard():
    rng = np.random.default_rng(4)
    image = np.kron(rng.random((4, 4)), np.ones((32, 32))) + 0.1 * rng.standard_normal((128, 128))
    easy, flat = (jaxnn.solve(problems.tv_denoise(image, mu), tol=1e-5) for mu in (0.05, 50.0))
    assert easy.steps < 400 < flat.steps < 500
    assert flat.objective == pytest.approx(0.5 * image.size * image.var(), rel=1e-5)
    same = jaxnn.solve(problems.tv_denoise(image, 0.05), solvers.ADMM(), tol=1e-5)
    assert easy.objective == pytest.approx(float(same.objective), rel=1e-5)
