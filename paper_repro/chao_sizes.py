"""Chao, Table 5.4: larger problems, with CVXPY as the interior-point solver."""

import cvxpy as cp

import jaxnn
from benchmarks.timing import table
from paper_repro._chao import ACCURACY, instance
from paper_repro._curves import steps_of

SETS = {
    1: (50, 20, 10, 3), 2: (250, 200, 100, 30), 3: (500, 250, 50, 10), 4: (500, 250, 50, 30),
    5: (500, 200, 100, 30), 6: (500, 450, 50, 10), 7: (1000, 200, 100, 30), 8: (1000, 940, 30, 10),
    9: (500, 400, 400, 30), 10: (500, 400, 400, 100), 11: (1000, 800, 100, 10),
}  # fmt: skip


def with_error(steps, objective, case):
    return f"{steps} ({abs(float(objective) / case.optimum - 1):.0e})"


def interior_point(case):
    P, A, B = case.data
    x = cp.Variable(len(A))
    image = cp.reshape(A.reshape(len(A), -1).T @ x, B.shape, order="C")
    problem = cp.Problem(cp.Minimize(P @ cp.square(x) / 2 + cp.normNuc(image - B)))
    problem.solve(cp.CLARABEL)
    return with_error(problem.solver_stats.num_iters, problem.value, case)


def run(quick, figures):
    names, cap = (["ADMM"] if quick else ["ADMM", "Pock", "Default"]), 300
    rows = []
    for number in [1] if quick else SETS:
        case = instance(SETS[number])
        row = [number, SETS[number], interior_point(case) if number == 1 else "left out"]
        for name in names:
            if name == "Pock" and number > 4:
                row.append("left out")
                continue
            solver, init = case.methods[name]
            sol = jaxnn.solve(
                case.problem, solver, init=init, tol=ACCURACY, max_steps=cap, throw=False
            )
            row.append(with_error(steps_of(sol), sol.objective, case))
        rows.append(row)
    return f"""## Chao: larger problems

Table 5.4's sizes, with P = I and the settings of Tables 5.1 to 5.3. Each cell has the steps to a
certified gap of 1e-5, at most {cap}, and the true relative error. Section 5.1.3 says that ADMM,
like the interior-point method, needs few steps on large problems; its counts are only plotted.

{table(["Set", "n, p, q, rank", "CVXPY (Clarabel)", *names], rows)}

TsFB, and Pock from set 5 on, are too slow for two cores. Unlike his solver, Clarabel does not
use the problem's structure: from set 2 on, the cone has 45,150 entries, whose dense block would
take 16 GB. His comparison of times is therefore not repeated.
"""
