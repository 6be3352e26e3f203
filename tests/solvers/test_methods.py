"""What is particular to one method, and how methods fail."""

import cvxpy as cp
import jax.numpy as jnp
import numpy as np
import pytest

import jaxnn
from benchmarks import baseline
from jaxnn import Problem, Status, problems, solvers
from jaxnn import functions as fn
from jaxnn.solvers._steps import x_update
from tests.oracles import optimum, squares

rng = np.random.default_rng(2)
A, b = rng.standard_normal((5, 8)), rng.standard_normal(5)


@pytest.mark.slow
@pytest.mark.parametrize("mu", [0.1, 1.0, 10.0])
@pytest.mark.parametrize("method", baseline.METHODS)
def test_published_parameters_take_the_published_steps(record, method, mu):
    (u, y), rows = record("hair_dryer", 251), 42
    beta = np.linalg.norm(y, 2) / (16 * mu * (rows - 1))
    solver = {
        "dual_agp": solvers.FISTA(dual=True, backtracking=False, restart=False),
        "dual_admm": solvers.ProximalADMM(beta, adapt=False, dual=True),
    }[method]
    problem = problems.system_id(u, y, mu, rows=rows)
    sol = jaxnn.solve(problem, solver, init=0 * y, tol=1e-4, max_steps=2000)
    assert int(sol.steps) == pytest.approx(baseline.solve(u, y, mu, rows, method)[1], rel=0.15)


def test_two_blocks_in_turn():
    problem = problems.two_block(fn.L1(), fn.SquaredError(), A, np.tri(5), b)
    x, z = cp.Variable(8), cp.Variable(5)
    expected = optimum(cp.norm1(x) + squares(z), A @ x + cp.cumsum(z) == b)
    assert float(jaxnn.solve(problem, solvers.ProximalADMM()).objective) == pytest.approx(
        expected, 2e-6
    )


def test_dual_ascent_finds_the_least_norm_solution():
    problem = Problem(fn.SquaredError(), fn.Equal(b), A)
    sol = jaxnn.solve(problem, solvers.ProximalGradient(dual=True), tol=1e-9)
    np.testing.assert_allclose(sol.x, np.linalg.pinv(A) @ b, atol=1e-7)


def test_polyak_steps_reach_a_sharp_minimum():
    planted = rng.standard_normal(5)
    problem = Problem(fn.Zero(), fn.Shifted(fn.L1(), A.T @ planted), A.T)
    sol = jaxnn.solve(problem, solvers.Subgradient(optimum=0.0), max_steps=5000, throw=False)
    np.testing.assert_allclose(sol.x, planted, atol=1e-8)


@pytest.mark.slow
def test_conjugate_gradients_agree_with_the_factorisation(monkeypatch):
    problem = problems.norm_approximation(A.T, np.arange(8), 0.5, fn.L1())
    factorised = jaxnn.solve(problem, tol=1e-9)
    monkeypatch.setattr(x_update, "MAX_DENSE_SIZE", 0)
    iterated = jaxnn.solve(problem, tol=1e-9, max_steps=5000)  # a new limit, to compile again
    np.testing.assert_allclose(iterated.x, factorised.x, atol=1e-6)


def test_a_users_own_solver_function_and_operator():
    class GradientSteps(solvers.Solver):
        def init(self, problem, x, dual):
            return x

        def step(self, problem, x):
            return problem.f.prox(x - 0.03 * problem.A.adjoint(problem.g.grad(problem.A(x))), 0.03)

        def result(self, problem, x):
            return x, problem.g.grad(problem.A(x))

    soft = lambda x, step: jnp.sign(x) * jnp.maximum(jnp.abs(x) - 0.3 * step, 0)
    f = fn.Proximable(soft, lambda x: 0.3 * jnp.abs(x).sum())
    g = fn.Smooth(lambda z: 0.5 * jnp.sum((z - b) ** 2))
    own = Problem(f, g, lambda x: A @ x, start=np.zeros(8))
    expected = jaxnn.solve(problems.lasso(A, b, 0.3), tol=1e-10).x
    for solver in (None, GradientSteps(), solvers.ADMM()):
        np.testing.assert_allclose(jaxnn.solve(own, solver, tol=1e-9).x, expected, atol=1e-6)


CONFLICTS = {
    "equations": problems.basis_pursuit(np.ones((2, 3)), [1, 2]),
    "sets": problems.project_onto([0.0, 0.0], [fn.L2Ball(1), fn.Box(2, 3)]),
    "bounds": Problem(fn.NonNegative(), fn.Equal([-1.0]), np.ones((1, 3))),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CONFLICTS)
@pytest.mark.parametrize("solver", [None, solvers.ChambollePock(), solvers.AugmentedLagrangian()])
def test_infeasible_constraints_never_converge(name, solver):
    assert not jaxnn.solve(CONFLICTS[name], solver, throw=False).converged


@pytest.mark.slow
@pytest.mark.parametrize(
    "solver",
    [
        solvers.ProximalGradient(backtracking=False, step_size=5.0),
        solvers.FISTA(backtracking=False, step_size=5.0),
        solvers.HeavyBall(step_size=5.0),
        solvers.ChambollePock(5.0, 5.0),
    ],
)
def test_a_step_that_is_too_large_fails(solver):
    assert jaxnn.solve(problems.lasso(A, b, 0.3), solver, throw=False).status == Status.NON_FINITE


@pytest.mark.parametrize(
    ("f", "g", "A"),
    [
        (fn.L1(), fn.Smooth(lambda z: jnp.sum(jnp.sqrt(z - 1))), None),
        (fn.Proximable(lambda x, step: x * jnp.nan), fn.SquaredError(b), None),
        (fn.L1(), fn.SquaredError(b), lambda x: x * jnp.nan),
    ],
)
def test_nan_from_a_callable_fails(f, g, A):
    assert not jaxnn.solve(Problem(f, g, A, start=0 * b), throw=False).converged


def test_an_unbounded_problem_fails():
    assert not jaxnn.solve(Problem(fn.Tilted(fn.L1(), 2 + 0 * b), fn.Zero()), throw=False).converged


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: solvers.ADMM(relaxation=2.5), "`relaxation`"),
        (lambda: solvers.ADMM(adapt="yes"), "`adapt`"),
        (lambda: solvers.FISTA(step_size=-1), "`step_size`"),
        (lambda: solvers.FISTA(momentum="fast"), "`momentum`"),
        (lambda: solvers.ProximalADMM(step_length=1.7), "`step_length`"),
        (lambda: solvers.ProximalNewton(hessian="sr1"), "`hessian`"),
    ],
)
def test_bad_settings_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
