"""Every recipe under transformations, against finite differences.

Each recipe has its gradient checked, and two further transformations, in turn. The lasso has all.
The default run takes the lasso through two; `-m slow` has the rest.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxnn
from benchmarks.recipes import instances
from jaxnn._support import tree

INSTANCES = instances()
TOL = 1e-12
POINTS = np.array([[0.0, 0.0], [0.002, 0.003]])


def problem_at(name, t):
    """t[0] moves the data along a fixed direction, and t[1] moves μ."""
    make, data, mu, _ = INSTANCES[name]
    return make(data + t[0] * np.random.default_rng(0).standard_normal(data.shape), mu * (1 + t[1]))


def summary(sol):
    return tree.dot(tree.probe(sol.x), sol.x) + 0.1 * tree.squared_norm(sol.x) + sol.objective


def loss(name):
    return lambda t: summary(jaxnn.solve(problem_at(name, t), tol=TOL))


def differences(function, point, h=5e-5):
    """Central, of fourth order."""
    along = lambda e: (
        8 * (function(point + e) - function(point - e))
        - (function(point + 2 * e) - function(point - 2 * e))
    )
    return np.array([along(h * unit) / (12 * h) for unit in np.eye(2)])


@functools.lru_cache(maxsize=1)
def compiled(name):
    def with_solution(t, init, tol):
        sol = jaxnn.solve(problem_at(name, t), init=init, tol=tol, max_steps=400, throw=False)
        return summary(sol), sol

    shapes = jax.eval_shape(with_solution, POINTS[0], None, TOL)[1]
    return jax.jit(jax.value_and_grad(with_solution, has_aux=True)), tree.zeros_like(shapes)


def polished(name, t):
    """Value and gradient from a run far past TOL, since a gap of TOL leaves x uncertain by √TOL."""
    run, sol = compiled(name)
    for tol in (0.0, 0.0, TOL):
        (value, sol), gradient = run(t, sol, tol)
    assert sol.converged
    return value, gradient


def gradients(name, points):
    return np.array([differences(lambda t: polished(name, t)[0], point) for point in points])


def vjp(name):
    return polished(name, POINTS[0])[1], gradients(name, POINTS[:1])[0]


def jvp(name):
    direction = np.array([1.0, 0.5])
    slope = jax.jit(lambda t: jax.jvp(loss(name), (t,), (direction,))[1])(POINTS[0])
    return slope, gradients(name, POINTS[:1])[0] @ direction


def hessian(name):
    expected = differences(lambda t: polished(name, t)[1], POINTS[0], h=2e-4)
    return jax.jit(jax.hessian(loss(name)))(POINTS[0]), expected


def vmap_of_grad(name):
    return jax.jit(jax.vmap(jax.grad(loss(name))))(POINTS), gradients(name, POINTS)


def grad_of_vmap(name):
    total = lambda points: jax.vmap(loss(name))(points).sum()
    return jax.jit(jax.grad(total))(POINTS), gradients(name, POINTS)


def grad_of_path(name):
    def total(shift, grid):
        sols = jaxnn.path(lambda t: problem_at(name, (shift, t)), grid, tol=TOL)
        return jax.vmap(summary)(sols).sum()

    expected = gradients(name, POINTS * [0, 1])
    by_shift, by_grid = jax.jit(jax.grad(total, (0, 1)))(0.0, POINTS[:, 1])
    return jnp.append(by_grid, by_shift), np.append(expected[:, 1], expected[:, 0].sum())


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lasso", "hankel_denoise", "fixed point"])
def test_a_second_derivative_through_a_scan_is_that_of_one_solve(name):
    def single(t):
        if name == "fixed point":
            return jaxnn.fixed_point(lambda x: 0.5 * jnp.cos(x + t), 0.0, tol=TOL).x
        return loss(name)((0.0, t))

    mapped, at = lambda t: jax.lax.map(single, t * np.array([1, 2]))[0], POINTS[0, 1]
    found, expected = (jax.jit(jax.hessian(own))(at) for own in (mapped, single))
    np.testing.assert_allclose(found, expected, rtol=1e-5)


OTHERS = [jvp, hessian, vmap_of_grad, grad_of_vmap, grad_of_path]
QUICK = {("lasso", vjp), ("lasso", vmap_of_grad)}


@pytest.mark.parametrize(
    ("name", "transformation"),
    [
        pytest.param(name, way, marks=() if (name, way) in QUICK else pytest.mark.slow)
        for number, name in enumerate(INSTANCES)
        for way in (vjp, *(OTHERS if name == "lasso" else np.roll(OTHERS, 2 * number)[:2]))
    ],
)
def test_matches_finite_differences(name, transformation):
    found, expected = transformation(name)
    assert np.linalg.norm(found - expected) <= 1e-5 * np.linalg.norm(expected)
