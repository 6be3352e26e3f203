"""Figures of an `Identification`."""

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxnn.plot.parts import AS_TEXT, channel_names, legend_as_text, mu_axis, new_figure, printable
from jaxnn.sysid.result import Identification, set_aside
from jaxnn.sysid.shared.options import as_whole
from jaxnn.sysid.shared.signals import as_signal, in_order

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from numpy.typing import ArrayLike

_MOST_VECTOR_POINTS = 1000


def fit(
    result: Identification, u: "ArrayLike | None" = None, y: "ArrayLike | None" = None
) -> "Figure":
    """Measured and simulated outputs, with the gaps marked along the bottom of each panel.

    Args:
        result: From `identify`.
        u: The inputs of another record, (samples, inputs), which is simulated from the state at
            the first fitted sample. None shows the fitted samples, and rings those set aside.
        y: Its outputs, (samples, outputs). Pass both or neither.
    """
    if (u is None) != (y is None):
        raise ValueError("Pass both u and y, or neither.")
    measured, response, kind = result.y, result.response, result.fit_kind
    joins, outliers = np.cumsum(result.lengths)[:-1], result.outliers
    if u is not None and y is not None:
        measured = as_signal(in_order(y, result.model.output_names, "y"), "y")
        response = np.asarray(result.model.simulate(u))
        kind, joins, outliers = "simulated", joins[:0], np.zeros(measured.shape, bool)
        if measured.shape != response.shape:
            raise ValueError(f"y has shape {measured.shape}. To match u, pass {response.shape}.")
    dt, outputs = result.model.dt, measured.shape[1]
    time = np.arange(len(measured)) * (dt or 1)
    dense = len(time) > _MOST_VECTOR_POINTS
    figure = new_figure(10, 0.9 + 2.1 * outputs)
    panels = figure.subplots(outputs, sharex=True, squeeze=False)[:, 0]
    names = channel_names(result.model.output_names, "y", outputs)
    legend = {}
    signals = zip(measured.T, response.T, outliers.T, strict=True)
    for panel, name, (points, line, wild) in zip(panels, names, signals, strict=True):
        (legend["measured"],) = panel.plot(
            time, points, ".", color="0.4", markersize=1.5 if dense else 3, rasterized=dense
        )
        (legend[f"model, {kind}"],) = panel.plot(time, line, linewidth=1.1, rasterized=dense)
        if (gaps := time[np.isnan(points)]).size:
            (legend["missing"],) = panel.plot(
                gaps,
                np.full(gaps.shape, 0.025),
                "|",
                color="C3",
                markeredgewidth=0.6,
                transform=panel.get_xaxis_transform(),
                rasterized=dense,
            )
        if wild.any():
            (legend["set aside"],) = panel.plot(
                time[wild], points[wild], "o", color="C1", fillstyle="none", rasterized=dense
            )
        for join in joins:
            legend["next experiment"] = panel.axvline(time[join], color="0.2", linestyle=":")
        panel.set_ylabel(textwrap.fill(name, 22), **AS_TEXT)
        panel.margins(x=0, y=0.1)
    unit = f" ({printable(result.model.time_unit)})" if result.model.time_unit else ""
    panels[-1].set_xlabel(f"time from the first sample{unit}" if dt else "sample", **AS_TEXT)
    figure.legend(legend.values(), legend.keys(), loc="outside lower center", ncols=5)
    return figure


def singular_values(result: Identification) -> "Figure":
    """The Hankel singular values before and after the nuclear-norm step, and the chosen order.

    Args:
        result: From `identify`.
    """
    figure = new_figure(5, 3.4)
    panel = figure.subplots()
    shown = max(30, 2 * result.order)
    before, after = result.singular_values_before[:shown], result.singular_values_after[:shown]
    floor = 1e-6 * max(before[0], after[0])
    series: list[tuple[str, np.ndarray, dict[str, Any]]] = [
        ("before" if result.mu else "of the record", before, {"color": "0.4", "fillstyle": "none"})
    ]
    if result.mu:
        series.append((f"after, μ = {result.mu:.3g}", after, {"markersize": 4}))
    for label, values, style in series:
        values = np.where(values > floor, values, np.nan)  # Zero has no place on this axis.
        panel.semilogy(np.arange(len(values)) + 1, values, "o", label=label, **style)
    panel.axvline(result.order + 0.5, color="C3", linestyle=":", label=f"order {result.order}")
    panel.set(xlabel="index", ylabel="singular value")
    panel.locator_params(axis="x", integer=True)
    panel.legend()
    return figure


def error_against_mu(result: Identification) -> "Figure":
    """The error of the unrefined model for each μ that was tried, and of the final model.

    Args:
        result: From `identify`. The error is 100 − fit, in percent.
    """
    figure = new_figure(5, 3.4)
    panel = figure.subplots()
    ascending = np.argsort(result.mus)
    mus, errors = result.mus[ascending], 100 * result.mu_errors[ascending]
    panel.plot(mus, np.where(np.isfinite(errors), errors, np.nan), "o-", label="before refinement")
    panel.plot(result.mu, 100 - result.fit, "*", color="C3", markersize=11, label="final model")
    mu_axis(panel, mus)
    panel.set_ylabel("error on the fitted samples (%)")
    panel.set_ylim(0, 1.1 * panel.get_ylim()[1])
    panel.legend()
    return figure


def residual_correlation(result: Identification, lags: int = 25) -> "Figure":
    """Each output's residual against its own past, and against each input.

    The band, ±1.96 / √samples, holds 95% of the values for a residual that is white and unrelated
    to the inputs.

    Args:
        result: From `identify`.
        lags: The largest shift, in samples.
    """
    lags = min(as_whole(lags, "lags", 1), max(result.lengths) - 1)
    inputs, outputs = result.u.shape[1], result.y.shape[1]
    figure = new_figure(10, 1.1 + 1.9 * outputs)
    panels = figure.subplots(outputs, 1 + bool(inputs), sharex="col", sharey=True, squeeze=False)
    names = channel_names(result.model.output_names, "y", outputs)
    shifts = np.arange(-lags, lags + 1)
    signals = np.where(set_aside(result), np.nan, np.hstack([result.u, result.residuals]))
    u, residuals = np.hsplit(signals, [inputs])
    for row, name, residual in zip(panels, names, residuals.T, strict=True):
        own = _correlation(residual, residual, shifts[lags + 1 :], result.lengths)
        row[0].plot(shifts[lags + 1 :], own, "o-", color="0.25", markersize=3, linewidth=0.8)
        lines = [
            row[1].plot(shifts, _correlation(residual, signal, shifts, result.lengths))[0]
            for signal in u.T
        ]
        band = 1.96 / np.sqrt(np.sum(~np.isnan(residual)))
        for panel in row:
            panel.axhspan(-band, band, color="0.88", zorder=0)
        row[0].set_ylabel(textwrap.fill(name, 22), **AS_TEXT)
    for top, bottom, title in zip(panels[0], panels[-1], ("itself", "the inputs"), strict=False):
        top.set_title(f"residual with {title}", fontsize="medium")
        bottom.set_xlabel("lag (samples)")
    if inputs:
        labels = channel_names(result.model.input_names, "u", inputs)
        legend_as_text(figure, lines, labels, loc="outside lower center", ncols=3)
    return figure


def _correlation(
    residual: np.ndarray, other: np.ndarray, shifts: np.ndarray, lengths: tuple[int, ...]
) -> np.ndarray:
    """The mean of residual[t] · other[t − shift], both standardised, within each experiment."""
    pair = np.column_stack([residual, other])
    pair = (pair - np.nanmean(pair, axis=0)) / np.maximum(np.nanstd(pair, axis=0), 1e-300)
    experiment = np.repeat(np.arange(len(lengths)), lengths)
    values = []
    for shift in shifts:
        now = np.arange(max(shift, 0), len(pair) + min(shift, 0))
        now = now[experiment[now] == experiment[now - shift]]
        products = pair[now, 0] * pair[now - shift, 1]
        values.append(np.nan if np.isnan(products).all() else np.nanmean(products))
    return np.array(values)
