"""Input delays as states at the end of a model's own: u[t − 1], …, u[t − d] for each input."""

from collections.abc import Sequence

import numpy as np

Matrices = Sequence[np.ndarray]


def joined(matrices: Matrices, delays: Sequence[int]) -> list[np.ndarray]:
    """A, B, C and D of the whole system."""
    A, B, C, D = matrices
    order, states = len(A), len(A) + sum(delays)
    whole = np.zeros((states + len(C), states + len(delays)))
    rows = np.r_[:order, states : len(whole)]
    whole[np.ix_(rows, np.r_[:order, _ends(order, delays)])] = np.block([[A, B], [C, D]])
    first = order
    for channel, delay in enumerate(delays):
        line = first + np.arange(delay)
        whole[line, np.r_[states + channel, line][:-1]] = 1
        first += delay
    return [part for half in np.split(whole, [states]) for part in np.split(half, [states], axis=1)]


def parted(matrices: Matrices, delays: Sequence[int]) -> tuple[Matrices, Sequence[int]]:
    """The matrices without the delay lines. A model that no longer has them is returned whole."""
    if not any(delays):
        return matrices, delays
    A, B, C, D = matrices
    order = len(A) - sum(delays)
    ends = _ends(order, delays)
    own = [A[:order, :order], np.hstack([A[:order], B[:order]])[:, ends]]
    own += [C[:, :order], np.hstack([C, D])[:, ends]]
    if all(map(np.array_equal, joined(own, delays), matrices)):
        return own, delays
    return matrices, [0] * len(delays)


def _ends(order: int, delays: Sequence[int]) -> np.ndarray:
    """The place of each delayed input among the states and then the inputs."""
    undelayed = order + sum(delays) + np.arange(len(delays))
    return np.where(delays, order + np.cumsum(delays) - 1, undelayed).astype(int)
