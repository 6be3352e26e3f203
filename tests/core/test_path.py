import jax
import numpy as np
import pytest

import jaxnn
from benchmarks.records import random_record
from jaxnn import problems

rng = np.random.default_rng(0)
A, b = rng.standard_normal((12, 20)), rng.standard_normal(12)
U, Y = random_record(40, order=2, outputs=2, inputs=1)
MUS = np.array([0.3, 1.0, 0.1, 0.5])


def lasso(mu):
    return problems.lasso(A, b, mu)


def system_id(mu):
    return problems.system_id(U, Y, mu, rows=4)


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize("make", [lasso, system_id])
def test_equals_separate_solves_in_the_order_given(make, batched):
    sols = jaxnn.path(make, MUS, batched=batched, tol=1e-10)
    for x, mu in zip(sols.x, MUS, strict=True):
        np.testing.assert_allclose(x, jaxnn.solve(make(mu), tol=1e-10).x, atol=1e-4)


def test_warm_starts_save_steps():
    mus = np.geomspace(1, 0.1, 40)
    warm, cold = (jaxnn.path(system_id, mus, batched=batched) for batched in (False, True))
    assert warm.steps.sum() < cold.steps.sum()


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
