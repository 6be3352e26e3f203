"""The sparse recovery problem that the ICASSP experiments share."""

import numpy as np


def measurements(m, n, nonzeros, noise=0.0):
    """A Gaussian A with columns of about unit length, a sparse x, and A x plus noise."""
    rng = np.random.default_rng(0)
    A, x = rng.standard_normal((m, n)) / np.sqrt(m), np.zeros(n)
    x[:nonzeros] = rng.choice([-1.0, 1.0], nonzeros)
    return A, x, A @ x + noise * rng.standard_normal(m)
