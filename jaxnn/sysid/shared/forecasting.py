"""Filling gaps from earlier samples alone, by an autoregression."""

from typing import NamedTuple, Self

import numpy as np

from jaxnn.sysid.shared.plant import observability
from jaxnn.sysid.shared.signals import NOISE_FLOOR, mean_square

_MAX_LAGS = 6
# Samples further apart than this count as independent.
_MEMORY = 256


class Autoregression(NamedTuple):
    lags: int
    covariances: np.ndarray  # at lags 0, 1, …; the last is zero

    @classmethod
    def burg(cls, error: np.ndarray) -> Self:
        """Burg's method on the runs without a gap, with as many lags as BIC allows."""
        variance = float(mean_square(error)) + NOISE_FLOOR
        forward = backward = error
        taps, covariances = np.zeros(0), np.array([variance])
        best, lowest, score = (taps, covariances), 0.0, 0.0
        for _ in range(_MAX_LAGS):
            forward, backward = forward[1:], backward[:-1]
            both = ~np.isnan(forward + backward)
            f, b = forward[both], backward[both]
            if len(f) < 10:
                break
            reflection = 2 * f @ b / (f @ f + b @ b + 2 * len(f) * NOISE_FLOOR)
            reflection = np.clip(reflection, -0.9999, 0.9999)
            forward, backward = forward - reflection * backward, backward - reflection * forward
            taps = np.append(taps - reflection * taps[::-1], reflection)
            covariances = np.append(covariances, taps @ covariances[::-1])
            score += len(f) * np.log(1 - reflection**2) + np.log(len(f))
            if score < lowest:
                best, lowest = (taps, covariances), score
        taps, covariances = best
        return cls(len(taps), _continued(covariances, taps))

    def regression(self, seen: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, ...]:
        """Predict `times` from the last `lags` of the times `seen` before each.

        Returns their positions in `seen`, and their coefficients.
        """
        positions = np.searchsorted(seen, times)[:, None] - np.arange(1, self.lags + 1)
        valid, positions = positions >= 0, np.maximum(positions, 0)
        ages = np.where(valid, times[:, None] - seen[positions], len(self.covariances))
        valid &= ages < len(self.covariances) - 1
        # One solve serves every sample that follows no gap.
        irregular = (ages != np.arange(1, self.lags + 1)).any(axis=1)
        pattern = np.cumsum(irregular) * irregular
        ages = np.vstack([np.arange(1, self.lags + 1), ages[irregular]])
        valid = np.vstack([np.ones(self.lags, bool), valid[irregular]])
        at = lambda lags: self.covariances[np.minimum(np.abs(lags), len(self.covariances) - 1)]
        among = at(ages[:, :, None] - ages[:, None]) * (valid[:, :, None] & valid[:, None])
        among += self.covariances[0] * np.where(valid, 1e-12, 1)[:, None] * np.eye(self.lags)
        across = at(ages) * valid
        taps = np.linalg.solve(among, across[..., None])[..., 0]
        return positions, taps[pattern]


def forecast_gaps(signal: np.ndarray) -> np.ndarray:
    """Each gap filled from earlier samples only, so that a predictor cannot see ahead."""
    filled = np.nan_to_num(signal)
    for channel, missing in enumerate(np.isnan(signal.T)):
        if missing.any() and (model := Autoregression.burg(signal[:, channel])).lags:
            positions, taps = model.regression(np.flatnonzero(~missing), np.flatnonzero(missing))
            filled[missing, channel] = np.sum(taps * signal[~missing, channel][positions], axis=1)
    return filled


def _continued(covariances: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """The covariances up to `_MEMORY`, by the Yule-Walker recursion."""
    if not len(taps):
        return np.append(covariances, 0)
    companion = np.eye(len(taps), k=1)
    companion[:, 0] = taps
    later = observability(companion, covariances[None, :0:-1], _MEMORY)[:, 0, 0]
    return np.concatenate([covariances[:-1], later, [0]])
