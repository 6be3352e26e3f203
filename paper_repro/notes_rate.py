"""The notes on dual methods: FDPG's rate, on total variation denoising."""

import cvxpy as cp
import numpy as np

import jaxnn
from benchmarks.timing import table
from jaxnn import functions, operators, solvers


def run(quick, figures):
    n, mu, steps = 200, 2.0, np.array([100] if quick else [10, 100, 1000])
    a = np.repeat([0.0, 2, 1, 3], n // 4) + 0.3 * np.random.default_rng(0).standard_normal(n)
    D = operators.FiniteDifference(n)
    problem = jaxnn.Problem(functions.SquaredError(a), functions.L1(mu), D)
    x = cp.Variable(n)
    objective = cp.Minimize(cp.sum_squares(x - a) / 2 + mu * cp.tv(x))
    optimum = cp.Problem(objective).solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10)
    # The optimal dual solves Dᵀz = a − x, and L = ‖D‖² ≤ 4.
    bound = 2 * 4 * np.sum(np.cumsum(a - x.value) ** 2)
    fixed = {"dual": True, "backtracking": False, "step_size": 0.25}
    methods = {"FDPG": solvers.FISTA(restart=False, **fixed)}
    if not quick:
        methods["Dual proximal gradient"] = solvers.ProximalGradient(**fixed)

    def dual_error(solver, k):
        start = jaxnn.Solution.guess(a, np.zeros((1, n)))
        sol = jaxnn.solve(problem, solver, init=start, tol=0.0, max_steps=int(k), throw=False)
        pulled = np.asarray(D.adjoint(sol.dual))
        return float(optimum - (a @ pulled - pulled @ pulled / 2))

    columns = {name: [dual_error(solver, k) for k in steps] for name, solver in methods.items()}
    columns["FDPG's bound"] = bound / (steps + 1) ** 2
    share = np.max(columns["FDPG"] / columns["FDPG's bound"])
    return f"""## Notes on dual methods: FDPG's rate

FDPG is FISTA on the dual, so its dual objective is within 2L‖z*‖²/(k + 1)² of the optimum after k
steps from zero. The notes give the method and not this bound. The table has that error for total
variation denoising of {n} samples with μ = {mu:g}, against CVXPY's optimum. At these steps FDPG's
error is at most {share:.2f} of the bound.

{table(["Step", *columns], list(zip(steps, *columns.values(), strict=True)))}
"""
