"""The ICASSP course: projected gradient is linear under restricted strong convexity."""

import math

import numpy as np

import jaxnn
from benchmarks.timing import table
from jaxnn import functions, solvers
from paper_repro._curves import count, draw, first_below
from paper_repro._sparse import measurements


def run(quick, figures):
    sizes, cap, alpha = ([250] if quick else [250, 500, 1000]), 3000, 2.5
    sparsity = {d: math.ceil(math.sqrt(d)) for d in sizes}
    scaled = {d: round(alpha * s * math.log(d)) for d, s in sparsity.items()}
    samples = {"Same n": dict.fromkeys(sizes, scaled[sizes[0]]), "Same α": scaled}
    panels, rows = {title: {} for title in samples}, []
    for title, counts in samples.items():
        for d, n in counts.items():
            A, x, b = measurements(n, d, sparsity[d], noise=0.25 / math.sqrt(n))
            ball = functions.L1Ball(np.abs(x).sum())
            problem = jaxnn.Problem(ball, functions.SquaredError(b), A)
            solver = solvers.ProximalGradient(dual=False, backtracking=False)
            sol = jaxnn.solve(problem, solver, tol=1e-9, max_steps=cap, history=True, throw=False)
            gap = panels[title][f"d = {d}"] = np.asarray(sol.history.gap)[: int(sol.steps)]
            steps = [count(first_below(gap, level), cap) for level in (1e-2, 1e-5, 1e-8)]
            rows.append([title, d, n, n / (sparsity[d] * math.log(d)), *steps])
    return f"""## ICASSP: restricted strong convexity

Projected gradient on least squares in an ℓ1 ball, with d unknowns, s = ⌈√d⌉ non-zeros and n < d
samples, so that the loss is not strongly convex. The course's figure, from Agarwal, Negahban and
Wainwright, shows linear convergence, which slows as d grows at one n and is roughly the same at
one α = n/(s log d). Its d of 5,000 to 20,000 was left out as too large for two cores. It plots the
error of x, and we plot the duality gap, with the step 1/‖A‖². Linear convergence takes as many
steps from 1e-2 to 1e-5 as from 1e-5 to 1e-8. The gap is relative, so it spikes where the
dual bound passes through zero.

{table(["Panel", "d", "n", "α", "Steps to 1e-2", "1e-5", "1e-8"], rows)}

{draw(panels, figures, "icassp_restricted_convexity", "Relative gap", "linear")}
"""
