"""Section 4.1.2: a threshold on the singular values against AIC."""

import numpy as np
import scipy.signal

from benchmarks.timing import table
from paper_repro import _faccio

POLES = (0.9, 0.8, 0.4, 0.3, 0.2, 0.1, 0.001)
FITTED, TOTAL, STEPS = 100, 500, (1, 10, 100)
# The noise, relative to the output: the published orders by the threshold and by AIC.
PUBLISHED = {0.0: (4, 5), 0.1: (10, 4)}


def run(quick, figures):
    rng = np.random.default_rng(0)
    T = np.linalg.qr(rng.standard_normal((7, 7)))[0]
    system = T * POLES @ T.T, np.eye(7)[:, :1], np.eye(7)[-1:], np.zeros((1, 1)), 1
    pairs, rows = 1 if quick else 20, []
    for noise, orders in PUBLISHED.items():
        labels = [f"{rule}, thesis's selection" for rule in _faccio.RULES]
        scores = []
        for _ in range(pairs):
            u = np.sin(0.1 * np.arange(TOTAL))[:, None] + rng.standard_normal((TOTAL, 1))
            y = scipy.signal.dlsim(system, u)[1]
            u, y = u / y.std(), y / y.std()  # μ is in the units of y
            measured = y[:FITTED] + noise * rng.standard_normal((FITTED, 1))
            scores.append(_faccio.by_best_iterate(u, y, measured, _faccio.ADMM, STEPS))
            if noise:
                scores[-1].append(_faccio.by_default(u, y, measured))
        columns = np.transpose(scores, (1, 2, 0))
        for label, order, (fits, found) in zip(
            [*labels, "our default"], [*orders, ""], columns, strict=False
        ):
            spread = f"{np.median(found):g} ({found.min():g} to {found.max():g})"
            rows.append([f"{noise:.0%}", label, spread, order, np.median(fits), fits.min()])
    header = ["Noise", "Order rule", "Median order", "Published order", "Median fit", "Worst fit"]
    return f"""## Faccio, section 4.1.2: a threshold against AIC

{pairs} records of the thesis's system of order 7, fitted on 100 samples by ADMM and scored on the
next 400 noise-free outputs. The thesis's selection takes the best of steps {STEPS} on those. The
thesis reports very high fits without noise, and with noise a better fit by AIC than by the
threshold (Figures 4.7 and 4.8).

{table(header, rows)}

The input is scaled to give an output of unit variance. The fits by the thesis's procedure depend
on that scale, since μ is fixed at {_faccio.MU} and the thesis prints no weight.

It prints neither its input nor its noise level: ours are a sinusoid plus white noise, and 10% of
the output. Its T is random too, so the orders need not agree. A is T diag Tᵀ, where the thesis
omits the transpose, and the inputs and outputs that its B and C leave unconnected are dropped.
"""
