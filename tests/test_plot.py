import dataclasses
import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.signal

import jaxnn
from jaxnn import plot

rng = np.random.default_rng(0)
U = rng.standard_normal(400)
Y = scipy.signal.lfilter([0, 1], [1, -0.8], U) + 0.05 * rng.standard_normal(400)
Y[[10, 11, 250]] = np.nan
OF_A_REGRESSION = {"coefficient_path", "validation_curve"}


@pytest.fixture(scope="module")
def result():
    # No name is valid mathtext, so drawing fails unless they stay text.
    names = {"input_names": [r"_u $\oops{$"], "output_names": [r"$\oops{$"]}
    time = {"dt": 0.5, "time_unit": r"$\oops{$"}
    return jaxnn.identify([U[:200], U[200:]], [Y[:200], Y[200:]], order=1, mu=0, **time, **names)


@pytest.mark.parametrize("name", sorted(set(plot.__all__) - OF_A_REGRESSION))
def test_every_figure_draws(result, name):
    getattr(plot, name)(result).savefig(picture := io.BytesIO(), format="svg")
    assert b"<path" in picture.getvalue()


def test_fit_marks_the_gaps_and_the_experiments(result):
    measured, model, gaps, join = plot.fit(result).axes[0].lines
    np.testing.assert_array_equal(measured.get_ydata(), Y)
    np.testing.assert_array_equal(model.get_ydata(), result.response[:, 0])
    np.testing.assert_array_equal(gaps.get_xdata(), [5, 5.5, 125])
    assert join.get_xdata()[0] == 100
    with pytest.raises(ValueError, match="To match u"):
        plot.fit(result, U, Y[:9])


def test_a_residual_that_lags_the_input_peaks_at_that_lag(result):
    lagging = dataclasses.replace(result, response=(Y - np.roll(U, 3))[:, None])
    own, cross = (panel.lines[0] for panel in plot.residual_correlation(lagging).axes)
    assert cross.get_xdata()[cross.get_ydata().argmax()] == 3
    assert cross.get_ydata().max() == pytest.approx(1, abs=0.03)
    assert np.abs(own.get_ydata()).max() < 0.2


def test_singular_values_are_those_of_the_result(result):
    before = plot.singular_values(result).axes[0].lines[0].get_ydata()
    np.testing.assert_array_equal(before[:5], result.singular_values_before[:5])


@pytest.mark.slow
def test_the_modules_come_with_jaxnn_but_their_libraries_do_not():
    script = (
        "import sys, jaxnn; jaxnn.plot.fit, jaxnn.io.read_record, jaxnn.datasets.daisy\n"
        "assert not {'pandas', 'matplotlib', 'openpyxl'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True, cwd=Path(__file__).parents[1])
