"""A small simulated plant, for the demo."""

import numpy as np
import scipy.linalg

from jaxnn.sysid.model.state_space import StateSpace


def heated_tank() -> StateSpace:
    """Heater power and pump speed drive temperature and level: two lags and a sloshing mode."""
    cos, sin = 0.93 * np.cos(0.4), 0.93 * np.sin(0.4)
    return StateSpace(
        A=scipy.linalg.block_diag(0.95, 0.75, [[cos, sin], [-sin, cos]]),
        B=[[0.02, -0.01], [0.04, 0.05], [0.0, 0.04], [0.01, 0.0]],
        C=[[1.0, 0.5, 0.0, 0.0], [0.0, -1.5, 2.0, 0.0]],
        D=np.zeros((2, 2)),
        u_offset=[50.0, 60.0],
        y_offset=[65.0, 120.0],
        dt=1.0,
    )


def noisy_record(plant: StateSpace, samples: int, gaps: float) -> tuple[np.ndarray, np.ndarray]:
    """Random steps in; outputs with 10% noise, and the fraction `gaps` missing."""
    rng = np.random.default_rng(0)
    levels = rng.uniform(-20, 20, (samples, plant.B.shape[1]))
    held = np.cumsum(rng.random(levels.shape) < 0.15, axis=0).astype(int)
    u = np.asarray(plant.u_offset) + np.take_along_axis(levels, held, axis=0)
    y = np.asarray(plant.simulate(u))
    y = y + 0.1 * y.std(axis=0) * rng.standard_normal(y.shape)
    return u, np.where(rng.random(y.shape) < gaps, np.nan, y)
