"""The covariances of outputs alone, which are the Markov parameters of their model."""

import numpy as np

from jaxnn import problems
from jaxnn.sysid.candidates.cleaning import TIGHT, solve_each
from jaxnn.sysid.record.experiments import Record


def sample_covariances(record: Record, lags: int) -> np.ndarray:
    """E y[t + lag] y[t]ᵀ for lags 1, 2, …, from the pairs that are present."""
    y, seen = np.nan_to_num(record.y), 1.0 - np.isnan(record.y)
    covariances = []
    for lag in range(1, lags + 1):
        inside = record.windows(lag + 1)[:, None]
        pairs = (seen[lag:] * inside).T @ seen[:-lag]
        if not pairs.all():
            raise ValueError(
                f"The outputs have no two samples {lag} apart, which {(lags + 1) // 2} block rows "
                "need. Lower rows, or pass a record with more samples."
            )
        covariances.append((y[lag:] * inside).T @ y[:-lag] / pairs)
    return np.array(covariances)


def cleaned_covariances(
    covariances: np.ndarray, samples: int, rows: int, mus: np.ndarray | None
) -> dict[float, np.ndarray]:
    # A sample covariance is wrong by a few times 1 / √samples.
    mus = np.geomspace(0.1, 10, 5) / np.sqrt(samples * rows) if mus is None else mus
    problem = lambda mu: problems.stochastic_realization(covariances, mu, rows=rows)
    cleaned = solve_each(problem, mus, covariances, TIGHT)
    return {mu: x[: len(covariances)] for mu, x in cleaned.items()}
