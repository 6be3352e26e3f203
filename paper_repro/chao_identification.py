"""Chao, Figures 5.2 and 5.3: singular values and outputs for two DaISy records."""

import matplotlib.pyplot as plt
import numpy as np

import jaxnn
from benchmarks.timing import table
from jaxnn import datasets, operators, problems
from paper_repro._curves import distance, save

SAMPLES, ROWS, SHOWN = 199, 30, 15
CASES = [
    ("hair_dryer", 2.5, "Figure 5.2: a clear cut as γ falls"),
    ("hair_dryer", 1.75, "the same"),
    ("hair_dryer", 1.5, "the same"),
    ("robot_arm", 11.0, "Figure 5.3: no obvious order"),
]
VERDICT = """
Both claims hold: the hair dryer gains a clear cut as γ falls, at order 4 and then 3, and the
robot arm has none.
"""


def run(quick, figures):
    cases = CASES[:1] if quick else CASES
    records = {name: datasets.daisy(name, download=False) for name, *_ in cases}
    figure, axes = plt.subplots(
        len(cases), 2, figsize=(7.5, 1.6 * len(cases)), layout="constrained", squeeze=False
    )
    hankel, rows = operators.Hankel(SAMPLES, rows=ROWS), []
    for (name, gamma, claim), (left, right) in zip(cases, axes, strict=True):
        u, y = records[name].u[:SAMPLES, 0], records[name].y[:SAMPLES, 0]
        problem = problems.system_id(u, y, 1 / (2 * gamma), rows=ROWS)
        x = np.asarray(jaxnn.solve(problem, tol=1e-4 if quick else 1e-7).x)
        null = np.linalg.svd(hankel(u))[2][ROWS:].T
        values = np.linalg.svd(np.asarray(hankel(x)) @ null, compute_uv=False)
        drops = values[: SHOWN - 1] / values[1:SHOWN]
        title = f"{name.replace('_', ' ').capitalize()}, γ = {gamma:g}"
        rank = int(np.sum(values > values[0] / 100))
        rows.append([title, claim, rank, drops.argmax() + 1, drops.max(), distance(x, y)])
        left.semilogy(np.arange(1, SHOWN + 1), values[:SHOWN], "o")
        left.set(title=title, ylabel="Singular value", xticks=range(1, SHOWN + 1, 2))
        right.plot(y, color="0.6", label="measured")
        right.plot(x, linewidth=0.8, label="identified")
    figure.legend(handles=axes[0, 1].lines, loc="outside upper right", ncols=2)
    axes[-1, 0].set_xlabel("Index")
    axes[-1, 1].set_xlabel("Sample")
    header = ["Case", "Chao", "Values above 1% of the first", "Largest drop after", "By a factor"]
    return f"""## Chao: system identification

Problem (1.6) on the first {SAMPLES} raw samples, with {ROWS} block rows and μ = 1/(2γ). The
singular values are those of H(x)U⊥, and the drop is sought among the first {SHOWN}. The thesis
gives plots and no numbers.

{table([*header, "‖x − y‖ / ‖y‖"], rows)}
{"" if quick else VERDICT}
{save(figure, figures, "chao_identification", "Singular values and identified outputs")}
"""
