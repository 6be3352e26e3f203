"""Scoring a model on the end of each experiment, which its fit did not see."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxnn.sysid.result import Identification
from jaxnn.sysid.shared.signals import fit_percent, interpolated


class Holdout(NamedTuple):
    """The whole experiments, one after another, and the model's response to them."""

    y: np.ndarray
    response: np.ndarray
    lengths: tuple[int, ...]
    held: np.ndarray  # whether each sample was held out

    @property
    def samples(self) -> int:
        return int(self.held.sum())

    @property
    def fits(self) -> np.ndarray:
        """Of each output on the held-out samples, and NaN for one that is constant there."""
        return fit_percent(self.y[self.held], self.response[self.held])

    @property
    def fit(self) -> float:
        fits = self.fits[~np.isnan(self.fits)]
        return float(fits.mean()) if fits.size else np.nan


def continued(
    result: Identification, us: Sequence[np.ndarray], ys: Sequence[np.ndarray]
) -> Holdout:
    """Run on through whole experiments, of which `result` was fitted to the first samples."""
    model, joins = result.model, np.cumsum(result.lengths)[:-1]
    fitted_us = np.split(result.cleaned_u, joins)
    fitted_ys = np.split(np.where(result.outliers, np.nan, result.y), joins)
    responses: list[np.ndarray] = []
    held = []
    for u, y, fitted_u, fitted_y in zip(us, ys, fitted_us, fitted_ys, strict=True):
        if u.size:
            # The model holds the initial state of the first experiment only.
            x0 = model.initial_state(fitted_u, fitted_y) if responses else None
            # Filling the gaps as the fit does would use the held-out outputs.
            response = model.simulate(interpolated(np.vstack([fitted_u, u[len(fitted_u) :]])), x0)
        else:
            response = model.predict(None, y)
        responses.append(np.asarray(response))
        held.append(np.arange(len(y)) >= len(fitted_y))
    return Holdout(np.vstack(ys), np.vstack(responses), tuple(map(len, ys)), np.concatenate(held))
