"""Table 4.2: five methods on a random system."""

from benchmarks.records import random_record
from benchmarks.timing import table
from jaxnn import problems
from paper_repro import _fazel
from paper_repro._fazel import METHODS, MUS, beside

# Problem 1, by μ: the steps of each method, and the objective.
PUBLISHED = {
    0.01: ((6, 9, "1 + 9", 30, 10), 3.76),
    0.1: ((10, 10, "1 + 10", 30, 20), 28.7),
    1.0: ((150, 70, "10 + 20", 40, 40), 170),
    10.0: ((1310, 240, "33 + 50", 190, 180), 1010),
}


def run(quick, figures):
    samples, methods = (200, METHODS[-1:]) if quick else (2000, METHODS)
    u, y = random_record(samples, order=10, outputs=5)
    rows = []
    for mu in MUS[:1] if quick else MUS:
        problem = problems.system_id(u, y, mu, rows=22)
        counts, objective = PUBLISHED[mu]
        found = {name: _fazel.solve(problem, _fazel.method(name, mu, y, 21)) for name in methods}
        cells = [beside(_fazel.steps(found[name]), counts[METHODS.index(name)]) for name in found]
        least = min(float(solution.objective) for solution in found.values())
        rows.append([mu, *cells, beside(f"{least:.4g}", objective)])
    return f"""## Fazel et al., Table 4.2: a random system

Problem 1 ({samples} samples, order 10, five inputs and outputs), with the paper's penalties. Cells
are steps to a relative gap of 1e-4, with the published value in brackets; "max" is 2,000.

{table(["μ", *methods, "Objective"], rows)}

The system is another random draw, so the objectives differ. Our Dual GP takes the step 1/L and the
paper's 1.95/L. Our Dual PPA counts inner steps from a cold start; the paper counts outer steps +
those of a Dual AGP start. The paper prints the row for μ = 10 one column to the left. Problems 2 to
8 are left out as too large for two cores, and times are not compared.
"""
