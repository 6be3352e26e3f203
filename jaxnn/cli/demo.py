"""Identify a simulated plant from a noisy record with gaps, and draw the result."""

import argparse
from pathlib import Path

import numpy as np

from jaxnn import plot
from jaxnn._support.cache import compilation_cache
from jaxnn._support.files import atomic_write
from jaxnn.cli.console import progress_bar
from jaxnn.sysid import identify
from jaxnn.sysid.model.example import heated_tank, noisy_record
from jaxnn.sysid.shared.signals import fit_percent

_FITTED, _HELD_OUT, _GAPS = 400, 300, 0.2
# The default would skip the nuclear norm on so few gaps, and the demo is there to show it.
_MUS = np.geomspace(0.01, 1, 5)
_OUTPUTS = ("temperature (°C)", "level (cm)")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, default=Path(), metavar="DIR", help="where to write jaxnn-demo.png"
    )


@compilation_cache()
def run(arguments: argparse.Namespace) -> None:
    arguments.out.mkdir(parents=True, exist_ok=True)
    plant = heated_tank()
    u, y = noisy_record(plant, _FITTED + _HELD_OUT, _GAPS)
    print(
        f"A simulated tank of order {len(plant.A)} with two inputs and two outputs.\n"
        f"Fitting {_FITTED} noisy samples, with {np.isnan(y[:_FITTED]).mean():.0%} of the outputs "
        "missing.",
        flush=True,
    )
    with progress_bar() as progress:
        result = identify(
            u[:_FITTED], y[:_FITTED], mu=_MUS, output_names=_OUTPUTS, progress=progress
        )

    simulated = np.asarray(result.model.simulate(u))
    fit, ceiling = (
        fit_percent(y[_FITTED:], np.asarray(outputs)[_FITTED:]).mean()
        for outputs in (simulated, plant.simulate(u))
    )
    print(f"order:   {result.order}\nmu:      {result.mu:.3g}")
    print(f"fit:     {fit:.1f}% on {_HELD_OUT} held-out samples (the true plant: {ceiling:.1f}%)")
    file = arguments.out / "jaxnn-demo.png"
    figure = plot.fit(result, u, y)
    figure.suptitle(
        f"Order {result.order}, μ = {result.mu:.3g}: fit {fit:.1f}% on held-out samples (shaded)"
    )
    for panel in figure.axes:
        panel.axvspan(_FITTED, len(y) - 1, color="0.92", zorder=0)
    with atomic_write(file) as stream:
        figure.savefig(stream, format="png")
    print(f"figure:  {file}")
