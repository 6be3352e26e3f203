"""Impulse responses of no particular order, which a prior keeps smooth and decaying.

The prior is the first-order stable spline, or TC kernel. Under it a
response is a sum of independent pulses that all start at the delay, and the longer ones are
smaller. The marginal likelihood sets their decay and each input's scale, so an input that the
record says little about has little effect.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.optimize

from jaxnn.sysid.record.experiments import Record
from jaxnn.sysid.record.structure import Structure
from jaxnn.sysid.refinement.noise import Arma, Timeline, fitted
from jaxnn.sysid.shared.signals import NOISE_FLOOR

# Each pulse is this many times as long as the last, so a long response needs few.
_GROWTH = 1.2
# Each step of the search factors a matrix of this size at most.
_MOST_COLUMNS = 600
# The prior variance of an offset, in units of the noise's.
_FREE = 1e5
# The noise and the responses are fitted in turn, this many times.
_ROUNDS = 2


class Impulses(NamedTuple):
    structure: Structure
    widths: np.ndarray  # of the pulses
    heights: np.ndarray  # (columns, outputs)
    roots: np.ndarray  # for each output, R with RᵀR the covariance of its heights

    def response(self, record: Record) -> np.ndarray:
        return _columns(record, self.structure, self.widths) @ self.heights

    def variances(self, record: Record) -> np.ndarray:
        """Of each output's response, on average over the samples."""
        columns = _columns(record, self.structure, self.widths)
        return np.array([np.sum((columns @ root.T) ** 2) for root in self.roots]) / len(columns)


def regularised(record: Record, structure: Structure, errors: np.ndarray) -> Impulses | None:
    """None if there are too many unknowns. `errors`, of another model, start the noise off."""
    widths = _widths(max(record.lengths) // 2)
    inputs, experiments = record.u.shape[1], len(record.lengths)
    if (inputs + experiments) * len(widths) > _MOST_COLUMNS:
        return None
    columns, found = _columns(record, structure, widths), []
    # The initial transients share one scale.
    groups = np.minimum(np.arange(inputs + experiments), inputs)
    for y, error in zip(record.y.T, errors.T, strict=True):
        line = Timeline.of(~np.isnan(error), record.experiment)
        logs = np.r_[1.5, np.full(inputs + 1, 2.0)]
        for _ in range(_ROUNDS):
            # A richer noise would leave the slow response to the prior.
            noise = fitted(error, line, Arma(1, np.array([1.0, 0.0]))).noise
            rows = noise.whitener(line)(line.spread(np.vstack([columns.T, y])))
            regression = _Regression(rows @ rows.T, max(len(line.slots), 1), widths, groups)
            logs = regression.likeliest(logs)
            heights, root = regression.posterior(logs)
            error = y - columns @ heights
        found.append((heights, root))
    all_heights, roots = map(np.array, zip(*found, strict=True))
    return Impulses(structure, widths, all_heights.T, roots)


def _widths(longest: int) -> np.ndarray:
    widths = [1]
    while widths[-1] < max(longest, 3):
        widths.append(max(widths[-1] + 1, int(widths[-1] * _GROWTH)))
    return np.array(widths)


def _columns(record: Record, structure: Structure, widths: np.ndarray) -> np.ndarray:
    """Each input through each pulse, the pulses at the start of each experiment, and offsets."""
    ages, parts = record.ages[:, None], []
    for u, delay, direct in zip(record.u.T, structure.delays, structure.direct, strict=True):
        late = record.earlier(u, np.array([delay + (not direct)]))[:, 0]
        sums, now = np.r_[0, late.cumsum()], np.arange(1, len(u) + 1)[:, None]
        # As in `Record.earlier`, an experiment's first value stands for its past.
        within, first = np.minimum(widths, ages + 1), late[record.starts][record.experiment, None]
        parts.append(sums[now] - sums[now - within] + (widths - within) * first)
    transients = (ages < widths) & (not record.at_rest)
    parts += [
        transients * own[:, None] for own in np.eye(len(record.lengths))[:, record.experiment]
    ]
    return np.hstack([*parts, record.levels])


class _Regression(NamedTuple):
    """`logs` are those of the prior's time constant, and then of each group's scale."""

    gram: np.ndarray  # of the whitened columns, bordered by the whitened output
    samples: int
    widths: np.ndarray
    groups: np.ndarray  # of each set of pulses

    def likeliest(self, logs: np.ndarray) -> np.ndarray:
        bounds = [(-0.5, np.log(self.widths[-1] / 3))] + [(-10, 16)] * (len(logs) - 1)
        options = {"maxiter": 25, "ftol": 1e-4}
        return scipy.optimize.minimize(self._cost, logs, jac=True, bounds=bounds, options=options).x

    def posterior(self, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sizes, inverse, mean, variance = self._solved(logs)
        return sizes * mean, np.sqrt(variance) * inverse * sizes

    def _cost(self, logs: np.ndarray) -> tuple[float, np.ndarray]:
        """The negative log marginal likelihood at the best noise level, and its gradient."""
        _, inverse, mean, variance = self._solved(logs)
        cost = self.samples / 2 * np.log(variance) - np.log(np.diag(inverse)).sum()
        slopes = (1 - np.sum(inverse**2, axis=0) - mean**2 / variance) / 2
        slopes = slopes[: len(self.groups) * len(self.widths)].reshape(len(self.groups), -1)
        decay = np.sum(slopes * (self.widths / np.exp(logs[0]) - 2))
        return cost, np.r_[decay, np.bincount(self.groups, slopes.sum(axis=1))]

    def _solved(self, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        """The prior's sizes; in their units, the inverse factor and the mean; and the noise."""
        time, spans = np.exp(logs[0]), np.diff(self.widths, prepend=0)
        shape = spans * np.exp(-self.widths / time) / time**2
        sizes = np.full(len(self.gram) - 1, np.sqrt(_FREE))
        pulses = np.outer(np.exp(logs[1:])[self.groups], shape).ravel()
        sizes[: len(pulses)] = np.sqrt(pulses)
        information = self.gram[:-1, :-1] * np.outer(sizes, sizes)
        # The relative lift keeps it definite when inputs repeat each other.
        information += np.diag(1 + 1e-11 * np.diag(information))
        factor = scipy.linalg.cholesky(information, lower=True, check_finite=False)
        inverse = scipy.linalg.lapack.dtrtri(factor, lower=1)[0]
        white = inverse @ (sizes * self.gram[:-1, -1])
        variance = max(self.gram[-1, -1] - white @ white, 0) / self.samples + NOISE_FLOOR
        return sizes, inverse, inverse.T @ white, variance
