import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxnn
from benchmarks.records import random_record
from jaxnn import operators, problems
from jaxnn.core.adjoints import multipliers, preconditioners

U, Y = random_record(120, order=4, outputs=2, inputs=1)
FITTED = Y.copy()
FITTED[2::5] = np.nan


@pytest.mark.parametrize(("shape", "rows"), [((13,), 4), ((11, 3), 3), ((9, 2), 8), ((5, 2), 1)])
def test_a_hankel_sandwich_is_the_matrix_of_its_map(shape, rows):
    H, rng = operators.Hankel(shape, rows), np.random.default_rng(0)
    left, right = (np.cov(rng.standard_normal((side, 30))) for side in H(np.zeros(shape)).shape)
    left, right = np.atleast_2d(left, right)
    exact = jax.jacfwd(lambda x: H.adjoint(left @ H(x) @ right))(jnp.zeros(shape))
    found = H._sandwich()(left, right)
    np.testing.assert_allclose(found, exact.reshape(found.shape), atol=1e-11)


def held_out_error(mu, rows=10, tol=1e-10, **options):
    x = jaxnn.solve(problems.system_id(U, FITTED, mu, rows=rows), tol=tol, **options).x
    return 0.5 * jnp.sum((x[2::5] - Y[2::5]) ** 2)


def difference(mu, rows=10):
    """Solved as far as rounding allows, since x errs by the root of the gap."""
    above, below = (held_out_error(f * mu, rows, tol=1e-12, throw=False) for f in (1.01, 0.99))
    return (above - below) / (0.02 * mu)


@pytest.mark.slow
@pytest.mark.parametrize("rows", [10, 45], ids=["wide", "tall"])
def test_a_tight_gradient_takes_few_steps(rows):
    adjoint = jaxnn.Implicit(tol=1e-6, max_steps=300)
    for mu in (0.1, 1.0):
        slope = jax.grad(held_out_error)(mu, rows, adjoint=adjoint)
        np.testing.assert_allclose(slope, difference(mu, rows), rtol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cost", "rough"), [(None, 0.0), (100, 0.0), (100, 1.0)], ids=["never", "late", "at once"]
)
def test_the_gradient_does_not_depend_on_when_the_factor_comes(monkeypatch, cost, rough):
    monkeypatch.setattr(multipliers, "_ROUGH", rough)
    monkeypatch.setattr(preconditioners, "spectral_cost", lambda problem: cost)
    jax.clear_caches()
    mus = np.array([0.1, 1.0])
    slopes = jax.jit(jax.vmap(jax.grad(held_out_error)))(mus)
    jax.clear_caches()
    np.testing.assert_allclose(slopes, [difference(mu) for mu in mus], rtol=2e-3)


@pytest.mark.slow
def test_without_a_penalty_the_solution_follows_the_data():
    solution = lambda y: jaxnn.solve(problems.system_id(U, y, 0.0, rows=10)).x
    np.testing.assert_allclose(jax.jvp(solution, (Y,), (Y[::-1],))[1], Y[::-1], atol=1e-3)
