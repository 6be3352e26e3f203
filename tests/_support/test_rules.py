import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxnn import functions
from jaxnn._support import rules
from jaxnn.linalg import spectral

MATRIX, DIRECTION = np.random.default_rng(0).standard_normal((2, 3, 5))


@rules.custom_jvp
def exponential(x):
    return jnp.exp(jax.lax.stop_gradient(x))


exponential.defjvp(lambda at, change: (exponential(*at), exponential(*at) * change[0]))


def cube_root(t):
    cubic = jax.tree_util.Partial(lambda t, x: x**3 - t, t)
    return rules.root(cubic, jnp.cbrt(jax.lax.stop_gradient(t)), lambda line, b: b / line(1.0))


CALLS = {
    "rule": exponential,
    "formula": lambda t: rules.with_derivative_of(jnp.sin(jax.lax.stop_gradient(t)), jnp.sin(t)),
    "root": cube_root,
    "spectral norm": lambda t: spectral.spectral_norm(MATRIX + t * DIRECTION),
    "nuclear norm": lambda t: spectral.nuclear_norm(MATRIX + t * DIRECTION),
    "clip": lambda t: jnp.sum(spectral.clip(MATRIX + t * DIRECTION, 1 + t) ** 3),
    "own loss": lambda t: functions.Smooth(lambda x: t * jnp.cosh(x)).prox(jnp.asarray(2.0), 1.0),
}


def chained(call):
    return lambda t: jax.lax.scan(lambda x, _: (0.5 + 0.1 * call(x), None), t, length=2)[0]


@pytest.mark.parametrize("name", CALLS)
def test_a_second_derivative_lasts_through_a_scan(name):
    function, h = chained(CALLS[name]), 1e-3
    values = jax.jit(jax.vmap(function))(0.7 + h * np.array([-1, 0, 1]))
    found = jax.jit(jax.hessian(function))(0.7)
    np.testing.assert_allclose(found, np.diff(values, 2)[0] / h**2, rtol=1e-4)


def test_the_rule_lasts_for_a_batch_and_to_third_order():
    batched = chained(jax.vmap(exponential))
    third = lambda call: jax.grad(jax.grad(jax.grad(lambda t: call(t * np.array([1, 2])).sum())))
    np.testing.assert_allclose(third(batched)(0.7), third(chained(jnp.exp))(0.7), rtol=1e-10)


def test_a_rule_that_the_first_derivative_does_not_use_lasts_too():
    def loss(scale, t):
        step = lambda carry, _: ((carry[0] * CALLS["formula"](carry[1]), carry[1] + 1), None)
        return jax.lax.scan(step, (scale, t), length=1)[0][0]

    np.testing.assert_allclose(jax.grad(jax.grad(loss), 1)(2.0, 0.7), np.cos(0.7))
