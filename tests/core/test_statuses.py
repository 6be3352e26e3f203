"""CONVERGED is true, and every other ending says why."""

import os
import re
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from sklearn.datasets import make_regression
from sklearn.linear_model import Lasso

import jaxnn
from jaxnn import Problem, Status, problems, solvers
from jaxnn import functions as fn
from tests.marks import sampled

rng = np.random.default_rng(0)
WIDE, PLANTED = rng.standard_normal((60, 150)), np.r_[1, -2, 1.5, 3, -1, 2, np.zeros(144)]
TALL, B = rng.standard_normal((30, 12)), rng.standard_normal(30)
single = np.float32


def test_released_statuses_keep_their_numbers_and_each_has_a_message():
    assert [status.name for status in Status][:4] == [
        "CONVERGED", "MAX_STEPS", "NON_FINITE", "INVALID_INPUT",
    ]  # fmt: skip
    assert list(Status) == list(range(len({status.message for status in Status})))


@pytest.mark.parametrize("solver", [None, solvers.FISTA()])
def test_an_easy_problem_is_certified_in_float32(solver):
    A, b = make_regression(100, 20, noise=1.0, random_state=0)
    right = Lasso(0.01, fit_intercept=False, tol=1e-12).fit(A, b).coef_
    x = jaxnn.solve(problems.lasso(single(A), single(b), 1.0), solver).x
    assert np.linalg.norm(x - right) < 1e-5 * np.linalg.norm(right)


@pytest.mark.slow
def test_a_tiny_mu_finds_the_sparse_vector_or_blames_the_precision():
    x = jaxnn.solve(problems.lasso(WIDE, WIDE @ PLANTED, 1e-6)).x
    np.testing.assert_allclose(x, PLANTED, atol=1e-6)
    sol = jaxnn.solve(problems.lasso(single(WIDE), single(WIDE @ PLANTED), 1e-5), throw=False)
    assert not sol.converged or np.allclose(sol.x, PLANTED, atol=1e-3)


@pytest.mark.slow
def test_what_rounding_hides_is_reported_early_with_a_remedy():
    A, free = single(np.c_[TALL, np.ones(30)]), np.r_[np.ones(12), 0]
    solve = lambda b, mu, **options: jaxnn.solve(problems.lasso(A, single(b), mu * free), **options)
    for sol in (solve(B + 1e6, 1.0, throw=False), solve(1e-20 * B, 1e-20, throw=False)):
        assert sol.status == Status.PRECISION_LIMIT
        assert sol.gap > 1e-4
        assert sol.steps < 1000
    with pytest.raises(jaxnn.SolveError, match="rounding.*float64"):
        solve(B, 1.0, tol=1e-9)


LOW = rng.standard_normal((30, 2)) @ rng.standard_normal((2, 30))
WILD = {
    "robust PCA": (lambda Y: problems.robust_pca(Y), lambda x: x[0]),
    "denoising": (lambda Y: problems.tv_denoise(Y, 0.5), lambda x: x.at[3, 4].set(0)),
    "least deviations": (
        lambda Y: problems.norm_approximation(TALL.astype(Y.dtype), Y[:, 4], 0.1, fn.L1()),
        lambda x: x,
    ),
    "Huber": (
        lambda Y: Problem(fn.L1(0.1), fn.Huber(Y[:, 4], 0.5), TALL.astype(Y.dtype)),
        lambda x: x,
    ),
    "stable PCP": (lambda Y: problems.stable_pcp(Y, weight=10.0), lambda x: x[0]),
}


@pytest.mark.parametrize("dtype", [np.float64, pytest.param(single, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", sampled(WILD))
def test_a_wild_entry_does_not_hide_the_rest(name, dtype):
    make, rest = WILD[name]
    solve = jax.jit(lambda Y: rest(jaxnn.solve(make(Y)).x))
    # In denoising the wild value is part of x, whose rounding then reaches its neighbours.
    sizes = (30, 1e6 if (name, dtype) == ("denoising", single) else 1e9)
    mild, wild = (solve(jnp.asarray(LOW, dtype).at[3, 4].set(size)) for size in sizes)
    assert np.linalg.norm(wild - mild) < 2e-2 * np.linalg.norm(mild)
    if name == "robust PCA":
        assert np.linalg.norm(wild - LOW) < 1e-3 * np.linalg.norm(LOW)


HOPELESS = {
    "equations": (lambda: problems.basis_pursuit(TALL, B), Status.INFEASIBLE),
    "sets": (
        lambda: problems.project_onto(B, [fn.L2Ball(1.0), fn.Box(1.0, 2.0)]),
        Status.INFEASIBLE,
    ),
    "noise": (lambda: problems.basis_pursuit(single(TALL), single(B), noise=1), Status.INFEASIBLE),
    "slope": (lambda: Problem(fn.Tilted(fn.Zero(), B), fn.L1(0.5)), Status.UNBOUNDED),
    "box": (lambda: Problem(fn.Box(0, 0.01), fn.Equal(B[:12]), TALL.T), Status.INFEASIBLE),
    "cone": (
        lambda: Problem(fn.Tilted(fn.NonNegative(), -np.ones(30)), fn.Equal(B[:3]), TALL.T[:3]),
        Status.UNBOUNDED,
    ),
    "callable": (
        lambda: Problem(fn.L1(0.5), fn.Smooth(lambda x: x @ B), start=np.zeros(30)),
        Status.UNBOUNDED,
    ),
}


@pytest.mark.parametrize("name", sampled(HOPELESS))
def test_a_problem_without_a_solution_is_recognised_early(name):
    make, status = HOPELESS[name]
    sol = jaxnn.solve(make(), throw=False)
    assert sol.status == status
    assert sol.steps < 1000


def test_any_solver_recognises_it_for_each_member_of_a_batch():
    solve = lambda b: jaxnn.solve(problems.basis_pursuit(TALL, b), solvers.Tseng(), throw=False)
    sols = jax.vmap(solve)(np.stack([B, TALL[:, 0]]))
    assert sols.status.tolist() == [Status.INFEASIBLE, Status.CONVERGED]


def test_a_start_near_the_edge_of_a_domain_does_not_loosen_the_check():
    counts = np.array([0.01, 2, 5])
    loss = fn.Smooth(lambda x: (x - counts * jnp.log(x)).sum())
    x = jaxnn.solve(Problem(loss, fn.L1(0.5), start=np.full(3, 1e-6))).x
    np.testing.assert_allclose(x, counts / 1.5, rtol=1e-3)


@pytest.mark.slow
def test_an_intercept_that_fits_exactly_counts_as_converged():
    table = np.column_stack([np.ones(40), np.random.default_rng(0).standard_normal((40, 7))])
    sol = jaxnn.solve(problems.lasso(table, np.full(40, 7.3), np.r_[0, np.ones(7)]))
    np.testing.assert_allclose(sol.x, np.r_[7.3, np.zeros(7)], atol=1e-13)


@pytest.mark.slow
def test_an_offset_does_not_stall_the_filling_of_gaps():
    noise, chance = np.random.default_rng(0).standard_normal((2, 60))
    signal = np.where(chance > 0.7, np.nan, np.repeat([0, 2, 1, 4], 15) + 0.3 * noise)
    solve = jax.jit(lambda signal: jaxnn.solve(problems.tv_denoise(signal, 0.03)))
    plain, raised = solve(signal), solve(signal + 1e5)
    np.testing.assert_allclose(raised.objective, plain.objective, rtol=2e-6)
    assert raised.steps < 2 * plain.steps


def test_a_huge_max_steps_is_no_limit():
    problem = problems.lasso(np.eye(3), np.ones(3), 0.1)
    np.testing.assert_allclose(jaxnn.solve(problem, max_steps=10**10).x, 0.9)
    with pytest.raises(ValueError, match="`max_steps`"):
        jaxnn.solve(problem, max_steps=10**10, history=True)


@pytest.mark.slow
def test_failures_are_nan_where_equinox_is_told_not_to_raise():
    code = """
import jax, numpy as np, jaxnn
rng = np.random.default_rng(0)
A, b = rng.standard_normal((10, 20)), rng.standard_normal(10)
solve = lambda mu, **options: jaxnn.solve(jaxnn.problems.lasso(A, b, mu), **options)
failed = jax.jit(lambda mu: solve(mu, max_steps=2))(0.1)
assert np.isnan(failed.x).all() and failed.status == 1 and failed.steps == 2
assert np.isnan(jax.grad(lambda mu: solve(mu, adjoint=jaxnn.Implicit(max_steps=1)).x.sum())(0.1))
"""
    subprocess.run(
        [sys.executable, "-c", code], check=True, env=os.environ | {"EQX_ON_ERROR": "nan"}
    )


@pytest.mark.slow
def test_every_product_asks_for_full_precision():
    def problem(A, mu):
        return Problem(
            fn.L1(mu), fn.Smooth(lambda x: jnp.sum((A @ x - 1) ** 2)), start=np.zeros(12)
        )

    calls = [
        lambda A: jaxnn.path(lambda mu: problem(A, mu), [0.1, 0.2], throw=False).x,
        jax.grad(lambda A: jaxnn.solve(problem(A, 0.1), throw=False).x.sum()),
        jax.grad(lambda A: jaxnn.solve(problem(A, 0.1), throw=False).objective),
        jax.grad(
            lambda A: jaxnn.fixed_point(lambda x: jnp.cos(A.T @ A @ x), B[:12], throw=False).x[0]
        ),
    ]
    for call in calls:
        text = jax.export.export(jax.jit(call), platforms=["cuda"])(TALL).mlir_module()
        products = re.findall(r"stablehlo\.dot_general.*", text)
        assert products
        assert all("HIGHEST" in line for line in products)
