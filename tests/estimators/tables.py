"""Raw tables: columns in units far apart, with offsets, and rows with weights."""

import numpy as np


def raw(rows=90, columns=8, seed=0):
    """X, a linear signal of unit size, and sample weights of which some are zero."""
    rng = np.random.default_rng(seed)
    Z = rng.standard_normal((rows, columns)) + 0.5 * rng.standard_normal((rows, 1))
    X = (Z + rng.uniform(-20, 20, columns)) * np.geomspace(0.1, 100, columns)
    signal = Z[:, 1::2] @ rng.choice([-1.0, 1.0], columns // 2)
    weights = rng.uniform(0.2, 3, rows) * (rng.random(rows) > 0.1)
    return X, signal / signal.std(), weights


def regression(targets=None, **shape):
    X, signal, weights = raw(**shape)
    noise = np.random.default_rng(1).standard_normal((len(X), targets or 1))
    y = 50 + 3 * signal[:, None] + noise
    return X, y if targets else y[:, 0], weights


def classification(classes=2, **shape):
    X, signal, weights = raw(**shape)
    noisy = signal + np.random.default_rng(1).standard_normal(len(X))
    edges = np.quantile(noisy, np.linspace(0, 1, classes + 1)[1:-1] ** 1.5)
    return X, np.array(["low", "high", "higher"])[np.digitize(noisy, edges)], weights
