"""What the user is told of readings that were set aside or filled in."""

from collections.abc import Iterator

import numpy as np

from jaxnn.sysid.record.experiments import Names

_KEEP = "pass spikes=False (--keep-spikes)."


def _counted(marked: np.ndarray) -> list[tuple[int, int]]:
    """Each channel that has marks, and how many."""
    return [(channel, count) for channel, count in enumerate(marked.sum(axis=0).tolist()) if count]


def on_glitches(given_u: np.ndarray, glitches: np.ndarray, names: Names) -> Iterator[str]:
    for channel, count in _counted(glitches):
        first = glitches[:, channel].argmax()
        yield (
            f"{names.input(channel)} has {count} wild reading(s) that the outputs do not "
            f"follow, the first {given_u[first, channel]:g} at sample {first}. They were "
            "treated as gaps. If they are real, the plant may saturate, and the model holds "
            f"only for the usual range. To fit them, {_KEEP}"
        )


def on_holds(repeats: np.ndarray, names: Names) -> Iterator[str]:
    for channel, count in _counted(repeats):
        yield (
            f"{names.output(channel)} repeats its last reading at {count} of "
            f"{len(repeats)} samples, as a slow or stuck sensor or a forward fill does. They were "
            "treated as gaps. Leave filled samples empty or NaN, those of inputs too, or to fit "
            f"them {_KEEP}"
        )


def on_lines(straight: np.ndarray, names: Names) -> Iterator[str]:
    for channel, count in _counted(straight):
        yield (
            f"{names.output(channel)} runs in straight lines at {count} of "
            f"{len(straight)} samples, as after a historian's compression or an interpolation. "
            "Only the corners were fitted. Export the stored readings. If the lines are real, as "
            f"in a level without noise, {_KEEP}"
        )


def on_freezes(rows: np.ndarray) -> Iterator[str]:
    if rows.any():
        yield (
            f"Every channel stands still for {rows.sum()} samples, the first at {rows.argmax()}, "
            "as when a logger freezes or the plant is off. They were treated as gaps. Pass the "
            f"stretches between as a list of experiments, or to fit them {_KEEP}"
        )


def on_limits(clipped: np.ndarray, names: Names) -> Iterator[str]:
    for channel, count in _counted(clipped):
        yield (
            f"{names.output(channel)} rests at a limit for {count} samples, "
            "as a sensor at the end of its range does. They were treated as gaps, and the model "
            f"does not stop at that limit. Record smaller steps, or to fit them {_KEEP}"
        )


def on_held_inputs(held: np.ndarray, names: Names) -> Iterator[str]:
    for channel, count in _counted(held):
        yield (
            f"{names.input(channel)} is missing at {count / len(held):.0%} of the samples. "
            "It was taken to hold each reading until the next, which fits better than straight "
            "lines. If it does, fill it forward before you simulate. If not, the plant is slower "
            "than the model by half the time between readings: interpolate it yourself."
        )
