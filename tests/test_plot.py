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
from jaxnn.plot.dynamics import dynamics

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


def test_fit_rings_what_was_set_aside(result):
    outliers = (np.arange(400) == 30)[:, None]
    rings = plot.fit(dataclasses.replace(result, outliers=outliers)).axes[0].lines[3]
    np.testing.assert_array_equal(rings.get_xydata(), [[15, Y[30]]])


@pytest.fixture(scope="module")
def ringing():
    """Poles at 0.9 exp(±0.5j), a negative gain, and a delay of 30 samples of 2 s."""
    clean = scipy.signal.lfilter([0] * 31 + [-1], [1, -1.8 * np.cos(0.5), 0.81], U)
    noise = 0.2 * np.random.default_rng(1).standard_normal(400)
    return jaxnn.identify(U, clean + noise, order=2, delay=30, dt=2, time_unit="s")


def test_the_step_response_settles_inside_its_interval(ringing):
    panel = plot.step_response(ringing, level=0.9).axes[0]
    time, step = panel.lines[0].get_data()
    assert 60 + 4 * 19 < time[-1] < 60 + 6 * 19
    np.testing.assert_array_equal(step, ringing.model.step_response(len(time))[:, 0, 0])
    low, high = ringing.interval(lambda model: model.step_response(len(time))[-1, 0, 0], 0.9)
    corners = panel.collections[0].get_paths()[0].vertices
    np.testing.assert_allclose(np.unique(corners[corners[:, 0] == time[-1], 1]), [low, high])


def test_bode_follows_the_plant_through_every_turn_of_its_phase(ringing):
    magnitude, phase = (panel.lines[0] for panel in plot.bode(ringing).axes)
    angle = 2 * np.pi * 2 * phase.get_xdata()
    below = np.polyval([0.81, -1.8 * np.cos(0.5), 1], np.exp(-1j * angle))
    np.testing.assert_allclose(magnitude.get_ydata(), -20 * np.log10(np.abs(below)), atol=1)
    true = np.degrees(-np.pi - 31 * angle - np.angle(below))
    np.testing.assert_allclose(phase.get_ydata(), true, atol=5)
    band = dynamics(ringing).phase
    assert 0 < np.max(band.high - band.low) < 20
    with pytest.raises(ValueError, match="positive"):
        plot.bode(ringing, [0, 0.1])


def test_a_complex_pair_has_a_period_and_a_damping(ringing):
    modes, decay = dynamics(ringing, level=0.999).modes, -np.log(0.9)
    truths = 2 / decay, 2 * 2 * np.pi / 0.5, decay / np.hypot(decay, 0.5)
    for (_, [low], [high]), true in zip(modes[1:], truths, strict=True):
        assert 0.9 * true < low < true < high < 1.1 * true
    poles = plot.poles_and_zeros(ringing).axes[0].lines[1].get_xydata()
    np.testing.assert_allclose(np.hypot(*poles.T), [0.9, 0.9], atol=0.01)


def test_without_inputs_there_are_only_poles():
    result = jaxnn.identify(None, Y, order=1, mu=0)
    assert len(plot.poles_and_zeros(result).axes) == 1
    for view in (plot.step_response, plot.bode):
        with pytest.raises(ValueError, match="no inputs"):
            view(result)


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
