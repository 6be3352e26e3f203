"""Every solver on every kind of problem: it reaches CVXPY's optimum, or refuses by name."""

import functools
import re

import cvxpy as cp
import jax
import numpy as np
import pytest

import jaxnn
from jaxnn import Problem, problems, solvers
from jaxnn import functions as fn
from jaxnn.operators import Stack
from jaxnn.solvers._routes.image import Handover
from tests.marks import slow_unless
from tests.oracles import optimum, squares

rng = np.random.default_rng(1)
A, DATA = rng.standard_normal((5, 8)), rng.standard_normal((2, 5))
x8, x5 = cp.Variable(8), cp.Variable(5)

# kind: the problem from (A, b), and its optimum from b
KINDS = {
    "smooth g": (
        lambda A, b: problems.lasso(A, b, 0.3),
        lambda b: optimum(squares(A @ x8 - b) + 0.3 * cp.norm1(x8)),
    ),
    "strongly convex f, sum of terms": (
        lambda A, b: Problem(
            fn.SquaredError(b), fn.SeparableSum((fn.L1(0.05), fn.L2(0.2))), Stack(A.T, A[:, :5])
        ),
        lambda b: optimum(
            squares(x5 - b) + 0.05 * cp.norm1(A.T @ x5) + 0.2 * cp.norm(A[:, :5] @ x5)
        ),
    ),
    "equality": (problems.basis_pursuit, lambda b: optimum(cp.norm1(x8), A @ x8 == b)),
    "smooth f, constraint, no A": (
        lambda A, b: Problem(fn.Huber(b, 0.5), fn.Simplex()),
        lambda b: optimum(0.5 * cp.sum(cp.huber(x5 - b, 0.5)), x5 >= 0, cp.sum(x5) == 1),
    ),
    "nothing smooth": (
        lambda A, b: Problem(fn.Box(-0.1, 0.1), fn.Shifted(fn.L2(), b), A),
        lambda b: optimum(cp.norm(A @ x8 - b), cp.abs(x8) <= 0.1),
    ),
}
SMOOTH, CONVEX, EQUALITY, NO_A, ROUGH = EVERY = tuple(KINDS)
GRADIENT = (SMOOTH, CONVEX, NO_A)

# The kinds that each solver accepts.
SOLVERS = [
    (solvers.ADMM(), EVERY),
    (solvers.AugmentedLagrangian(), EVERY),
    (solvers.ChambollePock(), EVERY),
    (solvers.ChenTeboulle(), EVERY),
    (solvers.DouglasRachford(), EVERY),
    (solvers.FISTA(), GRADIENT),
    (solvers.HeavyBall(), GRADIENT),
    (solvers.NesterovSecond(), GRADIENT),
    (solvers.ProximalADMM(), EVERY),
    (solvers.ProximalGradient(), GRADIENT),
    (solvers.ProximalNewton(), GRADIENT),
    (solvers.ProximalPoint(), EVERY),
    (solvers.Subgradient(), (SMOOTH, CONVEX, NO_A, ROUGH)),
    (solvers.Tseng(), EVERY),
    (solvers.WorkingSet(), (SMOOTH,)),
]

# Other settings, each on a kind that exercises it.
VARIANTS = [
    (solvers.ADMM(dual=True), SMOOTH),
    (solvers.ADMM(dual=False), EQUALITY),
    (solvers.ADMM(1.0, adapt="residuals", relaxation=1.0, anderson=0), CONVEX),
    (solvers.ADMM(0.5, adapt=False), CONVEX),
    (solvers.AugmentedLagrangian(0.1, growth=2.0, max_growth=100.0), EQUALITY),
    (solvers.ChambollePock(extrapolation=0.0), CONVEX),
    (solvers.ChambollePock(0.1, 0.2), EQUALITY),
    (solvers.ChambollePock(relaxation=1.8), CONVEX),
    (Handover(solvers.ChambollePock(), solvers.ADMM(), after=3), EQUALITY),
    (solvers.ChenTeboulle(0.1, 0.1, 0.1, dual=True), CONVEX),
    (solvers.DouglasRachford(primal_dual=True, relaxation=1.5), NO_A),
    (solvers.DouglasRachford(1.0, 1.0), EQUALITY),
    (solvers.FISTA(backtracking=False, restart=False, momentum="linear"), SMOOTH),
    (solvers.FISTA(momentum=0.6), SMOOTH),
    (solvers.NesterovSecond(backtracking=False, restart=False), CONVEX),
    (solvers.ProximalADMM(linearise=True), CONVEX),
    (solvers.ProximalADMM(dual=True, step_length=1.0), SMOOTH),
    (solvers.ProximalGradient(backtracking=False), SMOOTH),
    (solvers.ProximalNewton(forcing=0.0), SMOOTH),
    (solvers.ProximalNewton(hessian="bfgs", inner=solvers.ADMM()), SMOOTH),
    (solvers.ProximalNewton(hessian="dfp", inner=solvers.ProximalGradient()), SMOOTH),
    (solvers.ProximalNewton(hessian="lbfgs", memory=3), SMOOTH),
    (solvers.Tseng(backtracking=False), EQUALITY),
]


def label(value):
    return type(value).__name__ if isinstance(value, solvers.Solver) else None


@functools.cache
def optima(kind):
    return np.array([KINDS[kind][1](b) for b in DATA])


def check(solver, kind, dtype):
    tol = 1e-2 if isinstance(solver, solvers.Subgradient) else 1e-6 if dtype is np.float64 else 1e-4
    solve = lambda b: jaxnn.solve(KINDS[kind][0](A.astype(dtype), b), solver, tol=tol, throw=False)
    sol = jax.jit(jax.vmap(solve))(DATA.astype(dtype))
    assert np.all(sol.converged), (sol.status, sol.gap)
    assert sol.x.dtype == sol.objective.dtype == dtype
    np.testing.assert_allclose(sol.objective, optima(kind), rtol=1.1 * tol)


def test_every_solver_is_listed():
    assert {label(solver) for solver, _ in SOLVERS} == set(solvers.__all__) - {"Solver"}


@pytest.mark.parametrize(
    ("solver", "kind", "dtype"),
    [
        # By default a solver meets one kind in one precision; `-m slow` has the rest.
        pytest.param(
            solver, kind, dtype, marks=slow_unless((column, turn) == (row % len(kinds), row % 2))
        )
        for row, (solver, kinds) in enumerate(SOLVERS)
        for column, kind in enumerate(kinds)
        for turn, dtype in enumerate([np.float32, np.float64])
    ],
    ids=label,
)
def test_reaches_the_optimum_under_jit_and_vmap(solver, kind, dtype):
    check(solver, kind, dtype)


@pytest.mark.slow
@pytest.mark.parametrize("variant", VARIANTS, ids=lambda variant: label(variant[0]))
def test_other_settings(variant):
    check(*variant, np.float64)


@pytest.mark.parametrize(
    ("solver", "kind"),
    [(s, kind) for s, kinds in SOLVERS for kind in EVERY if kind not in kinds]
    + [(solvers.FISTA(dual=True), SMOOTH), (solvers.FISTA(dual=False), CONVEX)]
    + [(solvers.DouglasRachford(primal_dual=False), SMOOTH)],
    ids=label,
)
def test_a_refusal_names_a_solver_that_fits(solver, kind):
    with pytest.raises(ValueError, match=f"{label(solver)} cannot solve") as refusal:
        jaxnn.solve(KINDS[kind][0](A, DATA[0]), solver)
    named = re.search(r"solvers\.(\w+)", str(refusal.value))[1]
    assert kind in next(kinds for other, kinds in SOLVERS if label(other) == named)
