import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxnn.linalg import rowspace, spectral

rng = np.random.default_rng(0)


def planted(values, columns=7, dtype=float):
    def frame(size):
        matrix = rng.standard_normal((size, len(values)))
        if np.issubdtype(dtype, np.complexfloating):
            matrix = matrix + 1j * rng.standard_normal(matrix.shape)
        return np.linalg.qr(matrix)[0]

    return ((frame(len(values)) * values) @ frame(columns).T).astype(dtype)


def clip_by_svd(matrix, level):
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    return (left * np.minimum(values, level)) @ right


@pytest.mark.parametrize("dtype", [np.float64, np.complex128])
@pytest.mark.parametrize("level", [0.0, 0.7, 9.0])
def test_matches_the_svd_wide_and_tall(level, dtype):
    wide = planted([3, 1, 0.5, 0], dtype=dtype)
    for matrix in (wide, wide.T):
        clipped = clip_by_svd(matrix, level)
        np.testing.assert_allclose(jax.jit(spectral.clip)(matrix, level), clipped, atol=1e-12)
        shrunk = jax.jit(spectral.soft_threshold)(matrix, level)
        np.testing.assert_allclose(shrunk, matrix - clipped, atol=1e-12)


@pytest.mark.parametrize(("dtype", "small"), [(np.float64, 1e-10), (np.float32, 1e-4)])
def test_values_that_squaring_would_lose(dtype, small):
    values = np.array([1, 3 * small, 0.3 * small, 0])
    matrix, rounding = planted(values, dtype=dtype), 30 * np.finfo(dtype).eps
    clipped = jax.jit(spectral.clip)(matrix, small)
    assert clipped.dtype == dtype
    np.testing.assert_allclose(clipped, clip_by_svd(matrix.astype(float), small), atol=rounding)
    assert abs(jax.jit(spectral.nuclear_norm)(matrix) - values.sum()) < rounding


@jax.jit
def slope(matrix, level, direction):
    return jax.jvp(spectral.clip, (matrix, level), (direction, 0.3))[1]


@jax.jit
def bend(matrix, level, direction):
    return jax.jvp(lambda m, t: slope(m, t, direction), (matrix, level), (direction, 0.3))[1]


@pytest.mark.parametrize("values", [[3, 2, 0.5, 0.1], [2, 2, 2, 2], [3, 0, 0, 0], [0, 0, 0, 0]])
def test_two_derivatives_at_repeated_and_zero_values(values):
    matrix, direction = planted(np.array(values, float)), rng.standard_normal((4, 7))
    at = lambda h: clip_by_svd(matrix + h * direction, 1 + 0.3 * h)
    np.testing.assert_allclose(
        slope(matrix, 1.0, direction), (at(1e-6) - at(-1e-6)) / 2e-6, atol=1e-8
    )
    second = (at(1e-4) - 2 * at(0) + at(-1e-4)) / 1e-8
    np.testing.assert_allclose(bend(matrix, 1.0, direction), second, atol=1e-5)


def test_row_basis_reveals_rank_whatever_the_units():
    rows = rng.standard_normal((2, 30))
    basis = rowspace.row_basis(jnp.stack([rows[0], 1e-9 * rows[1], 3 * rows[0], 0 * rows[0]]))
    np.testing.assert_allclose(basis.T @ basis, np.linalg.pinv(rows) @ rows, atol=1e-12)


def test_a_batch_never_reaches_lapack_at_once():
    """Two batched calls side by side can deadlock jaxlib's thread pool."""
    text = jax.jit(jax.vmap(spectral.nuclear_norm)).lower(np.ones((9, 4, 7))).as_text()
    calls = [line for line in text.splitlines() if "lapack_dsyevd" in line]
    assert calls
    assert not any("9x4x4" in line for line in calls)
