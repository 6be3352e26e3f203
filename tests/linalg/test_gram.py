import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxnn.linalg import spectral
from jaxnn.linalg.gram import row_products


@pytest.mark.parametrize("columns", [50, 4 * 8192, 40_001])
def test_row_products_of_any_length_match_numpy(columns):
    rng = np.random.default_rng(0)
    first, second = (rng.standard_normal((rows, columns, 2)) @ [1, 1j] for rows in (3, 2))
    np.testing.assert_allclose(row_products(first, second), first @ second.conj().T, atol=1e-9)


def test_long_row_products_have_a_gradient():
    first, second = np.random.default_rng(1).standard_normal((2, 3, 40_001))
    slope = jax.grad(lambda first: jnp.trace(row_products(first, second)))(first)
    np.testing.assert_allclose(slope, second, atol=1e-12)


def test_the_gradient_of_a_long_clip_matches_finite_differences():
    matrix, weights, way = np.random.default_rng(2).standard_normal((3, 2, 40_001))
    loss = jax.jit(lambda matrix: jnp.vdot(weights, spectral.clip(matrix, 100.0)))
    expected = (loss(matrix + 1e-5 * way) - loss(matrix - 1e-5 * way)) / 2e-5
    np.testing.assert_allclose(jnp.vdot(jax.grad(loss)(matrix), way), expected, rtol=1e-6)
