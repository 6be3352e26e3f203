from types import SimpleNamespace

import numpy as np

from jaxnn import StateSpace
from jaxnn.sysid.holdout import continued
from jaxnn.sysid.result import Habits


def test_each_experiment_runs_on_from_its_own_state():
    model = StateSpace([[0.99]], [[1]], [[1]], [[0]], [5], y_offset=[20])
    u = np.linspace(0, 1, 20)[:, None]
    ys = [model.simulate(u), model.simulate(u, [-30]) + 7]
    result = SimpleNamespace(
        model=model,
        lengths=(15, 10),
        cleaned_u=np.vstack([u[:15], u[:10]]),
        initial_states=np.array([[5], [-30]]),
        baselines=np.array([[20], [27]]),
        fit_kind="simulated",
        _habits=Habits(),
    )
    u[17] = ys[1][12] = np.nan
    holdout = continued(result, [u, u], ys)
    assert holdout.samples == 15
    np.testing.assert_allclose(holdout.fit, 100)
