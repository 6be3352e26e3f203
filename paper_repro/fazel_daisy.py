"""Table 4.4: the methods, ranks and errors on the DaISy records."""

import numpy as np

from benchmarks.records import record
from benchmarks.timing import table
from jaxnn import problems
from paper_repro import _fazel
from paper_repro._fazel import METHODS, MUS, beside

ROWS = 42
# The samples, and for each μ the steps, rank and error of Dual AGP.
PUBLISHED = {
    "hair_dryer": (251, (20, 80, 160, 390), (19, 6, 3, 1), (0.30, 0.99, 2.6, 12)),
    "heat_exchanger": (1001, (10, 10, 20, 80), (2, 2, 2, 1), (0.40, 3.4, 11, 60)),
    "cd_player": (513, (30, 180, 1200, "max"), (35, 23, 5, 16), (0.32, 1.6, 2.8, 3.2)),
    "stirred_tank": (1876, (10, 10, 20, 50), (6, 6, 3, 1), (0.27, 2.0, 14, 65)),
    "wall": (421, (10, 80, 360, 700), (42, 10, 3, 1), (0.38, 2.0, 2.8, 7.1)),
    "winding": (626, (10, 60, 320, 830), (79, 49, 5, 2), (0.49, 3.3, 5.8, 14)),
    "glass_furnace": (312, (10, 70, 250, 530), (100, 37, 8, 2), (0.59, 3.4, 8.5, 28)),
    "industrial_dryer": (217, (10, 70, 380, 1460), (38, 23, 11, 2), (0.27, 1.8, 6.9, 16)),
}
# The hair dryer's steps, for each μ and method.
PUBLISHED_STEPS = (
    (20, 20, "1 + 10", 120, 240),
    (240, 80, "32 + 10", 250, 530),
    (550, 160, "17 + 40", 90, 120),
    (390, 390, "25 + 130", 470, 330),
)


def _solved(u, y, mu, name):
    problem = problems.system_id(u, y, mu, rows=ROWS)
    return _fazel.solve(problem, _fazel.method(name, mu, y, ROWS - 1))


def run(quick, figures):
    rows, same_ranks, deviations = [], 0, []
    for name in list(PUBLISHED)[: 1 if quick else None]:
        samples, *published = PUBLISHED[name]
        u, y = record(name, samples)
        rows.append([name.replace("_", " ")])
        for mu, count, rank, error in zip(MUS, *published, strict=True):
            solution = _solved(u, y, mu, "Dual AGP")
            values = _fazel.singular_values(u, solution.x, ROWS)
            our_rank, our_error = np.sum(values > 0.005 * values[0]), np.linalg.norm(solution.x - y)
            ours = f"{_fazel.steps(solution)} / {our_rank} / {our_error:.3g}"
            rows[-1].append(beside(ours, f"{count} / {rank} / {error}"))
            same_ranks += our_rank == rank
            deviations.append(abs(our_error / error - 1))

    u, y = record("hair_dryer", PUBLISHED["hair_dryer"][0])
    methods = ["Dual AGP"] if quick else METHODS
    race = [
        [mu]
        + [beside(_fazel.steps(_solved(u, y, mu, m)), counts[METHODS.index(m)]) for m in methods]
        for mu, counts in zip(MUS, PUBLISHED_STEPS, strict=True)
    ]
    return f"""## Fazel et al., Table 4.4: DaISy records

Dual AGP on the first quarter of each record, with 42 block rows. Cells are steps / rank / ‖x − y‖,
with the published values in brackets. The rank counts singular values above 0.005 of the largest,
and "max" is 2,000 steps without a relative gap of 1e-4.

{table(["Record", *(f"μ = {mu:g}" for mu in MUS)], rows)}

{same_ranks} of {len(deviations)} ranks are the same, and the errors are within
{max(deviations):.1%} of the published ones, which have two digits. The rank of an unfinished solve
depends on the solver: the paper's five give 3 to 26 on the CD player at μ = 10.

Steps of each method on the hair dryer, counted as for Table 4.2. On the other records, all but Dual
AGP are left out as too long for two cores.

{table(["μ", *methods], race)}
"""
