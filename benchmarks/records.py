"""The DaISy records and splits, a simulated record, and the fit measure.

The records come from `jaxnn.datasets.daisy`, which carries their citations.
"""

import numpy as np

from jaxnn import datasets

# name: samples to fit, samples that follow to score
SPLITS = {
    "cd_player": (100, 400),
    "hair_dryer": (300, 700),
    "robot_arm": (300, 700),
    "wall": (400, 1000),
    "stirred_tank": (500, 1000),
    "heat_exchanger": (400, 1000),
    "winding": (250, 600),
    "glass_furnace": (250, 750),
    "industrial_dryer": (300, 500),
}
# name: file, input columns, output columns, and the split
RECORDS = {
    name: (entry.stem, entry.where("u"), entry.where("y"), *SPLITS[name])
    for name, entry in datasets._DAISY.items()
}


def record(name, samples=None):
    """Raw (u, y). Never downloads: raises FileNotFoundError if there is no local copy."""
    if name == "random":
        return random_record(samples, order=10, outputs=5)
    data = datasets.daisy(name, download=False)
    return data.u[:samples], data.y[:samples]


def random_record(samples, order, outputs, inputs=5, noise=0.05, seed=0):
    """A record drawn as in section 4.1.1 of Fazel, Pong, Sun and Tseng (2013)."""
    rng = np.random.default_rng(seed)

    def contraction(*shape):
        matrix = rng.standard_normal(shape)
        return matrix / np.linalg.norm(matrix, 2)

    A, B = contraction(order, order), contraction(order, inputs)
    C, D = contraction(outputs, order), contraction(outputs, inputs)
    u = rng.standard_normal((samples, inputs))
    states = [rng.standard_normal(order)]
    for drive in u[:-1] @ B.T:
        states.append(A @ states[-1] + drive)
    return u, np.array(states) @ C.T + u @ D.T + noise * rng.standard_normal((samples, outputs))


def with_gaps(y, fraction, seed=0):
    """A copy in which each entry is missing with the given probability."""
    gappy = np.array(y, dtype=float)
    gappy[np.random.default_rng(seed).random(gappy.shape) < fraction] = np.nan
    return gappy


def fit_percent(y, simulated):
    """100 (1 − ‖error‖ / ‖y − mean‖), averaged over the outputs."""
    misfit = np.sqrt(np.mean((y - simulated) ** 2, axis=0)) / np.std(y, axis=0)
    return float(100 - 100 * np.mean(misfit))
