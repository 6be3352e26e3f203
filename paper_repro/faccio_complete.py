"""Tables 4.1 to 4.6: complete records."""

import numpy as np

from benchmarks.records import SPLITS, record
from benchmarks.timing import table
from jaxnn import solvers
from paper_repro import _faccio

FIRST_ORDER = {
    "ADMM": _faccio.ADMM,
    "PGM": solvers.ProximalGradient(),
    "FPGM": solvers.FISTA(restart=False),
}
NEWTON_STEPS = (1, 2, 4, 10, 20)
# Fit / order, by the threshold and by AIC: from the measured outputs, ADMM, PGM, FPGM and PNM.
PUBLISHED = {
    "hair_dryer": (
        "87.21/10 90.09/6 90.10/5 89.46/6 88.55/10",
        "88.39/6 89.90/6 90.14/7 90.01/5 89.85/4",
    ),
    "cd_player": (
        "57.14/10 75.82/5 61.28/10 76.23/5 58.23/10",
        "56.26/1 79.14/5 60.85/5 78.32/5 77.92/7",
    ),
    "robot_arm": (
        "96.44/7 83.21/10 66.12/10 82.79/10 79.31/10",
        "96.69/5 81.35/8 82.04/5 82.21/9 96.69/5",
    ),
    "wall": (
        "85.42/10 86.85/6 86.86/10 86.84/10 86.80/10",
        "86.76/9 86.85/7 86.85/6 86.84/7 86.80/6",
    ),
}
TABLE_4_6 = {
    "cd_player": {"ADMM": "51.99 / 10", "PGM": "60.38 / 10", "FPGM": "58.23 / 10"},
    "hair_dryer": {"ADMM": "88.71 / 10", "PGM": "88.52 / 10", "FPGM": "88.55 / 10"},
}


def _newton(data, inner):
    solver = solvers.ProximalNewton(hessian="lbfgs", inner=FIRST_ORDER[inner], inner_steps=20)
    return _faccio.by_best_iterate(*data, solver, NEWTON_STEPS)


def run(quick, figures):
    rows, directions, differences, weaker = [], [], [], ""
    for name in ["hair_dryer"] if quick else PUBLISHED:
        u, y = record(name, sum(SPLITS[name]))
        measured, label = y[: SPLITS[name][0]], name.replace("_", " ")
        data = u, y, measured
        columns = {"Measured outputs": _faccio.by_rule(*data, measured)}
        if quick:
            columns["ADMM"] = _faccio.by_best_iterate(*data, _faccio.ADMM, (1, 8))
        else:
            columns |= {m: _faccio.by_best_iterate(*data, s) for m, s in FIRST_ORDER.items()}
            columns["PNM"] = _newton(data, "FPGM")
        default = _faccio.by_default(*data)
        for index, rule in enumerate(_faccio.RULES):
            cells = []
            for scores, text in zip(columns.values(), PUBLISHED[name][index].split(), strict=False):
                cells.append(f"{scores[index]} ({text.replace('/', ' / ')})")
                differences.append(scores[index].fit - float(text.split("/")[0]))
            rows.append([label, rule, *cells, "" if index else default])
        if name == "robot_arm":
            scores = _faccio.by_best_iterate(*data, FIRST_ORDER["FPGM"], mu=_faccio.MU / 100)
            weaker = f"""
The weight explains the largest shortfall, on the robot arm by the dual methods: at a hundredth of
it, FPGM gives {scores[0]} by the threshold and {scores[1]} by AIC. We know no cause for the one on
the CD player's measured outputs.
"""
        if name in TABLE_4_6 and not quick:
            directions.append([label])
            for inner, text in TABLE_4_6[name].items():
                scores = columns["PNM"] if inner == "FPGM" else _newton(data, inner)
                directions[-1].append(f"{scores[0]} ({text})")
    return f"""## Faccio, Tables 4.1 to 4.6: complete records

Cells are the validation fit / order, with the published values in brackets: Table 4.1 for the
measured outputs, and Tables 4.2 to 4.5 for the four methods. **Those four columns use the thesis's
selection, the iterate that is best on the validation data, so they are optimistic.** The last
column is `identify(u, y)`, which sees no validation data and has its own order rule.

{table(["Record", "Order rule", *columns, "Our default"], rows)}

Our fits minus the published ones range from {min(differences):.1f} to {max(differences):.1f}, with
a median of {np.median(differences):.1f}. The procedures differ in these known ways:

- The thesis does not print its weight λ; we take 1, which is μ = {_faccio.MU}.
- It scores up to 200 iterates. We score steps {_faccio.SCORED_STEPS}, or {NEWTON_STEPS} for PNM, so
  its best steps are not compared.
- We force the poles inside the unit circle, and simulate on from the fitted initial state.
- Our PNM uses L-BFGS and at most 20 inner steps. The thesis's dense DFP matrix is left out as too
  large for two cores.
{weaker}
Table 4.6: PNM by the solver of its search direction, with the threshold and the thesis's selection.

{table(["Record", *FIRST_ORDER], directions)}
"""
