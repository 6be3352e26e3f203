import jax
import numpy as np
import pytest

import jaxnn
from benchmarks.records import random_record, with_gaps
from jaxnn import problems, solvers
from jaxnn._support import checks
from jaxnn.core.stacking import stacked

rng = np.random.default_rng(0)
A, b = rng.standard_normal((12, 20)), rng.standard_normal(12)
U, Y = random_record(40, order=2, outputs=2, inputs=1)
MUS = np.array([0.3, 1.0, 0.1, 0.5])


def lasso(mu):
    return problems.lasso(A, b, mu)


def system_id(mu):
    return problems.system_id(U, Y, mu, rows=4)


@pytest.mark.slow
@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize("make", [lasso, system_id])
def test_equals_separate_solves_in_the_order_given(make, batched):
    sols = jaxnn.path(make, MUS, batched=batched, tol=1e-10)
    for x, mu in zip(sols.x, MUS, strict=True):
        np.testing.assert_allclose(x, jaxnn.solve(make(mu), tol=1e-10).x, atol=1e-4)


@pytest.mark.slow
def test_warm_starts_save_steps():
    mus = np.geomspace(1, 0.1, 40)
    warm, cold = (jaxnn.path(system_id, mus, batched=batched) for batched in (False, True))
    assert warm.steps.sum() < cold.steps.sum()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("inputs", "gaps", "mus"),
    [
        (lambda u: u, 0.0, np.geomspace(0.3, 10, 8)),
        (lambda u: u, 0.5, np.geomspace(0.3, 10, 8)),
        (lambda u: u[:, [0, 0]], 0.0, np.geomspace(0.3, 10, 8)),
        (lambda u: u, 0.0, np.r_[0, np.geomspace(1e-6, 1e6, 7)]),
    ],
    ids=["whole", "gaps", "repeated input", "extreme"],
)
def test_a_hankel_grid_matches_plain_admm_in_fewer_steps(inputs, gaps, mus):
    u, y = random_record(120, order=4, outputs=2, inputs=2)
    make = lambda mu: problems.system_id(inputs(u), with_gaps(y, gaps), mu, rows=10)
    plain, default = (jaxnn.path(make, mus, solver, tol=1e-7) for solver in (solvers.ADMM(), None))
    np.testing.assert_allclose(default.objective, plain.objective, rtol=2e-7, atol=1e-12)
    assert default.steps.sum() < 0.8 * plain.steps.sum()


@pytest.mark.slow
def test_a_hankel_grid_may_sweep_the_weights():
    make = lambda weight: problems.system_id(U, Y, 0.1, rows=4, weights=weight)
    weights = np.array([1.0, 0.01, 100.0])
    expected = [jaxnn.solve(make(weight)).objective for weight in weights]
    np.testing.assert_allclose(jaxnn.path(make, weights).objective, expected, rtol=2e-6)


@pytest.mark.slow
def test_a_hankel_grid_has_the_gradient_of_finite_differences():
    def loss(u, y):
        make = lambda mu: problems.system_id(u, y, mu, rows=4)
        return (jaxnn.path(make, MUS / 10, tol=1e-12).x ** 3).sum()

    du, dy = 1e-4 * np.random.default_rng(1).standard_normal((2, *Y.shape))
    du = du[:, :1]
    gradient = jax.grad(loss, (0, 1))(U, Y)
    change = float(loss(U + du, Y + dy) - loss(U - du, Y - dy)) / 2
    assert np.vdot(gradient[0], du) + np.vdot(gradient[1], dy) == pytest.approx(change, rel=1e-3)


def test_a_hankel_grid_lowers_for_accelerators():
    sweep = jax.jit(lambda mus: jaxnn.path(system_id, mus, batched=True, throw=False).x)
    assert jax.export.export(sweep, platforms=["cuda", "tpu"])(MUS).out_avals[0].shape[0] == 4


def test_compiles_once_for_new_grids_and_closures(caplog):
    jaxnn.path(lambda mu: problems.lasso(A, b, mu), MUS)
    with jax.log_compiles():
        jaxnn.path(lambda mu: problems.lasso(A, 2 * b, mu), 2 * MUS)
    assert "Compiling" not in caplog.text


def test_failure_names_its_place_and_progress_counts_values():
    seen = []
    with pytest.raises(jaxnn.SolveError, match="index 1"):
        jaxnn.path(lasso, [100, 0.01], max_steps=5, progress=lambda *now: seen.append(now))
    assert sorted(seen) == [(1, 2), (2, 2)]


@pytest.mark.parametrize(
    ("mus", "message"), [([], "non-empty"), ([1, -1], "`mu` is negative"), ([np.nan], "`mus`")]
)
def test_bad_grids_are_named(mus, message):
    with pytest.raises(ValueError, match=message):
        jaxnn.path(lasso, mus)


def test_a_known_grid_spoils_only_a_weight_that_breaks_its_own_condition():
    def make(mu):
        return checks.non_negative(mu, "mu"), checks.positive(mu, "mu"), checks.positive(mu - 1, "")

    found, shared = stacked(lambda mu: (make(mu), A), jax.numpy.array([0.0, 2.0]))
    np.testing.assert_array_equal(found[0], [[0, 2], [np.nan, 2], [np.nan, 1]])
    assert found[1] is None
    assert shared[1] is A


def test_the_duals_of_a_gram_search_follow_the_order_of_the_grid():
    sols = jaxnn.path(lasso, MUS)
    np.testing.assert_allclose(sols.dual, sols.x @ A.T - b, atol=1e-10)
