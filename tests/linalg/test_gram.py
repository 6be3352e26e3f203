import jax
import jax.numpy as jnp
import numpy as np
import pytest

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
