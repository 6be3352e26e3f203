"""The ICASSP course: stable principal component pursuit, and robust PCA."""

import numpy as np

import jaxnn
from benchmarks.timing import table
from jaxnn import problems, solvers
from paper_repro._curves import distance, steps_of


def run(quick, figures):
    n, rank, noise = (30, 1, 0.01) if quick else (60, 3, 0.01)
    rng = np.random.default_rng(0)
    L = rng.standard_normal((n, rank)) @ rng.standard_normal((rank, n))
    S = rng.choice([-5.0, 0.0, 5.0], (n, n), p=[0.025, 0.95, 0.025])
    noisy = L + S + noise * rng.standard_normal((n, n))
    stable = problems.stable_pcp(noisy, weight=1 / (noise * np.sqrt(2 * n)))
    cases = [
        ("Robust PCA", "ADMM", problems.robust_pca(L + S), solvers.ADMM()),
        ("Stable PCP", "APG", stable, solvers.FISTA(backtracking=False, restart=False)),
        ("Stable PCP", "Proximal gradient", stable, solvers.ProximalGradient(backtracking=False)),
    ]
    rows = []
    for name, method, problem, solver in cases[:2] if quick else cases:
        sol = jaxnn.solve(problem, solver, max_steps=5000, throw=False)
        low, sparse = map(np.asarray, sol.x)
        found = np.linalg.matrix_rank(low, tol=1e-2 * np.linalg.norm(low, 2))
        rows.append([name, method, steps_of(sol), distance(low, L), distance(sparse, S), found])
    return f"""## ICASSP: robust PCA and stable PCP

A {n} × {n} matrix of rank {rank}, with 5% of its entries moved by ±5. Stable PCP also has noise of
deviation σ = {noise}, and the weight μ = 1/(σ√(2n)). The course presents both as recovering L and
S, and gives no numbers. Its APG misprints the step as 1/μ and the momentum as t(k − 1)/t(k + 1);
ours has 1/(2μ) and (t(k) − 1)/t(k + 1). Steps are to a gap of 1e-6, errors are relative, and the
rank counts singular values above 1% of the first.

{table(["Problem", "Method", "Steps", "Error of L", "Error of S", "Rank"], rows)}
"""
