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
# Problems 2 to 8: samples, order and outputs, and Dual AGP's steps at the three least μ.
LARGER = {
    (2000, 10, 10): (10, 20, 90),
    (2000, 20, 5): (10, 70, 180),
    (2000, 20, 10): (10, 80, 170),
    (4000, 10, 5): (8, 10, 60),
    (4000, 10, 10): (9, 10, 80),
    (4000, 20, 5): (10, 50, 130),
    (4000, 20, 10): (10, 60, 140),
}


def larger_problems():
    rows = []
    for number, (size, counts) in enumerate(LARGER.items(), 2):
        (u, y), r = random_record(*size), 2 * size[1] + 1
        rows.append([number, size])
        for mu, count in zip(MUS, counts, strict=False):
            problem = problems.system_id(u, y, mu, rows=r + 1)
            found = _fazel.solve(problem, _fazel.method("Dual AGP", mu, y, r))
            rows[-1].append(beside(_fazel.steps(found), count))
    return f"""
Problems 2 to 8, by Dual AGP. The other methods and μ = 10 are left out as too slow for two cores.

{table(["Problem", "Samples, order, outputs", *(f"μ = {mu:g}" for mu in MUS[:3])], rows)}
"""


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
those of a Dual AGP start. The paper prints the row for μ = 10 one column to the left. Times are not
compared.
{"" if quick else larger_problems()}"""
