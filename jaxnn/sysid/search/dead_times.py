"""Longer delays, where a model's states only imitate a dead time."""

import numpy as np

from jaxnn.sysid import choice
from jaxnn.sysid.record.structure import Structure
from jaxnn.sysid.search.orders import Fit, Task, fits
from jaxnn.sysid.shared.plant import Plant, observability

# A step response has begun at this share of its peak.
_BEGUN = 0.1
# The search for a structure crosses a shorter wait by itself.
_LEAST_WAIT = 3


def with_longer_delays(task: Task, found: list[Fit]) -> list[Fit]:
    """The better fit of each order, after a second search from where the best's responses begin.

    A delay that showed only at a high order may also spare most of its states.
    """
    best = choice.best(found)
    structure = _apparent(best.predicting.structure, best.predicting.estimate.plant, task)
    shortfall = lambda fit: np.subtract(structure.delays, fit.predicting.structure.delays).max()
    near = [fit for fit in found if best.order - 1 <= fit.order <= best.order]
    if not task.freedom.delays or max(map(shortfall, near)) < _LEAST_WAIT:
        return found
    try:
        lower = task._replace(orders=range(task.orders[0], best.order + 1))
        both = found + fits(lower, structure, lambda share: None)
    except ValueError:  # No estimate can be simulated.
        return found
    orders = sorted({fit.order for fit in both})
    return [choice.best(fit for fit in both if fit.order == order) for order in orders]


def _apparent(structure: Structure, plant: Plant, task: Task) -> Structure:
    (A, B, C, D), inputs, longest = plant, len(structure.delays), max(task.record.lengths) // 2
    pulses = np.concatenate([D[None, :, :inputs], observability(A, C, longest) @ B[:, :inputs]])
    sizes = np.linalg.norm(pulses.cumsum(axis=0), axis=1)
    for channel, size in enumerate(sizes.T):
        # An imitation wiggles before it rises, so this is the last time that it is small.
        rise = np.argmax(size >= size.max() / 2)
        wait = np.flatnonzero(size[:rise] < _BEGUN * size.max()).max(initial=0)
        # A lag or an integrator begins sooner than a straight line to there does.
        is_late = wait >= max(_LEAST_WAIT, 2 * _BEGUN * rise + 1)
        if is_late and (delay := structure.delays[channel] + int(wait)) <= longest:
            structure = structure.changed(channel, delay, False)
    return structure
