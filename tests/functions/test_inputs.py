"""Functions take what users have at hand, and refuse what they cannot use."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxnn import Problem
from jaxnn import functions as F
from jaxnn.formulation.definition import standardise

ONES, WIDE = np.ones(3), np.arange(6.0).reshape(2, 3)


def test_arrays_lists_and_numbers():
    assert_allclose(F.L1(0.5).prox(ONES, 1.0), 0.5 * ONES)
    assert_allclose(F.L1(0.5).prox(x=[1, -2, 0], step=1), [0.5, -1.5, 0])
    assert_allclose(F.L1(0.5).prox([ONES, 2 * ONES], 1)[1], 1.5 * ONES)
    assert_allclose(jax.jit(F.NuclearNorm())(np.array([[3, 0], [0, -4]])), 7)
    assert F.L1(2)(-3) == 6
    assert F.SquaredError([1, 2, 3])([1, 2, 5]) == 2
    assert F.Box(0, 1)(2) == np.inf
    assert (np.float64(2) * F.L1())(np.array([1, 2, 3], np.uint8)) == 12


def test_a_function_passes_through_grad_and_vmap():
    assert jax.grad(lambda f: f(ONES))(F.L1(0.5)).weight == 3
    assert eqx.filter_grad(lambda f: f(ONES))(F.GroupL2(groups=[0, 1, 2])).weight == 3
    many = jax.vmap(F.L1)(np.array([0.25, 2.0]))
    assert_allclose(jax.vmap(lambda f: f.prox(1.0, 1.0))(many), [0.75, 0])


@pytest.mark.parametrize(
    "f", [F.SpectralNorm, F.NuclearBall, lambda a: F.Box(a), lambda a: F.SquaredError(a, a)]
)
def test_python_floats_do_not_raise_the_precision_of_a_problem(f):
    problem = Problem(F.SquaredError(WIDE.astype(np.float32)), f(0.5))
    assert jax.eval_shape(lambda: standardise(problem).start).dtype == np.float32


def test_projections_of_a_far_point_land_in_the_set():
    far = np.float32(1e6) + np.array([0, 0.5, -9], np.float32)
    for f in (F.Simplex(0.7), F.L1Ball(0.7)):
        assert_allclose(jax.jit(f.project)(far), [0.1, 0.6, 0], rtol=1e-6)


def test_newton_prox_of_a_value_that_cancels():
    f = F.Smooth(lambda x: jnp.sum(jnp.sqrt(1 + x**2) - 1))
    prox = jax.jit(f.prox)
    for x in np.logspace(-9, 6, 16)[:, None] * [1, -2, 3]:
        point = np.asarray(prox(x, 2.0))
        assert_allclose(point + 2 * point / np.hypot(1, point), x, rtol=1e-8)


def test_the_gradient_of_a_conjugate_without_a_formula_has_a_derivative():
    f = F.Proximable(lambda x, step: x / (1 + 4 * step), lambda x: 2 * x @ x)
    assert_allclose(jax.jit(jax.hessian(f.conjugate))(ONES), np.eye(3) / 4, atol=1e-8)


@pytest.mark.parametrize(
    "build",
    [
        F.L1, F.L2, F.LInf, F.GroupL2, F.NuclearNorm, F.SpectralNorm, F.L1Ball, F.L2Ball,
        F.SpectralBall, F.NuclearBall, F.Simplex, F.ElasticNet, lambda a: F.Box(0.0, a),
        lambda a: F.Huber(delta=a), lambda a: a * F.L1(), lambda a: a * F.NuclearNorm(),
    ],
)  # fmt: skip
def test_a_negative_weight_raises_or_gives_nan_under_jit(build):
    with pytest.raises(ValueError, match="negative|exceeds"):
        build(-1.0)
    assert np.isnan(jax.jit(lambda a: build(a).prox(WIDE, 1.0))(-1.0)).any()


@pytest.mark.parametrize("f", [F.NonNegative, F.L2Ball, F.L1Ball, F.Simplex])
def test_nan_is_not_inside_a_set(f):
    assert np.isnan(jax.jit(lambda x: f()(x))(np.array([np.nan, 0, 0.5])))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: F.L1().prox(ONES, -1.0), "`step` is negative"),
        (lambda: jax.jit(lambda x: F.L1().prox(x, -1.0))(ONES), "`step` is negative"),
        (lambda: F.L1().prox(ONES, np.ones(2)), "`step` has shape"),
        (lambda: F.L1()("text"), "must be a number"),
        (lambda: F.L1()([]), "at least one number"),
        (lambda: F.L1()([[1, 2], [3]]), "rectangular"),
        (lambda: F.L1(1j), "real"),
        (lambda: F.L1(ONES)(np.ones((3, 1))), "broadcast"),
        (lambda: F.L2(ONES), "one number"),
        (lambda: F.GroupL2(groups=[0, 1])(ONES), "2 labels"),
        (lambda: F.GroupL2(ONES, groups=[0, 1, 1])(ONES), "broadcast"),
        (lambda: F.GroupL2(axis=1)(ONES), "axis"),
        (lambda: F.ElasticNet(1.0, -1.0), "`l2` is negative"),
        (lambda: F.ElasticNet(1.0, np.inf), "`l2` is negative or not finite"),
        (lambda: F.L1(np.nan), "`weight` is negative or NaN"),
        (lambda: F.L2(np.inf), "`weight` is negative or not finite"),
        (lambda: F.Smooth(jnp.sum, inside=[1, 2])(ONES), "`inside` has shape"),
        (lambda: F.SquaredError([1, np.inf]), "infinity"),
        (lambda: F.SquaredError(ONES, np.ones(2)), "`weights` has shape"),
        (lambda: F.SquaredError(ONES)(np.ones((3, 1))), "broadcast"),
        (lambda: F.Huber(delta=ONES)(np.ones((3, 1))), "`delta`"),
        (lambda: F.Logistic([0, 1, 2]), "labels"),
        (lambda: F.Quadratic(-np.eye(3)), "not convex"),
        (lambda: F.Quadratic(WIDE), "square"),
        (lambda: F.LeastSquares(WIDE, ONES), "2 rows"),
        (lambda: F.LeastSquares(WIDE, [1, 2], np.ones((2, 1))), "`weights`"),
        (lambda: F.NuclearNorm()(ONES), "one matrix"),
        (lambda: F.NuclearBall().prox(ONES, 1.0), "one matrix"),
        (lambda: F.WeightedNuclearNorm([1, 2]), "not convex"),
        (lambda: F.KyFanNorm(0), "integer"),
        (lambda: F.PSDCone()(WIDE), "square"),
        (lambda: F.Box(ONES, np.ones(2)), "shape"),
        (lambda: F.Simplex()(1j * ONES), "real values"),
        (lambda: F.AffineSet(np.ones((2, 3)), [1, 2]), "no solution"),
        (lambda: F.AffineSet(WIDE, [1, 2])(np.ones((3, 3))), "takes shape"),
        (lambda: F.HalfSpace(0 * ONES), "not be zero"),
        (lambda: F.Equal([1, np.nan]), "NaN"),
        (lambda: F.Bounded(F.L2(), 0.0), "sum over entries"),
        (lambda: 0 * F.NonNegative(), "not positive"),
        (lambda: F.Shifted(F.L1(), ONES)((ONES, ONES)), "structure"),
        (lambda: F.MoreauEnvelope(F.L1(), 0.0), "not positive"),
        (lambda: F.SeparableSum([F.L1(), F.L2()])(ONES), "has parts"),
        (lambda: F.Smooth(jnp.square)(ONES), "one real number"),
        (lambda: F.Proximable(lambda x, step: x[:1]).prox(ONES, 1.0), "returned shape"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("wrap", [F.Bounded, F.MoreauEnvelope, F.SeparableSum])
def test_a_bare_callable_is_refused(wrap):
    with pytest.raises(TypeError, match="functions.Smooth"):
        wrap(jnp.sum)
