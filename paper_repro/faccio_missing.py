"""Tables 4.7 to 4.10: missing outputs."""

import numpy as np

from benchmarks.records import SPLITS, record, with_gaps
from benchmarks.timing import table
from paper_repro import _faccio

# Fits by the threshold and by AIC: of interpolation, of ADMM, and the best of PGM, FPGM and PNM.
PUBLISHED = {
    ("hair_dryer", 10): ((24.94, 33.43, 26.54), (32.65, 34.70, 16.07)),
    ("cd_player", 10): ((15.14, 71.58, 72.65), (56.44, 70.68, 74.42)),
    ("cd_player", 20): ((24.36, 69.86, 68.54), (51.73, 68.60, 68.54)),
    ("cd_player", 30): ((-381, 69.75, 67.10), (23.43, 69.31, 68.38)),
    ("cd_player", 50): ((-58, 56.85, 58.09), (32.07, 40.23, 39.05)),
    ("wall", 10): ((75.20, 78.88, 77.49), (69.43, 77.79, 77.15)),
    ("wall", 20): ((65.51, 67.09, 66.22), (57.07, 63.71, 63.01)),
    ("wall", 30): ((45.90, 47.96, 47.01), (47.09, 52.12, 51.91)),
    ("wall", 50): ((22.71, 33.66, 28.94), (35.11, 46.53, 34.59)),
    ("robot_arm", 10): ((88.17, 75.29, 82.72), (83.88, 79.00, 79.56)),
    ("robot_arm", 20): ((70.01, 69.62, 70.61), (74.82, 70.29, 71.36)),
    ("robot_arm", 30): ((66.63, 62.76, 69.77), (65.35, 70.78, 70.09)),
    ("robot_arm", 50): ((27.69, 19.81, 50.92), (38.84, 36.91, 33.11)),
}
HEADER = (
    "Record", "Missing", "Order rule", "Interpolation", "ADMM, gaps as zeros",
    "ADMM, gaps of weight zero", "Our default", "Published best of PGM, FPGM, PNM",
)  # fmt: skip


def run(quick, figures):
    rows, fits, steps = [], [], (8,) if quick else (3, 20, 200)
    for name, percent in list(PUBLISHED)[: 1 if quick else None]:
        u, y = record(name, sum(SPLITS[name]))
        gappy = with_gaps(y[: SPLITS[name][0]], percent / 100)
        lines = _faccio.by_rule(u, y, gappy, _interpolated(gappy))
        zeros = _faccio.by_best_iterate(u, y, np.nan_to_num(gappy), _faccio.ADMM, steps)
        gaps = _faccio.by_best_iterate(u, y, gappy, _faccio.ADMM, steps)
        default = _faccio.by_default(u, y, gappy)
        for index, (line, admm, others) in enumerate(PUBLISHED[name, percent]):
            case = name.replace("_", " "), f"{percent}%", _faccio.RULES[index]
            cells = f"{lines[index]} ({line})", f"{zeros[index]} ({admm})", gaps[index]
            rows.append([*case, *cells, "" if index else default, f"{others:.2f}"])
            fits.append([admm, zeros[index].fit, gaps[index].fit, default.fit])
    published, zeros, gaps, default = np.mean(fits, axis=0)
    return f"""## Faccio, Tables 4.7 to 4.10: missing outputs

Cells are the validation fit / order, with the published fit in brackets: Tables 4.7 and 4.9 for the
threshold, 4.8 and 4.10 for AIC. The gaps are another random draw. The thesis lets missing outputs
enter the fit as zeros, so ADMM is run both that way and with weight zero on them. **Both ADMM
columns use the thesis's selection on the validation data**, among steps {steps}. Our default sees
no validation data. The rest is as for the complete records.

{table(HEADER, rows)}

Our interpolation bridges the gaps with straight lines. Why the thesis's does so much worse on the
hair dryer and the wall is not known.

The mean fit of ADMM is {published:.1f} as published, {zeros:.1f} with gaps as zeros and {gaps:.1f}
with weight zero. That of our default is {default:.1f}. PGM, FPGM and PNM are left out: they iterate
on the dual, which is not smooth once a weight is zero.
"""


def _interpolated(y):
    time, seen = np.arange(len(y)), ~np.isnan(y)
    columns = zip(y.T, seen.T, strict=True)
    return np.column_stack([np.interp(time, time[has], column[has]) for column, has in columns])
