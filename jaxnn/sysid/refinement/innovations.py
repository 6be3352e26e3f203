"""The Kalman gain, from the part of the outputs that a simulation leaves unexplained."""

from typing import NamedTuple

import numpy as np

from jaxnn.sysid.refinement.descent import solve_definite
from jaxnn.sysid.shared.forecasting import forecast_gaps
from jaxnn.sysid.shared.plant import (
    MAX_RADIUS,
    Drive,
    Plant,
    blocks,
    delayed,
    radius,
    stabilising_gain,
)
from jaxnn.sysid.shared.signals import NOISE_FLOOR, mean_square


class Innovations(NamedTuple):
    A: np.ndarray
    C: np.ndarray
    K: np.ndarray
    errors: np.ndarray  # of the one-step prediction; NaN where they do not count

    @property
    def covariance(self) -> np.ndarray:
        # Treating gaps as zeros keeps it positive semidefinite, and understates correlations.
        counts = np.maximum(np.sum(~np.isnan(self.errors), axis=0), 1)
        scaled = np.nan_to_num(self.errors) / np.sqrt(counts)
        return scaled.T @ scaled + NOISE_FLOOR * np.eye(len(counts))

    @property
    def variances(self) -> np.ndarray:
        return np.diag(self.covariance)

    def predictions(self, y: np.ndarray) -> np.ndarray:
        return predictor(self.A, self.C, self.K).simulate(from_past(forecast_gaps(y)))


def predictor(A: np.ndarray, C: np.ndarray, K: np.ndarray) -> Plant:
    return Plant(A - K @ C, K, C, np.zeros((len(C), 0)))


def from_past(signal: np.ndarray) -> Drive:
    return Drive(delayed(signal), signal[:, :0])


def countable(signal: np.ndarray) -> np.ndarray:
    """Without the first few samples after a gap, whose error is larger, while enough are left."""
    enough = np.maximum(np.sum(~np.isnan(signal), axis=0) // 4, 30)
    for _ in range(3):
        kept = np.where(np.isnan(delayed(signal)), np.nan, signal)
        signal = np.where(np.sum(~np.isnan(kept), axis=0) >= enough, kept, signal)
    return signal


def kalman_gain(A: np.ndarray, C: np.ndarray, residual: np.ndarray) -> Innovations:
    """The K of least one-step prediction error, by Gauss-Newton through stable predictors."""
    filled, target = forecast_gaps(residual), countable(residual)
    present, drive = ~np.isnan(target), from_past(filled)
    K = np.zeros(C.T.shape) if radius(A) < 1 else stabilising_gain(A, C)
    predicted = predictor(A, C, K).simulate(drive)
    for _ in range(20):
        level = np.sqrt(mean_square(target - predicted) + NOISE_FLOOR)
        # A unit prior on K settles the directions that the record does not.
        cost = lambda K, at, level=level: np.nansum(((target - at) / level) ** 2) + np.sum(K**2)
        information, descent = np.eye(K.size), -K.ravel()
        jacobians = predictor(A, C, K).linear_jacobian(from_past(filled - predicted))
        for part, J in zip(blocks(*target.shape), jacobians, strict=True):
            J = (J / level[:, None])[present[part]]
            information += J.T @ J
            descent += J.T @ ((target - predicted)[part] / level)[present[part]]
        step, before = solve_definite(information, descent).reshape(K.shape), cost(K, predicted)
        for trial in (K + step / 2**halvings for halvings in range(12)):
            if radius(A - trial @ C) < MAX_RADIUS:
                moved = predictor(A, C, trial).simulate(drive)
                if (gain := before - cost(trial, moved)) > 0:
                    break
        else:
            break
        K, predicted = trial, moved
        if gain < 0.1:
            break
    return Innovations(A, C, K, target - predicted)
