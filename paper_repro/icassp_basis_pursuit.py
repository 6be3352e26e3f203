"""The ICASSP course: dual ascent fails on basis pursuit, and the augmented Lagrangian does not."""

import numpy as np

import jaxnn
from benchmarks.timing import table
from jaxnn import problems, solvers
from paper_repro._curves import distance, steps_of
from paper_repro._sparse import measurements


def run(quick, figures):
    A, x, b = measurements(100, 300, 15)
    problem, rows = problems.basis_pursuit(A, b), []
    for penalty, growth in [(1.0, 1.0), (1.0, 1.2), (100.0, 1.0)]:
        solver = solvers.AugmentedLagrangian(penalty, growth=growth)
        sol = jaxnn.solve(problem, solver, tol=1e-8, throw=False)
        slope = f"{np.abs(A.T @ np.asarray(sol.dual)).max():.6f}"
        rows.append([penalty, growth, steps_of(sol), distance(sol.x, x), slope])
    try:
        jaxnn.solve(problem, solvers.ProximalGradient(dual=True))
    except ValueError as error:
        refusal = str(error)
    else:
        raise AssertionError("Dual ascent was expected to refuse basis pursuit.")
    step = 0.01
    breakdown = int(1 / (step * np.abs(A.T @ b).max())) + 1
    return f"""## ICASSP: basis pursuit and dual ascent

The course says that dual ascent breaks down once ‖Aᵀλ‖∞ > 1, where the Lagrangian has no minimum.
From λ = 0 the minimiser is x = 0, so λ = −k t b after k steps of length t. For a 100 × 300 A with
15 non-zeros and t = {step}, that leaves the domain at step {breakdown}, before x has moved.
jaxnn refuses the method:

> {refusal}

The augmented Lagrangian is said to converge with a feasible λ, that is with ‖Aᵀλ‖∞ ≤ 1. Steps are
inner steps, to a gap of 1e-8.

{table(["First μ", "Growth β", "Steps", "Relative error of x", "Last ‖Aᵀλ‖∞"], rows)}
"""
