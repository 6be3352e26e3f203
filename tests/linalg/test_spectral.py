import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxnn.linalg import leading, rowspace, spectral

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


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [np.float64, np.complex128, np.float32])
def test_large_matrices_take_the_shortcut_only_where_it_is_right(dtype):
    bulk, rounding = np.linspace(0.5, 0, 296), 3000 * np.finfo(dtype).eps
    shortcut, shrink, norm = map(
        jax.jit, (leading.soft_threshold, spectral.soft_threshold, spectral.nuclear_norm)
    )
    for values, is_easy in [
        (np.r_[9, 5, 3, 2, bulk], True),
        (np.r_[9, 5, 3, 2, 0 * bulk], True),
        (np.r_[9, 5, 3, 1.001, 1.7 * bulk], None),  # barely above the level, and the bulk is near
        (np.r_[9, 5, 3, 2, 3 * bulk], False),
    ]:
        matrix = planted(values, 320, dtype)
        assert is_easy in (None, bool(shortcut(matrix, matrix.real.dtype.type(1))[1]))
        expected = matrix - clip_by_svd(matrix.astype(complex), 1)
        np.testing.assert_allclose(shrink(matrix, 1.0), expected, atol=rounding)
        np.testing.assert_allclose(norm(matrix), values.sum(), rtol=rounding)


@pytest.mark.slow
def test_the_shortcut_keeps_derivatives_and_vmap():
    matrix = planted(np.r_[9, 5, 3, 2, np.linspace(0.5, 0, 296)], 320)
    total = lambda level: spectral.nuclear_norm(spectral.soft_threshold(matrix, level))
    slopes = jax.jit(jax.vmap(jax.grad(total)))(np.array([1.0, 4.0]))
    np.testing.assert_allclose(slopes, [-4, -2], atol=1e-8)


def test_a_second_derivative_outside_vmap():
    matrix, scales = planted([3, 1, 0.5]), jnp.array([0.7, 1.3])
    loss = jax.jit(lambda scale: jnp.sum(spectral.soft_threshold(scale * matrix, 0.8) ** 2))
    found = jax.jit(jax.hessian(lambda scales: jax.vmap(loss)(scales).sum()))(scales)
    np.testing.assert_allclose(found, np.diag([2 * 9, 2 * (9 + 1)]), atol=1e-9)
