"""Figures. They are built without pyplot, so they need no display and share no state."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

__all__: list[str] = []


def measured_and_simulated(
    y: np.ndarray,
    simulated: np.ndarray,
    names: Sequence[str],
    *,
    title: str,
    dt: float | None = None,
    held_out_from: int | None = None,
) -> Figure:
    """A panel for each output, with its gaps marked along the bottom."""
    time = np.arange(len(y)) * (dt or 1)
    figure = Figure(figsize=(10, 1.2 + 2.2 * len(names)), dpi=120, layout="constrained")
    panels = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    legend = {}
    for panel, name, measured, model in zip(panels, names, y.T, simulated.T, strict=True):
        (legend["measured"],) = panel.plot(time, measured, ".", color="0.35", markersize=3)
        (legend["model, simulated"],) = panel.plot(time, model, color="C0", linewidth=1.2)
        if (gaps := time[np.isnan(measured)]).size:
            (legend["missing"],) = panel.plot(
                gaps,
                np.full(gaps.shape, 0.025),
                "|",
                color="C3",
                markeredgewidth=0.6,
                transform=panel.get_xaxis_transform(),
            )
        panel.set_ylabel(name, parse_math=False)
        panel.margins(x=0, y=0.1)
    shading = {}
    if held_out_from is not None:
        for panel in panels:
            shading["held out"] = panel.axvspan(time[held_out_from], time[-1], color="0.92")
    panels[-1].set_xlabel("sample" if dt is None else "time")
    figure.suptitle(title, parse_math=False)
    entries = legend | shading
    figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=4)
    return figure
