"""The HTML report: one file, with no script and nothing to fetch."""

import base64
import dataclasses
import functools
import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from importlib import resources
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxnn import plot
from jaxnn.cli.holdout import summary
from jaxnn.io import Record
from jaxnn.sysid import Identification
from jaxnn.sysid.holdout import Holdout
from jaxnn.sysid.model import ARRAYS
from jaxnn.sysid.result import percent

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def render(
    result: Identification,
    holdout: Holdout | None,
    record: Record,
    files: Sequence[str],
    remarks: Sequence[str],
) -> str:
    import jinja2

    page = resources.files("jaxnn.cli").joinpath("report.html").read_text(encoding="utf-8")
    template = jinja2.Template(page, autoescape=True, undefined=jinja2.StrictUndefined)
    matrices = {name: np.atleast_2d(getattr(result.model, name)) for name in ARRAYS}
    views = plot.error_against_mu, plot.fit, plot.residual_correlation, plot.singular_values
    figures: dict[str, Callable] = {view.__name__: view for view in views}
    if holdout is not None:
        figures["fit"] = functools.partial(_whole_fit, holdout)
    return template.render(
        result=result,
        model=result.model,
        files=", ".join(files),
        holdout=holdout,
        percent=percent,
        summary=summary(result, holdout),
        warnings=remarks,
        channels=_channels(result, holdout, record),
        gains=_gains(result, record),
        figures={name: _embedded(draw, result) for name, draw in figures.items()},
        matrices={name: matrix for name, matrix in matrices.items() if matrix.size},
    )


def _channels(
    result: Identification, holdout: Holdout | None, record: Record
) -> Iterator[dict[str, Any]]:
    blanks = [""] * len(record.inputs)
    fits = [*blanks, *map(percent, result.fits)]
    held = [""] * len(fits) if holdout is None else [*blanks, *map(percent, holdout.fits)]
    signals = [*result.u.T, *result.y.T]
    names = record.inputs + record.outputs
    for name, signal, fit, held_out in zip(names, signals, fits, held, strict=True):
        yield {
            "name": name,
            "role": "output" if fit else "input",
            "unit": record.units.get(name, ""),
            "least": np.nanmin(signal),
            "greatest": np.nanmax(signal),
            "missing": np.isnan(signal).sum(),
            "fit": fit,
            "held_out": held_out,
        }


def _gains(result: Identification, record: Record) -> list[tuple[str, str, float]]:
    """Input, output and steady-state gain, which an unstable model does not have."""
    if not record.inputs or abs(result.model.poles()[0]) >= 1:
        return []
    gains = result.model.frequency_response([0.0])[0].real
    return [(record.inputs[j], record.outputs[i], gain) for (i, j), gain in np.ndenumerate(gains)]


def _whole_fit(holdout: Holdout, result: Identification) -> "Figure":
    """`plot.fit` of the whole record, with the held-out samples shaded."""
    y, response, lengths, *_ = holdout
    figure = plot.fit(dataclasses.replace(result, y=y, response=response, lengths=lengths))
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
