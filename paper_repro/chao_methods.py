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
# The other sizes of Table 5.1: ADMM(0), ADMM and DRpd.
OTHER_SIZES = {
    (50, 40, 40, 30): [65.2, 14.8, 1414.0],
    (50, 40, 20, 10): [58.5, 14.4, 4264.6],
    (100, 80, 80, 60): [120.9, 13.7, 6203.5],
    (100, 80, 80, 30): [113.5, 11.5, 7535.6],
    (100, 80, 80, 10): [108.4, 8.9, 8969.1],
    (100, 40, 40, 30): [92.3, 15.6, 8806.6],
    (100, 40, 40, 10): [87.2, 11.4, 8214.2],
    (100, 80, 60, 30): [108.8, 10.5, 11957.8],
    (100, 80, 60, 10): [110.2, 8.7, 7070.7],
    (100, 40, 30, 10): [89.4, 11.7, 6226.0],
    (100, 80, 40, 10): [104.2, 10.4, 5635.0],
    (100, 80, 20, 10): [105.8, 10.6, 9233.5],
    (100, 40, 20, 10): [81.6, 12.3, 1828.6],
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
these sizes our ADMM takes 9 to 20 times his steps, Pock and TsFB 17 to 25 times, and DRpd and FIST
fewer than his. The unstated scales may explain part of this, since the largest residual brings
Pock, TsFB and Chen within a factor of 2.5 of his counts. With squared normals in P, ADMM's start
leaves it one step to take, and only FIST and the default also finish.
"""


def ranking(steps):
    """The methods of Chao's ranking, from fewest steps to most."""
    order = sorted((name for name in RANKING if name in steps), key=steps.get)
    return " < ".join(", ".join(tied) for _, tied in groupby(order, steps.get))


def other_sizes(cap):
    rows = []
    for size, published in OTHER_SIZES.items():
        case = instance(size)
        rows.append([size])
        for name, his in zip(NAMES, published, strict=False):
            solver, init = case.methods[name]
            curve = errors(case.problem, solver, case.optimum, cap, ACCURACY, init)
            rows[-1].append(f"{count(first_below(curve, ACCURACY), cap)} ({his:,})")
    return f"""
His other 13 sizes, for the methods of Table 5.1, with his counts in brackets. The methods of Tables
5.2 and 5.3 take thousands of steps, and are left out there as too slow for two cores.

{table(["n, p, q, rank", *NAMES[:3]], rows)}
"""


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
relatively. His are means of ten problems, and ours are of one, stopped after {cap:,} steps.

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
{"" if quick else VERDICT + other_sizes(cap)}
The curves of chapter 4 (Figures 4.2, 4.4 to 4.7 and 4.9 to 4.11), for the smaller of his two sizes.
DRpd's curve hides that of ADMM(0).

{draw(panels, figures, "chao_methods", "Relative error")}
"""
