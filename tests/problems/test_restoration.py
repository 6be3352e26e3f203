"""Restorations against CVXPY on SciPy's operators, and against finite differences."""

import functools

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.ndimage

import jaxnn
from jaxnn import operators as op
from jaxnn import problems
from jaxnn.formulation.restoration import terms
from tests.marks import slow_unless
from tests.oracles import matrix_of, minimise, squares

rng = np.random.default_rng(0)
GREY, COLOUR = (6, 7), (4, 5, 3)
EVEN, SYMMETRIC = rng.random((2, 4)) / 4, np.outer([1, 2, 1], [1, 4, 1]) / 24
KEEP = (rng.random(GREY) < 0.6) | (np.arange(7) == 0)
WEIGHTS = 0.05 * rng.integers(3, size=GREY)


def blur(kernel, mode, shape=GREY):
    full = kernel.reshape(kernel.shape + (1,) * (len(shape) - 2))
    return op.Convolution(kernel, shape, mode), lambda x: scipy.ndimage.convolve(x, full, mode=mode)


def coarse_blur():
    K, reference = blur(EVEN, "constant")
    return op.Downsample(GREY, 2) @ K, lambda x: reference(x)[::2, ::2]


def scan(real):
    return op.MaskedFourier(KEEP, real=real), lambda x: KEEP * np.fft.fft2(x, norm="ortho")


# name: the operator and the same in NumPy, the share of b that is missing, and the recipe's options
CASES = {
    "bounds": (lambda: blur(EVEN, "reflect"), 0.2, {"isotropic": True, "lower": 0.2, "upper": 0.7}),
    "colour": (
        lambda: blur(SYMMETRIC, "reflect", COLOUR), 0, {"isotropic": True, "channel_axis": -1}
    ),
    "coarse": (coarse_blur, 0, {"axes": 1, "mu": WEIGHTS, "lower": 0.4, "upper": 0.5}),
    "complex scan": (lambda: scan(False), 0, {"isotropic": True}),
    "wavelet scan": (lambda: scan(True), 0, {"wavelet": "db2", "levels": 2, "lower": 0.3}),
}  # fmt: skip


def oracle(reference, b, shape, is_complex, mu, **options):
    x, seen = cp.Variable(np.prod(shape), complex=is_complex), ~np.isnan(b).ravel()
    fit = squares(matrix_of(reference, shape)[seen] @ x - b.ravel()[seen])
    if "wavelet" in options:
        W = op.Wavelet(shape, options["wavelet"], options["levels"])
        weights = np.full(shape, mu)
        weights[W.coarse] = 0
        penalty = weights.ravel() @ cp.abs(matrix_of(jax.jit(W), shape) @ x)
    else:
        step = lambda axis, v: np.diff(v, axis=axis, append=np.take(v, [-1], axis))
        axes = np.atleast_1d(options.get("axes", (0, 1)))
        steps = [matrix_of(functools.partial(step, axis), shape) @ x for axis in axes]
        by_pixel = cp.hstack([cp.reshape(own, (shape[0] * shape[1], -1), "C") for own in steps])
        lengths = cp.norm(cp.abs(by_pixel), 2 if options.get("isotropic") else 1, axis=1)
        penalty = cp.sum(cp.multiply(np.ravel(mu), lengths))
    bounds = [x >= options["lower"]] if "lower" in options else []
    bounds += [x <= options["upper"]] if "upper" in options else []
    return minimise(fit + penalty, *bounds).solve("SCS", eps=1e-10)


def measurements(K, reference, missing=0):
    noise = np.random.default_rng(1)
    b = reference(noise.random(K.input_like().shape))
    return np.where(noise.random(b.shape) < missing, np.nan, b)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=slow_unless(name == "bounds")) for name in CASES]
)
def test_matches_cvxpy_and_the_gap_is_a_bound_at_every_stage(name):
    make, missing, options = CASES[name]
    (K, reference), options = make(), {"mu": 0.03} | options
    b = measurements(K, reference, missing)
    recipe = problems.wavelet_restore if "wavelet" in options else problems.tv_restore
    problem = recipe(K, b, **options)
    best = oracle(reference, b, problem.start.shape, name == "complex scan", **options)
    for tol in (0.3, 1e-2, 1e-4, 1e-7):
        sol = jaxnn.solve(problem, tol=tol)
        assert -1e-8 <= sol.objective / best - 1 <= sol.gap + 1e-8
    assert options.get("lower", -np.inf) <= sol.x.real.min()


@pytest.mark.slow
def test_gradients_in_mu_and_the_kernel_match_finite_differences():
    b, direction = measurements(*blur(EVEN, "reflect")), rng.normal(size=EVEN.shape)

    @jax.jit
    @functools.partial(jax.value_and_grad, argnums=(0, 1))
    def loss(kernel, mu):
        problem = problems.tv_restore(
            op.Convolution(kernel, GREY), b, mu, isotropic=True, lower=0.3
        )
        return jnp.sum(WEIGHTS * jaxnn.solve(problem, tol=1e-12).x ** 2)

    (by_kernel, by_mu), h = loss(EVEN, 0.01)[1], 1e-5
    at = lambda dk, dm: float(loss(EVEN + dk, 0.01 + dm)[0])
    slope = lambda dk, dm: (at(dk, dm) - at(-dk, -dm)) / (2 * h)
    assert np.vdot(by_kernel, direction) == pytest.approx(slope(h * direction, 0), rel=1e-4)
    assert float(by_mu) == pytest.approx(slope(0, h), rel=1e-4)


@pytest.mark.slow
def test_a_batch_of_large_images_in_single_precision_ignores_units():
    image = np.kron(rng.random((4, 4)), np.ones((32, 32)))
    b = scipy.ndimage.convolve(image, SYMMETRIC) + 0.02 * rng.normal(size=image.shape)
    gains, sizes = np.float32([[1, 1e-5, 1e5, 1], [1, 1e3, 1e-3, 1]])
    # The last kernel is too skewed to count as symmetric, and too little to move the optimum.
    kernels = np.float32([SYMMETRIC] * 3 + [SYMMETRIC + 1e-5 * np.diag([1, 0, -1])])

    def solve(kernel, gain, size):
        K = op.Convolution(gain * kernel, b.shape)
        return jaxnn.solve(problems.tv_restore(K, size * b.astype(np.float32), 0.02 * gain * size))

    sols = jax.jit(jax.vmap(solve))(kernels, gains, sizes)
    assert sols.x.dtype == np.float32
    assert sols.steps[:3].max() <= 1.5 * sols.steps[:3].min()
    np.testing.assert_allclose(sols.objective / sizes**2, sols.objective[0], rtol=2e-4)
    assert np.std(sols.x[0] - image) < 0.2 * np.std(b - image)


@pytest.mark.slow
def test_a_large_image_under_a_lopsided_blur_starts_well_and_its_gap_is_a_bound():
    kernel, noise = np.eye(5, 8) / 5, np.random.default_rng(2)
    # Large enough beside the kernel for `quick_gram`.
    image = np.kron(noise.random((8, 10)), np.ones((17, 17)))
    b = scipy.ndimage.convolve(image, kernel) + 0.01 * noise.normal(size=image.shape)
    problem = problems.tv_restore(op.Convolution(kernel, b.shape), b, 0.002, isotropic=True)
    rough, fine = (jaxnn.solve(problem, tol=tol) for tol in (1e-2, 1e-5))
    x = np.asarray(fine.x)
    slopes = [np.diff(x, axis=axis, append=np.take(x, [-1], axis)) for axis in (0, 1)]
    misfit = scipy.ndimage.convolve(x, kernel) - b
    best = 0.5 * np.sum(misfit**2) + 0.002 * np.hypot(*slopes).sum()
    assert float(fine.objective) == pytest.approx(best, rel=1e-10)
    assert 0 <= rough.objective / best - 1 <= rough.gap
    assert rough.steps <= 80


def test_every_operator_takes_the_route():
    for K in (op.Identity(), np.eye(6), op.Downsample(12, 2), op.MaskedFourier(KEEP[:, 0])):
        for recipe in (problems.tv_restore, problems.wavelet_restore):
            assert jaxnn.route(recipe(K, np.ones(6), 1.0)).name == "restoration"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"b": np.ones((3, 3))}, "`b` has shape"),
        ({"b": np.full(GREY, np.nan)}, "`b`"),
        ({"mu": -1}, "`mu`"),
        ({"mu": np.ones(3)}, "`mu`"),
        ({"lower": np.zeros(3)}, "`lower`"),
        ({"lower": 1, "upper": 0}, "`lower`"),
        ({"channel_axis": 2}, "channel_axis"),
        ({"channel_axis": 1, "axes": (0, 1)}, "`channel_axis`"),
        ({"operator": op.MaskedFourier(KEEP), "lower": 0}, "real=True"),
    ],
)
def test_bad_input_is_named(options, message):
    given = {"operator": op.Convolution(EVEN, GREY), "b": np.ones(GREY), "mu": 1.0}
    for recipe in (problems.tv_restore, problems.wavelet_restore):
        with pytest.raises(ValueError, match=message):
            recipe(**given | options)


@pytest.mark.slow
def test_the_opening_brings_a_large_image_nearer_than_a_plain_start():
    rng = np.random.default_rng(1)
    K, reference = blur(np.ones((5, 5)) / 25, "wrap", (128, 128))
    b = reference(np.kron(rng.random((8, 8)), np.ones((16, 16)))) + 0.01 * rng.normal(size=K.shape)
    problem = problems.tv_restore(K, b, 0.002, isotropic=True)
    run = lambda init: jaxnn.solve(problem, init=init, tol=0, max_steps=60, throw=False).objective
    best = jaxnn.solve(problem, tol=1e-6).objective
    # Only a start of zero gets the opening.
    opened, plain = (run(np.full(b.shape, level)) / best - 1 for level in (0.0, 1e-9))
    assert -1e-6 < opened < 0.8 * plain


@pytest.mark.slow
@pytest.mark.parametrize("is_complex", [False, True])
def test_a_pedestal_costs_no_steps_in_float32(is_complex):
    random, shape = np.random.default_rng(1), (16, 16, 2)
    K, reference = blur(np.outer([1, 2, 1], [1, 2, 1]) / 16, "reflect", shape)
    K = jax.tree.map(lambda leaf: leaf.astype(np.float32), K)
    image = np.kron(random.integers(200, size=(4, 4, 2)), np.ones((4, 4, 1)))
    b = np.round(reference(image) + 2 * random.standard_normal(shape))
    b[3, 4] = np.nan

    @jax.jit
    def restored(level):
        data, lower = b.astype(level.dtype) + level, jnp.real(level) + np.float32(20)
        bounds = {} if is_complex else {"lower": lower.at[1].set(0.1), "upper": np.float32(65535)}
        return jaxnn.solve(problems.tv_restore(K, data, 1.0, channel_axis=-1, **bounds))

    level = np.complex64([30000j, 20000]) if is_complex else np.float32([30000, 20000])
    low, raised = restored(level / 100), restored(level)
    assert raised.x.dtype == level.dtype and raised.steps < 2 * low.steps < 1000
    assert is_complex or raised.x[..., 0].min() == 30020
    np.testing.assert_allclose(raised.objective, low.objective, rtol=2e-4)


def test_a_bound_still_holds_when_its_pedestal_is_added_back():
    bounds, level = np.float32(np.random.default_rng(0).normal(0, 50, 200)), np.float32(30112.37)
    back = np.asarray(terms._lowered(jnp.asarray(bounds), jnp.asarray(level))) + level
    assert np.all((back >= bounds) & (back < bounds + 0.01))
