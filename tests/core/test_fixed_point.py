import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxnn
from jaxnn import Status, operators

rng = np.random.default_rng(0)
M = 0.9 * np.linalg.qr(rng.standard_normal((5, 5)))[0]
b = rng.standard_normal(5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "adjoint", [jaxnn.Implicit(), jaxnn.Unrolled()], ids=["implicit", "unrolled"]
)
def test_two_derivatives_of_a_linear_iteration(adjoint):
    def ours(t):
        step = lambda x: {"v": t * M @ x["v"] + b}
        found = jaxnn.fixed_point(
            step, {"v": np.zeros(5)}, tol=1e-13, adjoint=adjoint, max_steps=500
        )
        return jnp.sum(found.x["v"] ** 2)

    exact = lambda t: jnp.sum(jnp.linalg.solve(np.eye(5) - t * M, b) ** 2)
    points = jnp.array([0.5, 1.0])
    for transform in (jax.grad, jax.jacfwd, jax.hessian):
        found, expected = (jax.jit(jax.vmap(transform(f)))(points) for f in (ours, exact))
        np.testing.assert_allclose(found, expected, rtol=1e-7)


def test_anderson_mixing_saves_steps_and_float32_is_kept():
    step = lambda x: M @ x + b
    plain, mixed = (jaxnn.fixed_point(step, np.zeros(5, np.float32), anderson=n) for n in (0, 5))
    assert mixed.steps < plain.steps / 3
    assert mixed.x.dtype == np.float32
    np.testing.assert_allclose(mixed.x, np.linalg.solve(np.eye(5) - M, b), atol=2e-3)


@pytest.mark.slow
def test_failures_are_loud():
    assert jaxnn.fixed_point(lambda x: 3 * x, 1.0, throw=False).status == Status.NON_FINITE
    with pytest.raises(jaxnn.SolveError, match="ran out of steps"):
        jaxnn.fixed_point(lambda x: -x, 1.0)
    with pytest.raises(ValueError, match="must agree"):
        jaxnn.fixed_point(lambda x: x[1:], b)
    cut_short = lambda t: (
        jaxnn.fixed_point(lambda x: t * jnp.cos(x), 0.0, max_steps=2, throw=False).x
    )
    assert jnp.isnan(jax.grad(cut_short)(1.0))
    # Every x is fixed at t = 0, and none is beside it.
    assert jnp.isnan(
        jax.grad(lambda t: jaxnn.fixed_point(lambda x: x + t, 1.0, throw=False).x)(0.0)
    )


@pytest.mark.slow
def test_a_limit_that_depends_on_the_start_has_no_implicit_derivative():
    def mean(start, **options):
        step = lambda x: (x + jnp.mean(x)) / 2
        return jaxnn.fixed_point(step, start, tol=1e-10, throw=False, **options).x[0]

    assert np.isnan(jax.grad(mean)(b)).all()
    assert np.isnan(jax.jvp(mean, (b,), (b,))[1])
    np.testing.assert_allclose(jax.grad(mean)(b, adjoint=jaxnn.Unrolled()), 0.2, rtol=1e-6)


@pytest.mark.parametrize(("size", "dtype", "tol"), [(3, np.float64, 1e-10), (7, np.float32, 1e-5)])
def test_lucky_rounding_does_not_solve_a_singular_system(size, dtype, tol):
    def total(start, weights, share):
        step = lambda x: share * x + (1 - share) * jnp.mean(x)
        return weights @ jaxnn.fixed_point(step, start, tol=tol, throw=False).x

    slope, random = jax.jit(jax.grad(total)), np.random.default_rng(0)
    for share in np.tile([0.25, 0.3, 0.5, 0.75], 30):
        arguments = random.standard_normal(size), random.integers(1, 4, size), share
        assert np.isnan(slope(*map(dtype, arguments))).all()


def test_what_is_the_same_on_all_fixed_points_keeps_its_gradient():
    def spread(t):
        step = lambda x: (x + jnp.mean(x)) / 2 + t * (b - b.mean())
        x = jaxnn.fixed_point(step, b, tol=1e-10).x
        return x[0] - x[1]

    np.testing.assert_allclose(jax.grad(spread)(1.0), 2 * (b[0] - b[1]), rtol=1e-8)


WAVE = 0.9 ** np.arange(20) * np.cos(0.5 * np.arange(20))
NOISE, DIRECTION, WEIGHTS = np.random.default_rng(1).standard_normal((3, 20))


def cadzow_loss(y, noise=None, tol=1e-12, **options):
    return WEIGHTS @ jaxnn.cadzow(operators.Hankel(20, 8), y, 2, noise=noise, tol=tol, **options).x


@pytest.mark.slow
@pytest.mark.parametrize("noises", [[None], [0.0, 0.03, 0.3]], ids=["free", "noise"])
def test_the_gradient_of_cadzow_matches_finite_differences(noises):
    gradient, noisy, h = jax.jit(jax.grad(cadzow_loss, (0, 1))), WAVE + 0.02 * NOISE, 1e-6
    # The clean wave is a fixed point already, so x takes one step, and its derivative many.
    for y in (noisy, WAVE, np.where(np.arange(20) % 5 == 2, np.nan, noisy)):
        for noise in noises:
            in_y, in_noise = gradient(y, noise)
            ends = [cadzow_loss(y + move * DIRECTION, noise) for move in (-h, h)]
            np.testing.assert_allclose(in_y @ DIRECTION, np.diff(ends) / (2 * h), atol=1e-4)
            if noise:
                ends = [cadzow_loss(y, noise + move) for move in (-h, h)]
                np.testing.assert_allclose(in_noise, np.diff(ends) / (2 * h), atol=1e-4)


@pytest.mark.slow
def test_cadzow_with_mixing_refuses_to_be_differentiated():
    with pytest.raises(Exception, match="not isolated"):
        jax.grad(cadzow_loss)(WAVE + 0.02 * NOISE, tol=1e-6, anderson=3)


def test_cadzow_denoises_and_completes_a_damped_wave():
    clean = 0.97 ** np.arange(40) * np.cos(0.5 * np.arange(40))
    hankel, noisy = operators.Hankel(40, 15), clean + 0.1 * rng.standard_normal(40)
    x = jaxnn.cadzow(hankel, noisy, 2, tol=1e-10).x
    assert np.linalg.matrix_rank(hankel(x), 1e-6) == 2
    assert np.linalg.norm(x - clean) < 0.6 * np.linalg.norm(noisy - clean)
    gappy = np.where(np.arange(40) % 4 == 1, np.nan, clean)
    np.testing.assert_allclose(
        jaxnn.cadzow(hankel, gappy, 2, noise=0, tol=1e-10).x, clean, atol=1e-7
    )


@pytest.mark.parametrize("anderson", [0, 3])
def test_a_far_start_does_not_loosen_the_test(anderson):
    starts = np.float32([0, 1e6, 1e8, 1e10])
    found = jax.vmap(lambda x: jaxnn.fixed_point(lambda x: 0.9 * x + 0.1, x, anderson=anderson))
    np.testing.assert_allclose(found(starts).x, 1, rtol=2e-3)


def test_a_fast_fall_from_a_far_start_is_followed_to_its_limit():
    found = jaxnn.fixed_point(lambda x: jnp.sqrt(x) + 0.1, np.float32(1e11))
    np.testing.assert_allclose(found.x, (0.5 + 0.35**0.5) ** 2, rtol=1e-3)


def test_a_limit_in_tiny_units_is_reached():
    found = jaxnn.fixed_point(lambda x: 0.5 * x + 0.5e-20, np.zeros(2, np.float32))
    np.testing.assert_allclose(found.x, 1e-20, rtol=1e-3)


def test_a_limit_of_zero_is_reached_through_noise_and_within_the_steps_allowed():
    noisy = jaxnn.fixed_point(lambda x: 0.5 * x + 1e-14 * jnp.cos(1e20 * x), 1.0)
    assert abs(noisy.x) < 1e-11
    assert noisy.steps < 2000
    assert jaxnn.fixed_point(lambda x: 0.5 * x, 1.0, max_steps=45).steps == 45


def test_a_complex_step_makes_a_real_start_complex():
    found = jaxnn.fixed_point(lambda x: 0.5j * x + 1, np.float32(0), tol=1e-6)
    np.testing.assert_allclose(found.x, 1 / (1 - 0.5j), rtol=1e-5)
