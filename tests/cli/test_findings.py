import json
import re
from pathlib import Path

import numpy as np
import platformdirs
import pytest
from scipy.signal import lfilter

from jaxnn.cli import main

rng = np.random.default_rng(0)
U = np.repeat(rng.uniform(-1, 1, 60), 5)
NOISE = 0.01 * rng.standard_normal(300)
Y = lfilter([0, 0.2], [1, -0.8], U) + NOISE


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """The JSON of a log with a sample each 2 minutes, and the words of its report, if any."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(platformdirs, "user_cache_path", lambda *_, **__: tmp_path / "cache")

    def run(y, flags, u=U):
        table = np.c_[2 * np.arange(len(y)), u, y]
        np.savetxt("log.csv", table, delimiter=",", header="time (min),u (V),y (K)", comments="")
        command = f"identify log.csv --inputs u --outputs y --order 1 --mu 0 --json {flags}"
        assert main(command.split()) == 0
        found = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
        page = Path("report.html").read_text("utf-8") if "--out" in flags else ""
        return found, " ".join(re.sub("<[^>]*>", " ", page).split())

    return run


def test_a_glitch_of_the_input_is_counted_and_filled(run):
    found, text = run(Y, "--out . --holdout 0.2", u=np.where(np.arange(300) == 100, 850, U))
    assert found["outliers"] == 1
    assert found["gains"] == [[pytest.approx(1, abs=0.05)]]
    assert "1 wild reading(s)" in text
    assert "850 0 1" in text  # the greatest, the missing and those set aside
    assert "850" not in re.split("[,\n]", Path("cleaned.csv").read_text())


def test_a_delayed_plant_with_a_spike(run):
    y = lfilter([0] * 8 + [0.2], [1, -0.8], U) + NOISE
    y[100] += 5
    found, text = run(y, "--out . --holdout 0.2")
    assert (found["delays"], found["outliers"], found["feedback"]) == ([7], 1, False)
    assert found["delay_intervals"] == [[7, 7]]
    [[gain]], [[[low, high]]] = found["gains"], found["gain_intervals"]
    assert 0.97 < low < 1 < high < 1.03
    assert found["last_quarter_fits"][0] > 95
    assert found["warnings"] == []
    assert found["verdict"].startswith("The model passed every check")
    assert text.index(found["verdict"]) < text.index("Channels")
    assert f"u (V) y (K) {gain:.4g} {low:.4g} to {high:.4g} K per V" in text
    assert "Delay (min) 95% interval Samples u (V) 14 14 to 14 7" in text
    ends = re.search(r"Time constant \(min\) 95% interval \S+ \S+ (\S+) to (\S+)", text).groups()
    assert 8.5 < float(ends[0]) < -2 / np.log(0.8) < float(ends[1]) < 9.5
    for view in ("Step response", "Bode plot", "Poles and zeros", "confidence"):
        assert view in text
    assert "each weight μ" not in text
    assert re.search(r" A 0\.\d+ B ", text)  # One entry: the delay lines are left out.


def test_a_poor_held_out_fit_counts_in_the_verdict(run):
    found, text = run(Y * np.where(np.arange(300) < 210, 1, -1), "--holdout 0.3 --out .")
    [warning] = found["warnings"]
    assert warning.startswith("The fit is poor on the held-out samples")
    assert found["verdict"] == "Do not rely on this model before reading its 1 warning(s)."
    assert f"Verdict {found['verdict']} Warning The fit is poor" in text


def test_a_remark_on_the_file_qualifies_the_verdict_but_is_no_fault_of_the_model(run):
    found, _ = run(Y, "--dt 3")
    assert len(found["warnings"]) == 1
    assert found["verdict"].startswith("Check the 1 remark(s) on reading the record first.")
    found, _ = run(Y * np.where(np.arange(300) < 210, 1, -1), "--dt 3 --holdout 0.3")
    assert len(found["warnings"]) == 2
    assert "its 1 warning(s). See also the 1 remark(s)" in found["verdict"]


def test_a_textbook_method_claims_no_check_that_it_skipped(run):
    found, _ = run(Y, "--refine none --holdout 0.3")
    assert found["last_quarter_fits"] is None
    assert found["verdict"].endswith("on the held-out samples, but residuals were not checked.")


@pytest.mark.slow
def test_an_integrator_is_given_its_slope(run):
    _, text = run(lfilter([0, 0.1], [1, -1], U) + NOISE, "--out .")
    slope = re.search(r"Slope 95% interval Unit u \(V\) y \(K\) (\S+) .*? K per V per min", text)
    assert float(slope[1]) == pytest.approx(0.05, rel=0.02)
    assert "u (V) y (K) not determined unbounded" in text


@pytest.mark.slow
def test_an_unstable_plant_has_no_gain(run):
    y = lfilter([0, 1], [1, -0.6], U + NOISE)  # The pole at 1.1, under feedback.
    found, text = run(y, "--allow-unstable --out .", u=U - 0.5 * y)
    assert (found["gains"], found["gain_intervals"], found["feedback"]) == (None, None, True)
    assert "no steady-state gain" in text
    assert "Step response" in text


def test_a_test_that_ends_at_rest_is_not_faulted_for_it(run):
    doublet = np.repeat([0, 1, -1, 0, 0, 0], 50)
    found, _ = run(lfilter([0, 0.2], [1, -0.8], doublet) + NOISE, "--holdout 0.3", u=doublet)
    assert found["holdout"]["fit"] < 10
    assert found["warnings"] == []
