"""No drawn problem is certified falsely. JAXNN_DRAWS sets the draws for each case."""

import collections
import os

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from jaxnn import problems
from tests.formulation.draws import NAMES, Draw, judge
from tests.marks import slow_unless

DRAWS = st.builds(
    Draw,
    seed=st.integers(0, 2**32 - 1),
    spread=st.sampled_from([0.0, 1.0, 3.0, 6.0]),
    offset=st.sampled_from([0.0, 0.0, 10.0, 1e3, 1e6]),
    duplicate=st.booleans(),
    zero=st.booleans(),
    share=st.sampled_from(np.geomspace(2, 1e-8, 200).tolist()),
)


def test_every_recipe_is_drawn():
    helpers = {"planted_quadratic_nuclear", "polygon_vertices"}
    assert {name.partition(":")[0] for name in NAMES} == set(problems.__all__) - helpers


@pytest.mark.parametrize(
    ("name", "dtype"),
    [
        pytest.param(name, dtype, marks=slow_unless(name == "lasso"))
        for name in NAMES
        for dtype in (np.float32, np.float64)
    ],
)
def test_converged_is_true(name, dtype, record_property):
    verdicts = collections.Counter()

    @settings(
        max_examples=int(os.environ.get("JAXNN_DRAWS", 10)),
        derandomize=True,
        deadline=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    @given(DRAWS)
    def check(draw):
        verdict, sol, excess = judge(name, draw, dtype)
        verdicts[verdict] += 1
        assert verdict != "false", f"A gap of {sol.gap:.1e}, but {excess:.1e} above the optimum"

    check()
    record_property("verdicts", dict(verdicts))
    assert verdicts["solved"]
