import numpy as np

from jaxnn import problems
from jaxnn.sysid.candidates import cleaning
from jaxnn.sysid.record.experiments import Record
from jaxnn.sysid.record.sizes import Sizes
from jaxnn.sysid.shared.options import Options
from tests.sysid.plants import U


def test_the_sweep_poses_the_problem_of_the_recipe(monkeypatch):
    posed = []
    monkeypatch.setattr(cleaning, "solve_each", lambda make, *_: posed.append(make(0.3)) or {})
    y, x = np.random.default_rng(2).standard_normal((2, 30, 2))
    y[[0, 7, 8], 0] = np.nan
    cleaning.clean(Record(U[:30], y, (30,)), np.array([0.3]), Sizes(4, 0, range(1)), Options())
    own, recipe = posed[0], problems.system_id(U[:30], y, 0.3, rows=4)
    for part in (lambda p: p.f(x), lambda p: p.g(p.A(x)), lambda p: p.start):
        np.testing.assert_allclose(part(own), part(recipe), rtol=1e-10)
