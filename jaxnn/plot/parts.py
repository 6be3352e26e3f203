"""What the figures share."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}


def new_figure(width: float, height: float) -> "Figure":
    from matplotlib.figure import Figure  # It takes a second, which `import jaxnn` should not.

    return Figure(figsize=(width, height), dpi=120, layout="constrained")


def printable(name: str) -> str:
    # SVG cannot hold control characters, and a long name would squeeze the panels to nothing.
    name = "".join(c if c.isprintable() else " " for c in name)
    return name if len(name) <= 40 else name[:39] + "…"


def channel_names(names: tuple[str, ...] | None, letter: str, count: int) -> list[str]:
    names = names or tuple(f"{letter}{index + 1}" for index in range(count))
    return list(map(printable, names))


def legend_as_text(figure: "Figure", handles: Sequence, labels: list[str], **options: Any) -> None:
    """A legend that reads no `$` as mathematics, and drops no label for its leading underscore."""
    legend = figure.legend(handles, ["-"] * len(labels), **options)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, **AS_TEXT)


def mu_axis(panel: "Axes", mus: np.ndarray) -> None:
    """Logarithmic, with a place for zero if that is among them."""
    if mus.min() > 0:
        panel.set_xscale("log")
    elif mus.max() > 0:
        panel.set_xscale("symlog", linthresh=mus[mus > 0].min())
    else:
        panel.set_xticks([0])
    panel.set_xlabel("μ")
