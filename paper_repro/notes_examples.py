"""The notes on dual methods: their four examples, checked against CVXPY."""

from itertools import islice

import cvxpy as cp
import numpy as np

import jaxnn
from benchmarks.timing import table
from jaxnn import functions, operators, problems, solvers
from paper_repro._curves import distance, steps_of


def examples():
    """Each example's name, its problem, and the same in CVXPY with its variable."""
    rng = np.random.default_rng(0)
    A, b, a = rng.standard_normal((30, 20)), rng.standard_normal(30), rng.standard_normal(20)
    x = cp.Variable(20)
    near = cp.sum_squares(x - a) / 2

    problem = problems.norm_approximation(A, b, 1.0, functions.L1())
    yield (
        "Norm approximation: ½‖x‖² + ‖Ax − b‖₁",
        problem,
        x,
        (
            cp.sum_squares(x) / 2 + cp.norm1(A @ x - b),
            [],
        ),
    )

    B, groups = A / 3, np.arange(30) // 3
    problem = jaxnn.Problem(functions.SquaredError(a), functions.GroupL2(1.0, groups=groups), B)
    yield (
        "Sum of ten norms: ½‖x − a‖² + Σ‖Bᵢx‖₂",
        problem,
        x,
        (
            near + sum(cp.norm(B[groups == i] @ x) for i in range(10)),
            [],
        ),
    )

    sets = [functions.Box(-0.3, 0.5), functions.L2Ball(1.2), functions.HalfSpace(A[0], -1.0)]
    yield (
        "Projection onto a box, a ball and a half-space",
        problems.project_onto(a, sets),
        x,
        (
            near,
            [x >= -0.3, x <= 0.5, cp.norm(x) <= 1.2, A[0] @ x <= -1],
        ),
    )

    f = functions.SeparableSum((functions.SquaredError(a[:8]), functions.ElasticNet(0.1, 1.0)))
    row = operators.BlockRow(operators.Dense(A[:, :8]), operators.Dense(A[:, 8:]))
    problem = jaxnn.Problem(f, functions.Shifted(functions.L1(), b), row)
    separable = (cp.sum_squares(x[:8] - a[:8]) + cp.sum_squares(x[8:])) / 2 + cp.norm1(x[8:]) / 10
    yield (
        "Separable: f₁(x₁) + f₂(x₂) + ‖A₁x₁ + A₂x₂ − b‖₁",
        problem,
        x,
        (
            separable + cp.norm1(A @ x - b),
            [],
        ),
    )


def run(quick, figures):
    methods = {"FDPG": solvers.FISTA(dual=True, backtracking=False, restart=False)}
    if not quick:
        methods["Dual proximal gradient"] = solvers.ProximalGradient(dual=True, backtracking=False)
    rows = []
    for name, problem, x, (objective, constraints) in islice(examples(), 2 if quick else None):
        optimum = cp.Problem(cp.Minimize(objective), constraints).solve(cp.CLARABEL)
        for method, solver in methods.items():
            sol = jaxnn.solve(problem, solver, max_steps=50_000, throw=False)
            values = f"{float(sol.objective):.6f}", f"{optimum:.6f}"
            rows.append([name, method, steps_of(sol), *values, distance(np.hstack(sol.x), x.value)])
    header = ["Example", "Method", "Steps", "Objective", "CVXPY's", "Relative distance of x"]
    return f"""## Notes on dual methods: four examples

The notes derive these updates and give no numbers, so CVXPY is the reference. Each problem has 20
unknowns. The step is fixed at 1/L, and the count is to a gap of 1e-6.

{table(header, rows)}
"""
