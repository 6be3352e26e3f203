"""Scoring a model on the end of each experiment, which its fit did not see."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxnn.sysid import trust
from jaxnn.sysid.record.experiments import Names, Record
from jaxnn.sysid.result import Identification
from jaxnn.sysid.shared.options import Options
from jaxnn.sysid.shared.signals import Standardised, fit_percent, forward_filled, interpolated


class Holdout(NamedTuple):
    """The whole experiments, one after another, and the model's response to them."""

    y: np.ndarray
    response: np.ndarray
    lengths: tuple[int, ...]
    held: np.ndarray  # whether each sample was held out
    baselines: np.ndarray  # at each sample, relative to the first experiment's

    @property
    def samples(self) -> int:
        return int(self.held.sum())

    @property
    def fits(self) -> np.ndarray:
        """Of each output on the held-out samples, and NaN for one that is constant there."""
        y, response = (signal - self.baselines for signal in (self.y, self.response))
        return fit_percent(y[self.held], response[self.held])

    @property
    def fits_to_scale(self) -> np.ndarray:
        """Relative to the spread of the whole record if that is larger, as the end may be flat."""
        y = self.y - self.baselines
        later, whole = (Standardised.of(own).scale for own in (y[self.held], y))
        share = np.divide(later, whole, out=np.ones_like(whole), where=whole > later)
        return 100 - (100 - self.fits) * share

    @property
    def fit(self) -> float:
        fits = self.fits[~np.isnan(self.fits)]
        return float(fits.mean()) if fits.size else np.nan


def without_faults(
    result: Identification, us: Sequence[np.ndarray], ys: Sequence[np.ndarray]
) -> tuple[list[np.ndarray], list[np.ndarray], int]:
    """Whole experiments with gaps for their faulty held-out readings, and how many those are."""
    whole = Record(np.vstack(us), np.vstack(ys), tuple(map(len, ys)))
    kept = trust.screened(whole, Names(None, None), Options()).record
    for output, limit in result._habits.limits:
        kept.y[kept.y[:, output] == limit, output] = np.nan
    held = (whole.ages >= np.array(result.lengths)[whole.experiment])[:, None]
    given, screened = np.c_[whole.u, whole.y], np.c_[kept.u, kept.y]
    is_faulty = held & np.isnan(screened) & ~np.isnan(given)
    u, y = np.hsplit(np.where(is_faulty, np.nan, given), [whole.u.shape[1]])
    return np.split(u, whole.starts[1:]), np.split(y, whole.starts[1:]), int(is_faulty.sum())


def continued(
    result: Identification, us: Sequence[np.ndarray], ys: Sequence[np.ndarray]
) -> Holdout:
    """Run on through whole experiments, of which `result` was fitted to the first samples."""
    assert result.initial_states is not None
    assert result.baselines is not None
    model, shifts = result.model, result.baselines - result.baselines[0]
    fitted_us = np.split(result.cleaned_u, np.cumsum(result.lengths)[:-1])
    is_held = np.isin(np.arange(us[0].shape[1]), result._habits.held_inputs)
    responses, held = [], []
    for u, y, fitted, x0, shift in zip(
        us, ys, fitted_us, result.initial_states, shifts, strict=True
    ):
        # Filling the gaps as the fit does would use the held-out outputs.
        u = np.vstack([fitted, u[len(fitted) :]])
        u = np.where(is_held, forward_filled(u), interpolated(u))
        if result.fit_kind == "simulated":
            responses.append(np.asarray(model.simulate(u, x0)) + shift)
        else:
            responses.append(np.asarray(model.predict(u, y - shift, x0=x0)) + shift)
        held.append(np.arange(len(y)) >= len(fitted))
    lengths = tuple(map(len, ys))
    baselines = np.repeat(shifts, lengths, axis=0)
    return Holdout(np.vstack(ys), np.vstack(responses), lengths, np.concatenate(held), baselines)
