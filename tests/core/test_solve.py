import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxnn
from jaxnn import Status, functions, problems, solvers

rng = np.random.default_rng(0)
A, b = rng.standard_normal((12, 20)), rng.standard_normal(12)


def lasso(mu=0.5, b=b):
    return problems.lasso(A, b, mu)


@pytest.mark.slow
def test_running_out_of_steps_raises_also_under_jit():
    with pytest.raises(jaxnn.SolveError, match="Raise `max_steps`"):
        jaxnn.solve(lasso(), max_steps=3)
    with pytest.raises(Exception, match="Raise `max_steps`"):
        jax.jit(lambda mu: jaxnn.solve(lasso(mu), max_steps=3).x)(0.5).block_until_ready()


@pytest.mark.slow
def test_each_batch_member_has_its_own_status():
    solve = lambda mu, b: jaxnn.solve(lasso(mu, b), max_steps=20, throw=False)
    sols = jax.vmap(solve)(jnp.array([100, 0.01, -1, 1]), jnp.stack([b, b, b, b * np.inf]))
    expected = [Status.CONVERGED, Status.MAX_STEPS, Status.INVALID_INPUT, Status.NON_FINITE]
    assert sols.status.tolist() == expected
    assert sols.converged.tolist() == [True, False, False, False]


def test_new_values_do_not_recompile(caplog):
    jaxnn.solve(lasso(), solvers.FISTA(step_size=1.0), tol=1e-5)
    with jax.log_compiles():
        jaxnn.solve(lasso(0.7, 2 * b), solvers.FISTA(step_size=2.0), tol=1e-7)
    assert "Compiling" not in caplog.text


@pytest.mark.slow
def test_a_solution_warm_starts_another():
    cold = jaxnn.solve(lasso())
    assert jaxnn.solve(lasso(), init=cold).steps < cold.steps / 4
    assert jaxnn.solve(lasso(), init=cold.x.tolist()).steps < cold.steps / 4
    with pytest.raises(ValueError, match="`init` has shape"):
        jaxnn.solve(lasso(), init=np.zeros(3))


def test_history_has_one_entry_a_step():
    sol = jaxnn.solve(lasso(), history=True, max_steps=1000)
    gaps, steps = np.asarray(sol.history.gap), int(sol.steps)
    assert not np.isnan(gaps[:steps]).any()
    assert np.isnan(gaps[steps:]).all()
    assert gaps[steps - 1] == sol.gap


@pytest.mark.slow
def test_progress_is_reported_under_jit(capsys):
    seen = []
    solve = jax.jit(lambda mu: jaxnn.solve(lasso(mu), progress=lambda *now: seen.append(now)))
    steps = int(solve(0.5).steps)
    jax.effects_barrier()
    assert max(seen) == (steps, 20_000)
    jaxnn.solve(lasso(), progress=True)
    assert "steps" in capsys.readouterr().err


def test_x_may_be_a_pytree():
    class Distance(functions.Function):
        target: dict

        def value(self, x):
            return 0.5 * sum(jnp.sum((x[key] - self.target[key]) ** 2) for key in x)

        def prox(self, x, step):
            return {key: (x[key] + step * self.target[key]) / (1 + step) for key in x}

    target = {"a": jnp.array([3.0, -0.5]), "b": jnp.array([[-2.0]])}
    start = jax.tree.map(jnp.zeros_like, target)
    sol = jaxnn.solve(jaxnn.Problem(Distance(target), functions.L1(), start=start), tol=1e-9)
    np.testing.assert_allclose(sol.x["a"], [2, 0], atol=1e-6)
    np.testing.assert_allclose(sol.x["b"], [[-1]], atol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tol": -1}, "`tol`"),
        ({"max_steps": 0}, "`max_steps`"),
        ({"solver": solvers.ADMM}, "instance"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        jaxnn.solve(lasso(), **options)


@pytest.mark.slow
def test_import_has_no_side_effects():
    code = """
import os, sys, jax
before = dict(os.environ), dict(jax.config.values)
import jaxnn
assert before[0] == dict(os.environ)
assert all(jax.config.values[key] == value for key, value in before[1].items())
assert not {"pandas", "matplotlib", "scipy.signal"} & set(sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.slow
def test_the_quick_compiler_options_apply_only_outside_jit(monkeypatch):
    expected = jaxnn.solve(lasso()).x
    monkeypatch.delenv("XLA_FLAGS")
    problem = lasso()
    np.testing.assert_allclose(jaxnn.solve(problem).x, expected, atol=1e-6)
    np.testing.assert_allclose(jax.jit(lambda: jaxnn.solve(problem).x)(), expected, atol=1e-6)
