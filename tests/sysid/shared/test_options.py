import numpy as np
import pytest

from jaxnn._support import checks
from jaxnn.sysid.shared.options import as_mu, as_whole


@pytest.mark.parametrize("value", [-1, 0, 1, np.int8(3), 2.5, np.nan, np.inf, None, [1, 2]])
def test_settings_are_checked_as_the_solvers_check_them(value):
    def outcome(check, *arguments):
        try:
            return float(check(value, *arguments))
        except ValueError:
            return None

    assert outcome(as_whole, "rows", 1) == outcome(checks.integer, "rows", 1)
    assert outcome(as_mu) == outcome(checks.weight, "mu")
