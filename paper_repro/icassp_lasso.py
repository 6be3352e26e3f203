"""The ICASSP course: the subgradient method, ISTA and FISTA on the lasso."""

import numpy as np
from sklearn.linear_model import Lasso

from benchmarks.timing import table
from jaxnn import problems, solvers
from paper_repro._curves import count, draw, errors, first_below
from paper_repro._sparse import measurements


def run(quick, figures):
    cap, mu, levels = (200 if quick else 5000), 0.02, (1e-2, 1e-4, 1e-8)
    A, _, b = measurements(100, 300, 15, noise=0.01)
    x = Lasso(mu / len(b), fit_intercept=False, tol=1e-14, max_iter=100_000).fit(A, b).coef_
    optimum = float(np.sum((A @ x - b) ** 2) / 2 + mu * np.abs(x).sum())
    methods = {
        "Subgradient": (solvers.Subgradient(optimum=optimum), "O(1/√k)"),
        "ISTA": (solvers.ProximalGradient(backtracking=False), "O(1/k)"),
        "FISTA": (solvers.FISTA(backtracking=False, restart=False), "O(1/k²)"),
    }
    problem = problems.lasso(A, b, mu)
    curves = {name: errors(problem, solver, optimum, cap) for name, (solver, _) in methods.items()}
    rows = [
        [name, rate, *(count(first_below(curves[name], level), cap) for level in levels)]
        for name, (_, rate) in methods.items()
    ]
    k, scale = np.arange(1, cap + 1), np.linalg.norm(A, 2) ** 2 * (x @ x) / optimum
    bounds = {"ISTA": scale / (2 * k), "FISTA": 2 * scale / (k + 1) ** 2}
    shares = [np.max(curves[name] / bound[: len(curves[name])]) for name, bound in bounds.items()]
    curves |= {f"{name}'s bound": bound for name, bound in bounds.items()}
    return f"""## ICASSP: subgradient, ISTA and FISTA

A 100 × 300 lasso with 15 planted non-zeros and μ = {mu}. The optimum is scikit-learn's, and the
subgradient method takes Polyak's step. The course gives worst-case rates and no counts.

{table(["Method", "The course's rate", *(f"Steps to {level:.0e}" for level in levels)], rows)}

ISTA's error is at most {shares[0]:.2f} of its bound L‖x*‖²/(2k), and FISTA's at most
{shares[1]:.2f} of 2L‖x*‖²/(k + 1)².

{draw({"Lasso": curves}, figures, "icassp_lasso", "Relative error")}
"""
