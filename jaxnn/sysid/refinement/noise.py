"""One output's noise as an ARMA process, with its exact likelihood across gaps and experiments.

The noise is c(q) w, where a(q) w is white. The likeliest w solves a banded system, and a(q) w is
then the whitened noise. Drift is a root of a(q) near 1.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import lapack

from jaxnn.sysid.shared.signals import NOISE_FLOOR

# The degrees of a and c that are tried, in turn.
_DEGREES = ((1, 0), (1, 1), (2, 1), (2, 2), (3, 2), (4, 2))
# The samples of w before each experiment.
_LEAD = 2
# A measurement pins c(q) w down to this variance, which keeps the system definite.
_SLACK = 1e-7
_AR_LIMIT, _MA_LIMIT = 0.9999, 0.995
# A weak prior on the parameters settles roots of a and c that cancel.
PRIOR = 0.1
_NUDGE = 1e-4


class Timeline(NamedTuple):
    """Where the samples of one output lie among those of w."""

    seen: np.ndarray
    slots: np.ndarray  # of the samples that are seen
    ages: np.ndarray  # of each slot, from the start of its experiment

    @classmethod
    def of(cls, seen: np.ndarray, experiment: np.ndarray) -> Self:
        lengths = np.unique(experiment, return_counts=True)[1]
        ages = np.concatenate([np.arange(length + _LEAD) for length in lengths])
        return cls(seen, np.flatnonzero(ages >= _LEAD)[seen], ages)

    def spread(self, columns: np.ndarray) -> np.ndarray:
        """Signals, one a row, on the slots of w, with zeros where nothing is seen."""
        placed = np.zeros((len(columns), len(self.ages)))
        placed[:, self.slots] = (
            columns if len(self.slots) == len(self.seen) else columns[:, self.seen]
        )
        return placed


Whitener = Callable[[np.ndarray], np.ndarray]


class Arma(NamedTuple):
    """The parameters are the inverse tanh of the reflection coefficients of a, then of c."""

    poles: int = 0
    parameters: np.ndarray = np.zeros(0)

    @property
    def polynomials(self) -> tuple[np.ndarray, np.ndarray]:
        """a and c, in rising powers of the lag."""
        predictors, c = _polynomials(self.poles, self.parameters.tolist())
        return np.array(predictors[-1]), np.array(c)

    def moved(self, step: np.ndarray) -> Self:
        return self._replace(parameters=np.clip(self.parameters + step, -5, 5))

    def whitener(self, timeline: Timeline) -> Whitener:
        """From spread signals to errors whose sum of squares gives the exact likelihood."""
        return _whitener(self.poles, self.parameters[None], timeline)

    def innovations(self, error: np.ndarray) -> np.ndarray:
        """a(q) / c(q) applied to a signal without gaps, from rest."""
        a, c = self.polynomials
        bands = np.repeat(c[:, None], len(error), axis=1)
        filtered = np.convolve(error, a)[: len(error), None]
        return lapack.dtbtrs(bands, filtered, uplo="L")[0][:, 0]

    def slopes(self, timeline: Timeline, error: np.ndarray, white: np.ndarray) -> np.ndarray:
        """How `white`, the whitened `error`, changes with each parameter."""
        count = len(self.parameters)
        whiten = _whitener(self.poles, self.parameters + _NUDGE * np.eye(count), timeline)
        return (whiten(np.tile(error, count)).reshape(count, white.size) - white) / _NUDGE


def _whitener(poles: int, variants: np.ndarray, timeline: Timeline) -> Whitener:
    """For signals that lie end to end, one for each of these sets of parameters."""
    if not variants.size or not timeline.slots.size:
        return lambda rows: rows
    pairs = [_polynomials(poles, variant) for variant in variants.tolist()]
    predictors, cs = (np.array(part) for part in zip(*pairs, strict=True))
    # An autoregression without gaps is w itself, so it needs no solve and starts with the samples.
    direct = cs.shape[1] == 1 and timeline.seen.all()
    ages = np.clip(timeline.ages - _LEAD * direct, 0, poles)
    size = len(variants) * len(ages)
    # Row k holds each slot's coefficient of the slot k before it.
    prior = predictors.transpose(2, 0, 1).take(ages, axis=2).reshape(poles + 1, size)
    if direct:
        log_volumes = -np.log(prior[0].reshape(len(variants), -1)[:, timeline.slots]).mean(axis=1)
        return functools.partial(_filtered, prior * np.exp(log_volumes).repeat(len(ages)))
    c, mask = cs.T.repeat(len(ages), axis=1), np.zeros((len(variants), len(ages)))
    mask[:, timeline.slots] = 1 / _SLACK
    bands = np.zeros((max(len(prior), len(c)), size))
    for left, right in ((prior, prior), (c, c * mask.ravel())):
        for lag in range(len(left)):
            bands[lag::-1, : size - lag] += left[: lag + 1, lag:] * right[lag, lag:]
    bands[0] += _SLACK  # Roots very near 1 would leave the first slots without a prior.
    factor, _ = lapack.dpbtrf(bands, lower=1)
    log_volumes = np.log(factor[0] / prior[0]).reshape(mask.shape).sum(axis=1)
    prior *= (np.exp(log_volumes / len(timeline.slots)) / np.sqrt(_SLACK)).repeat(len(ages))

    def whiten(rows: np.ndarray) -> np.ndarray:
        pulled = rows.copy()
        for lag in range(1, len(c)):
            pulled[:, :-lag] += c[lag, lag:] * rows[:, lag:]
        return _filtered(prior, lapack.dpbtrs(factor, pulled.T, lower=1, overwrite_b=1)[0].T)

    return whiten


def _filtered(taps: np.ndarray, rows: np.ndarray) -> np.ndarray:
    filtered = taps[0] * rows
    for lag in range(1, len(taps)):
        filtered[:, lag:] += taps[lag, lag:] * rows[:, :-lag]
    return filtered


def _polynomials(poles: int, parameters: list[float]) -> tuple[list[list[float]], list[float]]:
    """The filters that whiten w from 0, 1, … earlier samples, of which a is the last, and c."""
    ar = [_AR_LIMIT * math.tanh(parameter) for parameter in parameters[:poles]]
    ma = [_MA_LIMIT * math.tanh(parameter) for parameter in parameters[poles:]]
    filters = []
    for degree, taps in enumerate(_levinson(ar)):
        size = math.prod(math.sqrt(1 - reflection**2) for reflection in ar[degree:])
        filters.append([size * tap for tap in taps] + [0.0] * (poles - degree))
    return filters, _levinson(ma)[-1]


def _levinson(reflections: list[float]) -> list[list[float]]:
    table = [[1.0]]
    for reflection in reflections:
        taps = [*table[-1], 0.0]
        table.append([a - reflection * b for a, b in zip(taps, taps[::-1], strict=True)])
    return table


def misfit(white: np.ndarray, count: int) -> float:
    """The negative log-likelihood of `count` samples, at the best noise level, less a constant."""
    return count / 2 * float(np.log(np.vdot(white, white) / max(count, 1) + NOISE_FLOOR))


class Fitted(NamedTuple):
    noise: Arma
    evidence: float  # the negative log-likelihood, plus BIC's charge for the parameters


def fitted(error: np.ndarray, timeline: Timeline, start: Arma) -> Fitted:
    """The likeliest noise with the degrees of `start`, by Levenberg-Marquardt."""
    rows, count = timeline.spread(error[None]), len(timeline.slots)

    def evaluate(noise: Arma) -> tuple[float, np.ndarray]:
        white = noise.whitener(timeline)(rows)
        return misfit(white, count) + PRIOR / 2 * noise.parameters @ noise.parameters, white

    noise, (cost, white), damping = start, evaluate(start), 1.0
    for _ in range(15 if start.parameters.size else 0):
        slopes = noise.slopes(timeline, rows, white)
        weight = count / (np.vdot(white, white) + max(count, 1) * NOISE_FLOOR)
        descent = -weight * slopes @ white[0] - PRIOR * noise.parameters
        first_damping = damping
        for _ in range(6):
            damped = weight * slopes @ slopes.T + (PRIOR + damping) * np.eye(len(slopes))
            trial = noise.moved(np.clip(np.linalg.solve(damped, descent), -1, 1))
            lower, trial_white = evaluate(trial)
            if lower < cost:
                break
            damping *= 8
        else:
            break
        noise, white, gain, cost = trial, trial_white, cost - lower, lower
        if gain < 0.1 and damping == first_damping:
            break
        damping /= 4
    return Fitted(noise, cost + len(noise.parameters) * np.log(max(count, 2)) / 2)


def best(error: np.ndarray, timeline: Timeline) -> Fitted:
    """The degrees of least BIC. The search ends two beyond the best."""
    found = [fitted(error, timeline, Arma())]
    for poles, zeros in _DEGREES:
        last, lowest = found[-1].noise, np.argmin([each.evidence for each in found])
        if len(found) > lowest + 2 or len(timeline.slots) < 10 * (poles + zeros):
            break
        ar, ma = np.split(last.parameters, [last.poles])
        start = Arma(poles, np.r_[ar, np.zeros(poles - len(ar)), ma, np.zeros(zeros - len(ma))])
        found.append(fitted(error, timeline, start))
        if (poles, zeros) == (1, 1):
            # Faint drift under white noise has a minimum of its own.
            drifting = fitted(error, timeline, Arma(1, np.array([2.5, 1.5])))
            found[-1] = min(found[-1], drifting, key=lambda each: each.evidence)
    return min(found, key=lambda each: each.evidence)


def of_each(
    errors: np.ndarray, experiment: np.ndarray, starts: Sequence[Arma] = ()
) -> list[Fitted]:
    """The noise of each output: with the degrees of `starts`, or else the best."""
    lines = [Timeline.of(~np.isnan(error), experiment) for error in errors.T]
    if starts:
        return list(map(fitted, errors.T, lines, starts))
    return list(map(best, errors.T, lines))
