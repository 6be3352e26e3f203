"""The operators of imaging, beyond what holds for every operator."""

import jax
import numpy as np
import pytest
import scipy.fft
import scipy.ndimage
from numpy.testing import assert_allclose

from jaxnn import operators as op
from jaxnn.linalg.filters import cosine_filter
from jaxnn.operators.convolution_gram import quick_gram
from jaxnn.operators.wavelet import _low_pass
from tests.oracles import matrix_of

rng = np.random.default_rng(0)


@pytest.mark.parametrize("mode", ["reflect", "wrap", "constant"])
@pytest.mark.parametrize(
    ("size", "shape"),
    [((4, 3), (6, 7)), ((9, 12), (4, 5)), ((1, 2), (1, 3)), ((1,), (2,)), ((2, 3, 2), (3, 2, 4))],
)
def test_convolution_is_scipys(size, shape, mode):
    kernel, (x, y) = rng.normal(size=size), rng.normal(size=(2, *shape))
    both = jax.jit(lambda K: (K(x), K.adjoint(y)))(op.Convolution(kernel, shape, mode))
    matrix = matrix_of(lambda unit: scipy.ndimage.convolve(unit, kernel, mode=mode), shape)
    assert_allclose(np.ravel(both), np.r_[matrix @ x.ravel(), y.ravel() @ matrix], atol=1e-12)


def test_the_cosines_diagonalise_only_a_kernel_that_is_symmetric_along_each_axis():
    spectrum = jax.jit(lambda kernel: op.Convolution(kernel, (5, 2))._gram_spectrum())
    kernel = np.outer([0, 1, 3, 1], [1, 2, 5, 2, 1.0])
    matrix = matrix_of(lambda unit: scipy.ndimage.convolve(unit, kernel), (5, 2))
    cosines = matrix_of(lambda unit: scipy.fft.dctn(unit, norm="ortho"), (5, 2))
    found, gram = spectrum(kernel), cosines @ matrix.T @ matrix @ cosines.T
    assert found.is_exact
    assert_allclose(np.diag(found.values.ravel()), gram, atol=1e-10)
    diagonal = np.eye(4, 5, 0) * (np.arange(5) > 0)
    assert not spectrum(diagonal).is_exact
    assert not spectrum(np.ones((4, 5))).is_exact


def test_a_long_kernel_has_the_spectrum_of_the_same_one_without_its_zeros():
    kernel, shape = rng.normal(size=(3, 4)), (6, 200, 2)
    spectrum = jax.jit(lambda kernel: op.Convolution(kernel, shape)._gram_spectrum().values)
    assert_allclose(spectrum(np.pad(kernel, ((0, 0), (90, 90)))), spectrum(kernel), atol=1e-12)


@pytest.mark.parametrize(
    ("size", "shape", "mode"),
    [
        ((4, 3), (83, 61), "reflect"),
        ((2, 5), (43, 97, 2), "constant"),
        ((1, 6), (2, 71), "reflect"),
    ],
)
def test_the_quick_gram_product_is_the_adjoint_of_the_blur(size, shape, mode):
    K, x = op.Convolution(rng.normal(size=size), shape, mode), rng.normal(size=shape)
    assert_allclose(*jax.jit(lambda K, x: (quick_gram(K)(x), K.adjoint(K(x))))(K, x), atol=1e-11)


@pytest.mark.parametrize(
    ("shape", "varying"), [((5, 6, 2), (5, 6, 1)), ((4, 3), (1, 3)), ((2, 3, 4, 3), (2, 3, 4, 3))]
)
def test_the_cosine_filter_is_scipys(shape, varying):
    x, gains = rng.normal(size=shape), rng.normal(size=varying)
    expected = scipy.fft.idctn(gains * scipy.fft.dctn(x))
    assert_allclose(jax.jit(cosine_filter)(gains, x), expected, atol=1e-12)


@pytest.mark.parametrize("moments", range(1, 11))
def test_the_filters_are_orthonormal_and_blind_to_polynomials(moments):
    low, times = _low_pass(moments), np.linspace(-1, 1, 2 * moments)
    assert_allclose(
        np.correlate(low, low, "full")[len(low) - 1 :: 2], np.eye(moments)[0], atol=1e-13
    )
    high = (-1) ** np.arange(len(low)) * low
    assert_allclose(high @ np.vander(times, moments), 0, atol=1e-13)


def test_wavelets_are_laid_out_as_in_pywavelets_and_are_orthogonal_for_odd_lengths():
    # pywt.wavedec(x, "db2", "periodization", 2)
    expected = [
        7.579246825,
        7.920753175,
        -2.302323036,
        1.485335738,
        -2.544224088,
        -2.604283257,
        5.312592045,
        1.957235644,
    ]
    x = np.array([3.0, 1, 4, 1, 5, 9, 2, 6])
    assert_allclose(jax.jit(op.Wavelet(8, "db2", 2))(x), expected, atol=1e-8)
    W = op.Wavelet((7, 2, 10), "db3", 2, axes=(0, 2))
    matrix = matrix_of(jax.jit(W), W.shape)
    assert_allclose(matrix.T @ matrix, np.eye(140), atol=1e-13)
    assert_allclose(matrix_of(jax.jit(W.adjoint), W.shape), matrix.T, atol=1e-13)
    assert np.zeros(W.shape)[W.coarse].shape == (2, 2, 3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: op.Convolution([1, 2], 4, "mirror"), "`mode`"),
        (lambda: op.Convolution([1, np.nan], 4), "`kernel`"),
        (lambda: op.Convolution([1j], 4), "`kernel`"),
        (lambda: op.Convolution([], 4), "`kernel`"),
        (lambda: op.Convolution(np.eye(2), 4), "`kernel`"),
        (lambda: op.Convolution([1], 4)(np.ones(5)), "takes shape"),
        (lambda: op.MaskedFourier(np.ones(4)), "`keep`"),
        (lambda: op.MaskedFourier([True, False], (3, 2)), "`shape`"),
        (lambda: op.MaskedFourier([True], real=True)([1j]), "complex"),
        (lambda: op.Downsample(4, 0), "`factor"),
        (lambda: op.Downsample(4, (2, 2)), "`factor`"),
        (lambda: op.Wavelet(8, "sym4"), "`wavelet`"),
        (lambda: op.Wavelet(8, levels=4), "`levels`"),
        (lambda: op.Wavelet(1), "nothing to transform"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
