"""Tables 4.5 and 4.6, and Figures 4.1 and 4.2: the order from the nuclear norm."""

import matplotlib.pyplot as plt

from benchmarks.timing import table
from paper_repro._fazel import beside, identified

BEST_MU = 1.556
# μ: rank, identification error, validation error, nuclear norm
TABLE_4_5 = {
    1.233: (6, 0.141, 0.230, 0.185),
    1.385: (6, 0.143, 0.247, 0.127),
    1.556: (3, 0.178, 0.187, 0.104),
    1.748: (3, 0.178, 0.187, 0.097),
    1.963: (3, 0.177, 0.186, 0.090),
}
# record: samples fitted and in all, μ, order, the two errors, and those of n4sid at that order
TABLE_4_6 = {
    "cd_player": (200, 600, 1.556, 3, 0.18, 0.19, "0.16 / 0.18"),
    "hair_dryer": (150, 400, 0.215, 4, 0.069, 0.12, "0.080 / 0.13"),
    "heat_exchanger": (400, 1000, 0.343, 5, 0.11, 0.23, "5.47 / 7.36"),
    "winding": (250, 600, 0.546, 3, 0.17, 0.17, "0.18 / 0.17"),
}


def cd_player(mu):
    """The identification, and its row of Table 4.5."""
    result, *errors = identified("cd_player", 200, 600, mu, order="threshold", threshold=0.05)
    return result, (result.order, *errors, float(result.singular_values_after.sum()))


def _draw(found, path):
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.3), layout="constrained")
    _, fitted, validation, norms = zip(*(row for _, row in found.values()), strict=True)
    left.semilogx(norms, fitted, "o-", label="identification")
    left.semilogx(norms, validation, "s-", label="validation")
    _, fitted, validation, norms = zip(*TABLE_4_5.values(), strict=True)
    left.plot(norms * 2, fitted + validation, "kx", label="published (Table 4.5)")
    left.set(title="Figure 4.1", xlabel="nuclear norm", ylabel="error")
    best = found[BEST_MU][0]
    for values, style, label in (
        (best.singular_values_before, "*", "measured"),
        (best.singular_values_after, "o", f"cleaned, μ = {BEST_MU}"),
    ):
        right.plot(range(1, 21), values[:20] / values[0], style, label=label)
    right.set(title="Figure 4.2", xlabel="index", ylabel="singular value / largest")
    right.set_xticks([1, 5, 10, 15, 20])
    left.legend()
    right.legend()
    figure.savefig(path, dpi=90)


def run(quick, figures):
    mus = [BEST_MU] if quick else [0.3, 0.6, 0.9, *TABLE_4_5, 3.0]
    found = {mu: cd_player(mu) for mu in mus}
    _draw(found, figures / "fazel_order.png")
    sweep = [
        [str(mu), *map(beside, (f"{value:.3g}" for value in found[mu][1]), published)]
        for mu, published in TABLE_4_5.items()
        if mu in found
    ]
    rows = []
    for name in ["hair_dryer"] if quick else TABLE_4_6:
        fitted, total, mu, order, *published, n4sid = TABLE_4_6[name]
        _, *errors = identified(name, fitted, total, mu, order=order)
        cells = map(beside, (f"{error:.3f}" for error in errors), published)
        rows.append([name.replace("_", " "), f"{fitted}, {total}", str(mu), order, *cells, n4sid])
    kinds = ["Identification error", "Validation error"]
    return f"""## Fazel et al., Tables 4.5 and 4.6: choosing the order

Table 4.5: the CD player, fitted on 200 samples and validated on 600, with the published values in
brackets. The paper reads the rank off a plot; we count singular values above 0.05 of the largest.
We also reflect unstable poles before fitting B, D and x0, which the paper does not mention.
Where the ranks differ, the errors are those of models of different orders.

{table(["μ", "Rank", *kinds, "Nuclear norm"], sweep)}

![Errors against the nuclear norm, and singular values](figures/fazel_order.png)

Table 4.6, at the published μ and order.

{table(["Record", "Fitted, in all", "μ", "Order", *kinds, "Published n4sid, same order"], rows)}

The paper prints only the CD player's split. The other three were inferred by matching its errors,
so they are no independent check. No such split was found for the stirred tank, wall, glass furnace
or industrial dryer, which are left out. MATLAB's `n4sid` was not run.
"""
