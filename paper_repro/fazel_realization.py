"""Table 5.1: stochastic realisation."""

from benchmarks.timing import table
from jaxnn import problems
from paper_repro import _fazel
from paper_repro._fazel import MUS, beside

METHODS = ("Primal ADMM2", "Primal ADMM", "Dual ADMM", "Dual PPA")
# Problem 1, by μ: the steps of each method, and the objective.
PUBLISHED = {
    0.01: ((30, 360, 70, "55 + 20"), 5.38),
    0.1: ((70, 70, 140, "51 + 20"), 27.3),
    1.0: ((20, 200, 110, "14 + 10"), 41.8),
    10.0: ((20, 180, 180, "45 + 10"), 43.8),
}


def _solved(h, mu, name):
    solver = _fazel.method(name, mu, h.transpose(1, 0, 2).reshape(h.shape[1], -1), 10, 8)
    return _fazel.solve(problems.stochastic_realization(h, mu, rows=21), solver)


def run(quick, figures):
    small = _fazel.covariances(3, 100)
    large, methods = (small, METHODS[:1]) if quick else (_fazel.covariances(20, 100), METHODS)
    full, race = [], []
    for mu in MUS[2:3] if quick else MUS:
        counts, objective = PUBLISHED[mu]
        solution = _solved(large, mu, METHODS[0])
        ours = _fazel.steps(solution), f"{float(solution.objective):.3g}"
        full.append([mu, *map(beside, ours, (counts[0], objective))])
        ours = [_fazel.steps(_solved(small, mu, name)) for name in methods]
        race.append([mu, *map(beside, ours, counts)])
    return f"""## Fazel et al., Table 5.1: stochastic realisation

Problem 1 ({large.shape[1]} outputs, 100 lags, 21 block rows) by Primal ADMM2, on another random
draw. Published values are in brackets. We stop at a certified relative gap of 1e-4. The paper's
test (5.2) allows a dual point that is slightly infeasible, and is absolute for objectives below 1.

{table(["μ", "Steps", "Objective"], full)}

The objectives are those of different data, so only their trend compares.

The other methods at this size, and problems 2 to 4, are left out as too large for two cores. These
are the steps with 3 outputs, beside those published for 20, and counted as for Table 4.2:

{table(["μ", *methods], race)}
"""
