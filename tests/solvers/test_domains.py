"""Losses that are finite on only a part of the space."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxnn
from jaxnn import functions, solvers

COUNTS = np.array([0.01, 2, 5])


def poisson(counts, **options):
    return functions.Smooth(lambda x: jnp.sum(x - counts * jnp.log(x)), **options)


def poisson_prox(counts, x, step):
    """The positive root of z² + (step − x) z = step counts, without cancellation."""
    root = np.sqrt((x - step) ** 2 + 4 * step * counts)
    return np.where(x > step, (x - step + root) / 2, 2 * step * counts / (root + abs(step - x)))


@pytest.mark.parametrize(
    "solver",
    [
        None,
        solvers.NesterovSecond(),
        solvers.ProximalNewton(),
        *(
            pytest.param(solver, marks=pytest.mark.slow)
            for solver in (
                solvers.ProximalGradient(),
                solvers.FISTA(momentum=0.9, restart=False),
                solvers.ProximalNewton(hessian="lbfgs"),
                solvers.Tseng(),
                solvers.ADMM(),
            )
        ),
    ],
)
def test_a_solver_stays_in_the_domain(solver):
    loss = poisson(COUNTS)
    for start in (1.0, 30.0):
        problem = jaxnn.Problem(loss, functions.L1(0.5), start=np.full(3, start))
        assert_allclose(jaxnn.solve(problem, solver, tol=1e-9).x, COUNTS / 1.5, rtol=1e-3)


@pytest.mark.parametrize(("dtype", "error"), [(np.float64, 1e-9), (np.float32, 1e-4)])
def test_the_prox_of_points_outside_and_at_the_edge(dtype, error):
    rng = np.random.default_rng(0)
    counts = rng.uniform(0.01, 5, 200).astype(dtype)
    prox = jax.jit(poisson(counts).prox)
    settled = 10 + 1 - counts / 10
    for x in (3 * rng.standard_normal(200), np.zeros(200), -counts, np.r_[1e-12, settled[1:]]):
        for step in (0.01, 1.0, 100.0):
            expected = poisson_prox(counts.astype(float), x, step)
            assert_allclose(prox(x.astype(dtype), step), expected, rtol=error, atol=error)


def test_a_domain_that_cannot_be_guessed_needs_a_point_inside():
    barrier = lambda x: -jnp.sum(jnp.log(x - 7))
    assert np.isnan(functions.Smooth(barrier).prox([0.0], 8.0))
    prox = lambda x: functions.Smooth(barrier, inside=[20.0]).prox(x, 8.0)[0]
    point, slope = jax.jit(jax.value_and_grad(prox))(jnp.zeros(1))
    assert_allclose([point, slope[0]], [8, 1 / 9])
