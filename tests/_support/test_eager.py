import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxnn
from jaxnn import problems
from jaxnn._support import eager
from jaxnn._support.compiling import is_outside_jit

X, W = jnp.array([0.3, -1.2, 2.0]), jnp.array([1.0 + 2j, 0.5, -1j])


def formula(given):
    x, w, power = given
    return jnp.sin(x) * w, jnp.sum(x**power)


def plain(x, w=W):
    wave, total = formula((x, w, 3))
    return jnp.sum(jnp.abs(wave + 1) ** 2) + total


def attached(x, w=W):
    known = formula((jax.lax.stop_gradient(x), jax.lax.stop_gradient(w), 3))
    wave, total = eager.differentiated_as(known, formula, (x, w, 3))
    return jnp.sum(jnp.abs(wave + 1) ** 2) + total


TRANSFORMATIONS = {
    "grad": lambda f: jax.grad(f)(X),
    "complex": lambda f: jax.grad(f, 1)(X, W),
    "jacfwd": lambda f: jax.jacfwd(f)(X),
    "hessian": lambda f: jax.hessian(f)(X),
    "reverse twice": lambda f: jax.grad(lambda x: jax.grad(f)(x)[1])(X),
    "jitted pullback": lambda f: jax.jit(jax.vjp(f, X)[1])(2.0)[0],
    "transposed pullback": lambda f: jax.linear_transpose(jax.vjp(f, X)[1], 1.0)((X,))[0],
}


@pytest.mark.parametrize("name", TRANSFORMATIONS)
def test_the_derivative_is_the_formulas(name):
    np.testing.assert_allclose(TRANSFORMATIONS[name](attached), TRANSFORMATIONS[name](plain))


def test_values_are_known_only_under_bare_derivatives():
    seen = []

    def look(x):
        seen.append((is_outside_jit(), eager.values_of(x)))
        return x

    jax.grad(look)(2.0)
    jax.vmap(jax.grad(look))(X)
    jax.jit(lambda: jax.grad(look)(2.0))()
    jax.grad(jax.checkpoint(look))(2.0)
    assert seen == [(True, 2.0), (True, None), (False, None), (False, None)]


@pytest.mark.slow
def test_a_bare_gradient_matches_a_compiled_one_and_compiles_once(caplog):
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((30, 8)) * np.geomspace(1, 1e3, 8), 50 + rng.standard_normal(30)

    def loss(mu, b):
        solution = jaxnn.solve(problems.sparse_regression(A, b, mu, intercept=True))
        return jnp.sum(solution.x**2) + solution.objective + solution.dual[0]

    gradient = jax.value_and_grad(loss, (0, 1))
    bare, compiled = gradient(2.0, b), jax.jit(gradient)(2.0, b)
    jax.tree.map(lambda p, q: np.testing.assert_allclose(p, q, rtol=1e-6), bare, compiled)
    with jax.log_compiles():
        gradient(3.0, b + 1)
    assert "Compiling" not in caplog.text
