"""Section 5.1: Cadzow's method against the nuclear norm."""

import numpy as np

import jaxnn
from benchmarks.timing import table
from jaxnn import operators, problems
from paper_repro import _fazel

ROWS = 21


def run(quick, figures):
    h = _fazel.covariances(3, 100)
    padded = np.concatenate([h, np.full((ROWS - 1, *h.shape[1:]), np.nan)])
    hankel, size = operators.Hankel(padded.shape, ROWS), float(np.linalg.norm(h))

    def cell(solution):
        values = np.linalg.svd(np.asarray(hankel(solution.x)), compute_uv=False)
        misfit = np.linalg.norm(solution.x[: len(h)] - h) / size
        return f"{_fazel.steps(solution)} / {np.sum(values > 0.005 * values[0])} / {misfit:.2f}"

    options = {"tol": 1e-5, "max_steps": _fazel.MAX_STEPS, "throw": False}
    shares = (0.6,) if quick else (0.2, 0.4, 0.6, 0.8)
    cadzow = [
        [rank]
        + [cell(jaxnn.cadzow(hankel, padded, rank, noise=s * size, **options)) for s in shares]
        for rank in ((10,) if quick else (5, 10, 20))
    ]
    mus = (0.1,) if quick else (0.01, 0.03, 0.1, 0.3)
    convex = [
        cell(_fazel.solve(problems.stochastic_realization(h, mu, rows=ROWS), None)) for mu in mus
    ]
    return f"""## Fazel et al., section 5.1: Cadzow's method

The paper prints no numbers. It reports that Cadzow's method is very sensitive to its order and
noise level ε, while the convex problem has only μ. The data h are those of Table 5.1 with 3
outputs, from a process of order 10. Cells are steps / rank / ‖x − h‖ relative to ‖h‖, with the rank
as in Table 4.4.

{table(["Order asked for", *(f"ε = {share} ‖h‖" for share in shares)], cadzow)}

We stop when x moves by less than 1e-5 of itself, whereas the paper waits for the projections to
agree. A rank above the order asked for marks a run that stopped without reaching that order. The
nuclear norm, by the default solver to a gap of 1e-4:

{table([f"μ = {mu}" for mu in mus], [convex])}
"""
