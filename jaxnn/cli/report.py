"""The HTML report: one file, with no script and nothing to fetch."""

import base64
import io
import warnings
from collections.abc import Iterator, Sequence
from importlib import resources
from typing import Any

import numpy as np

from jaxnn import plot
from jaxnn.io import Record
from jaxnn.sysid import Identification

_MATRICES = ("A", "B", "C", "D", "K", "x0", "u_offset", "y_offset")


def render(
    result: Identification, record: Record, files: Sequence[str], remarks: Sequence[str]
) -> str:
    import jinja2

    page = resources.files("jaxnn.cli").joinpath("report.html").read_text(encoding="utf-8")
    template = jinja2.Template(page, autoescape=True, undefined=jinja2.StrictUndefined)
    matrices = {name: np.atleast_2d(getattr(result.model, name)) for name in _MATRICES}
    return template.render(
        result=result,
        model=result.model,
        files=", ".join(files),
        time_unit=record.time_unit,
        warnings=remarks,
        channels=_channels(result, record),
        figures={name: _embedded(name, result) for name in plot.__all__},
        matrices={name: matrix for name, matrix in matrices.items() if matrix.size},
    )


def _channels(result: Identification, record: Record) -> Iterator[dict[str, Any]]:
    fits = [""] * len(record.inputs)
    fits += ["constant" if np.isnan(fit) else f"{fit:.1f}%" for fit in result.fits]
    signals = [*result.u.T, *result.y.T]
    for name, signal, fit in zip(record.inputs + record.outputs, signals, fits, strict=True):
        yield {
            "name": name,
            "role": "output" if fit else "input",
            "unit": record.units.get(name, ""),
            "least": np.nanmin(signal),
            "greatest": np.nanmax(signal),
            "missing": np.isnan(signal).sum(),
            "fit": fit,
        }


def _embedded(figure: str, result: Identification) -> str:
    import matplotlib.style

    svg = io.BytesIO()
    # Text stays text, so the browser draws the scripts that matplotlib's font lacks.
    style = {"svg.fonttype": "none", "svg.hashsalt": "jaxnn"}
    with matplotlib.style.context(["default", style]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        getattr(plot, figure)(result).savefig(svg, format="svg", dpi=160, metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
