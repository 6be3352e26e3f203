import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks import plants
from jaxnn import identify


@pytest.mark.parametrize("seed", range(3))
def test_inputs_that_move_together_keep_their_own_delays(seed):
    rng = np.random.default_rng(seed)
    first, own = (plants.excitation(rng, "levels", 800, 15) for _ in range(2))
    second = 0.8 * first + 0.1 * own
    y = lfilter([0] * 4 + [0.13], [1, -0.935], first)
    y -= lfilter([0] * 11 + [0.033], [1, -0.967], second)
    result = identify(np.c_[first, second], y + 0.03 * y.std() * rng.standard_normal(800))
    assert result.order == 2
    np.testing.assert_allclose(result.model.delays, (3, 10), atol=1)
