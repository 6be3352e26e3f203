"""The HTML report: one file, with no script and nothing to fetch."""

import base64
import dataclasses
import io
import warnings
from collections.abc import Callable, Sequence
from importlib import resources
from typing import TYPE_CHECKING

import numpy as np

from jaxnn import plot
from jaxnn.cli import tables
from jaxnn.cli.findings import Findings
from jaxnn.io import Record
from jaxnn.plot.responses import draw_bode, draw_steps
from jaxnn.sysid import Identification
from jaxnn.sysid.holdout import Holdout
from jaxnn.sysid.result import percent

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def render(findings: Findings, record: Record, files: Sequence[str]) -> str:
    import jinja2

    page = resources.files("jaxnn.cli").joinpath("report.html").read_text(encoding="utf-8")
    template = jinja2.Template(page, autoescape=True, undefined=jinja2.StrictUndefined)
    result, found, model = findings.result, findings.dynamics, findings.result.model
    time_unit = model.time_unit or ("unit of time" if model.dt else "sample")
    return template.render(
        findings=findings,
        result=result,
        model=model,
        holdout=findings.holdout,
        files=", ".join(files),
        percent=percent,
        time_unit=model.time_unit or ("" if model.dt else "samples"),
        channels=tables.channels(findings, record),
        gains=list(tables.pairs(findings, record, found.gains)),
        slopes=list(tables.pairs(findings, record, found.slopes, per=time_unit)),
        delays=list(tables.delays(findings, record)),
        modes=list(tables.modes(findings)),
        matrices=tables.matrices(model),
        figures={name: _embedded(draw, result) for name, draw in _views(findings).items()},
    )


def _views(findings: Findings) -> dict[str, Callable[[Identification], "Figure"]]:
    """Those that say something about this result."""
    holdout = findings.holdout
    views: dict[str, Callable[[Identification], Figure]] = {}
    views["fit"] = plot.fit if holdout is None else lambda result: _whole_fit(holdout, result)
    if findings.result.u.size:
        views["steps"] = lambda result: draw_steps(result, findings.dynamics)
        views["bode"] = lambda result: draw_bode(result, findings.dynamics)
    if len(findings.result.mus) > 1:
        views["error_against_mu"] = plot.error_against_mu
    before, after = findings.result.singular_values_before, findings.result.singular_values_after
    if before[0] > 1e-6 * after[0]:  # Otherwise they are rounding errors.
        views["singular_values"] = plot.singular_values
    always = plot.poles_and_zeros, plot.residual_correlation
    return views | {view.__name__: view for view in always}


def _whole_fit(holdout: Holdout, result: Identification) -> "Figure":
    """`plot.fit` of the whole record, with the held-out samples shaded."""
    y, response, lengths, *_ = holdout
    outliers = np.zeros(y.shape, bool)
    outliers[~holdout.held] = result.outliers
    whole = dataclasses.replace(result, y=y, response=response, lengths=lengths, outliers=outliers)
    figure = plot.fit(whole)
    dt, ends = result.model.dt or 1, np.cumsum(holdout.lengths)
    for end, length, fitted in zip(ends, holdout.lengths, result.lengths, strict=True):
        for panel in figure.axes:
            panel.axvspan((end - length + fitted) * dt, (end - 1) * dt, color="0.92", zorder=0)
    return figure


def _embedded(draw: Callable[[Identification], "Figure"], result: Identification) -> str:
    import matplotlib.style

    svg = io.BytesIO()
    # Text stays text, so the browser draws the scripts that matplotlib's font lacks.
    style = {"svg.fonttype": "none", "svg.hashsalt": "jaxnn"}
    with matplotlib.style.context(["default", style]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        draw(result).savefig(svg, format="svg", dpi=160, metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
