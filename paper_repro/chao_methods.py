"""Chao, Tables 5.1 to 5.3 and the convergence curves of chapter 4."""

from itertools import groupby

from benchmarks.timing import table
from paper_repro._chao import ACCURACY, instance
from paper_repro._curves import count, draw, errors, first_below

NAMES = ["ADMM(0)", "ADMM", "DRpd", "FIST", "TsFB", "Pock", "Semi", "Chen"]
RANKING = ["ADMM", "Pock", "TsFB", "DRpd", "Chen", "FIST"]
PUBLISHED = {
    (50, 40, 40, 10): [63.3, 12.5, 3481.7, 9290.9, 229.2, 226.1, 6592.8, 1592.9],
    (50, 20, 20, 10): [52.4, 16.4, 1756.6, 3088.4, 194.3, 192.4, 1753.1, 875.5],
    (100, 20, 20, 10): [86.5, 14.0, 1184.7, 2198.8, 147.3, 148.9, 1729.3, 885.9],
}
SMALL = (50, 20, 20, 10)
VARIANTS = {
    "residual × 10": {"residual_scale": 10.0},
    "residual × 100": {"residual_scale": 100.0},
    "P of squared normals": {"hessian": "diagonal"},
}
VERDICT = """
**His winner is confirmed, and the rest of his ranking is not.** ADMM is first in every case, and
where they finish, Pock and TsFB are close and Chen trails both. But DRpd is second, not fourth:
with t = 1 it follows ADMM(0) to within two steps. FIST is last only when the residual is large. At
his sizes our ADMM takes 9 to 20 times his steps, Pock and TsFB 17 to 25 times, and DRpd and FIST
fewer than his. The unstated scales may explain part of this, since the largest residual brings
Pock, TsFB and Chen within a factor of 2.5 of his counts. With squared normals in P, ADMM's start
leaves it one step to take, and only FIST and the default also finish.
"""


def ranking(steps):
    """The methods of Chao's ranking, from fewest steps to most."""
    order = sorted((name for name in RANKING if name in steps), key=steps.get)
    return " < ".join(", ".join(tied) for _, tied in groupby(order, steps.get))


def run(quick, figures):
    cap = 200 if quick else 10_000
    names = ["ADMM(0)", "ADMM", "Pock", "Semi"] if quick else [*NAMES, "Default"]
    cases = [(size, "ours", {}) for size in ([SMALL] if quick else PUBLISHED)]
    cases += [] if quick else [(SMALL, f"ours, {k}", v) for k, v in VARIANTS.items()]
    rows, orders, panels, agreeing = [], [], {}, 0
    for size, label, options in cases:
        case = instance(size, **options)
        curves = {}
        for name in names:
            solver, init = case.methods[name]
            curves[name] = errors(case.problem, solver, case.optimum, cap, ACCURACY, init)
        steps = {name: first_below(curve, ACCURACY) for name, curve in curves.items()}
        if not options:
            his = dict(zip(NAMES, PUBLISHED[size], strict=True))
            rows.append([size, "Chao", *(f"{his[n]:,}" if n in his else "" for n in names)])
            orders.append([size, "Chao", ranking(his)])
        rows.append([size, label, *(count(steps[name], cap) for name in names)])
        orders.append([size, label, ranking(steps)])
        agreeing += ranking(steps) == " < ".join(RANKING)
        if not panels:
            panels[f"n, p, q, rank = {size}"] = curves
    return f"""## Chao: the splitting methods compared

Tables 5.1 to 5.3: steps until ½xᵀPx + ‖A(x) − B‖_* is within 1e-5 of its planted optimum,
relatively. His are means of ten problems, and ours are of one. Of his 16 sizes, those not shown,
and steps past {cap:,}, were left out as too slow for two cores.

ADMM(0) has t = 1. ADMM has t = 0.5 and starts from the x with A(x) nearest B, in place of his y =
B. DRpd has t = 1. He states no step for the others in these tables: we take 1/‖A‖, halved for Chen,
and FIST and TsFB search from there. Semi is Arrow–Hurwicz on the primal, where his is Chen without
the corrector. Default is `solver=None`.

The thesis gives neither the law of its diagonal P nor the size of the residual A(x) − B at the
solution. We take P = I and half-normal singular values. The last rows change each choice, to show
how much the counts depend on it.

{table(["n, p, q, rank", "Source", *names], rows)}

Section 5.1.2 ranks the methods {", ".join(RANKING)}, best first. Our step counts give that order
in {agreeing} of {len(cases)} cases. His own counts put Chen before DRpd at these sizes. Commas join
methods that tie or that did not finish.

{table(["n, p, q, rank", "Source", "Fewest steps first"], orders)}
{"" if quick else VERDICT}
The curves of chapter 4 (Figures 4.2, 4.4 to 4.7 and 4.9 to 4.11), for the smaller of his two sizes.
DRpd's curve hides that of ADMM(0).

{draw(panels, figures, "chao_methods", "Relative error")}
"""
