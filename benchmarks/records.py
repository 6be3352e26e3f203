"""The DaISy records and splits, a simulated record, and the fit measure.

DaISy: De Moor B.L.R. (ed.), Database for the Identification of Systems, ESAT/SISTA, KU Leuven.
The files are not shipped: JAXNN_DATA names the folder that holds them.
"""

import os
from pathlib import Path

import numpy as np

# name: file, input columns, output columns, samples to fit, samples that follow to score
RECORDS = {
    "cd_player": ("CD_player_arm", [0, 1], [2, 3], 100, 400),
    "hair_dryer": ("dryer", [0], [1], 300, 700),
    "robot_arm": ("robot_arm", [0], [1], 300, 700),
    "wall": ("thermic_res_wall", [0, 1], [2], 400, 1000),
    "stirred_tank": ("cstr", [1], [2, 3], 500, 1000),
    "heat_exchanger": ("exchanger", [1], [2], 400, 1000),
    "winding": ("winding", [0, 1, 2, 3, 4], [5, 6], 250, 600),
    "glass_furnace": ("glassfurnace", [1, 2, 3], [4, 5, 6, 7, 8, 9], 250, 750),
    "industrial_dryer": ("dryer2", [1, 2, 3], [4, 5, 6], 300, 500),
}


def record(name, samples=None):
    """Raw (u, y). Raises FileNotFoundError if the file is not under JAXNN_DATA."""
    if name == "random":
        return random_record(samples, order=10, outputs=5)
    stem, inputs, outputs = RECORDS[name][:3]
    root = os.environ.get("JAXNN_DATA")
    for folder in (".", "daisy", "data/daisy") if root else ():
        if (file := Path(root, folder, f"{stem}.dat")).exists():
            table = np.loadtxt(file, max_rows=samples)
            return table[:, inputs], table[:, outputs]
    raise FileNotFoundError(f"Set JAXNN_DATA to a folder that holds DaISy's {stem}.dat.")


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
