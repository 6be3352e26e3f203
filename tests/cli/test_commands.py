import json
import re
import subprocess
import sys
from pathlib import Path

import matplotlib.image
import numpy as np
import pytest
import scipy.signal

from jaxnn.cli import main
from jaxnn.io import load_model

# Not valid mathtext, so drawing it fails unless it stays text.
OUTPUT = r"cost $\oops{$"
COLUMNS = ["--inputs", "valve", "--outputs", OUTPUT]
rng = np.random.default_rng(0)
U = rng.standard_normal(150)
Y = 20 + scipy.signal.lfilter([0, 1, 0.5], [1, -1.2, 0.7], U)


@pytest.fixture(autouse=True)
def log(tmp_path, monkeypatch):
    noisy = Y + 0.05 * np.random.default_rng(1).standard_normal(len(Y))
    lines = [f"{U[t]},{noisy[t] if t % 5 else ''},1,{'' if t else 1}" for t in range(len(U))]
    (tmp_path / "log.csv").write_text("\n".join([f"valve,{OUTPUT},stuck,rare", *lines]))
    monkeypatch.chdir(tmp_path)


def test_json_and_out(capsys):
    assert main(["identify", "log.csv", *COLUMNS, "--json", "--out", "a/b", "--dt", "2"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert (report["order"], report["samples"], report["missing"]) == (2, 150, 30)
    assert report["mu"] > 0
    assert report["fit"] > 95
    assert report["model"] == json.loads(Path("a/b/model.json").read_text())
    np.testing.assert_allclose(load_model("a/b/model.json").simulate(U)[:, 0], Y, atol=0.15)
    assert matplotlib.image.imread("a/b/fit.png").std() > 0


def test_out_overwrites_only_when_told(capsys):
    Path("model.json").write_text("mine")
    command = ["identify", "log.csv", *COLUMNS, "--mu", "0", "--out", "."]
    assert main(command) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert Path("model.json").read_text() == "mine"
    assert main([*command, "--overwrite"]) == 0
    assert load_model("model.json").A.shape == (2, 2)


def test_a_warning_names_the_column(capsys):
    assert main(["identify", "log.csv", "--inputs", "1,3", "--outputs", "2", "--mu", "0"]) == 0
    out, err = capsys.readouterr()
    assert re.search(r"order: +2\n", out)
    assert err == "jaxnn: warning: 'stuck' is constant, so the model ignores it.\n"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.csv", *COLUMNS], "absent.csv: No such file"),
        ([".", *COLUMNS], "Check the path"),
        (["log.csv", *COLUMNS, "--mu", "-1"], "mu is -1"),
        (["log.csv", *COLUMNS, "--rows", "100"], "rows is 100"),
        (["log.csv", *COLUMNS, "--out", "log.csv"], "is a file"),
        (["log.csv", "--inputs", "valv", "--outputs", "2"], "--inputs: There is no column 'valv'"),
        (["log.csv", "--inputs", "", "--outputs", "2"], "--inputs: A column is left blank"),
        (["log.csv", "--inputs", "valve", "--outputs", "1"], "'valve' is given twice"),
        (["log.csv", "--inputs", "valve", "--outputs", "rare"], "'rare' has only 1"),
    ],
)
def test_errors_are_one_line(capsys, arguments, message):
    assert main(["identify", *arguments]) == 1
    out, err = capsys.readouterr()
    assert not out
    assert err.count("\n") == 1
    assert message in err


def test_a_usage_error_from_the_module_is_one_line():
    command = [sys.executable, "-m", "jaxnn", "identify", "log.csv"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[2])
    assert done.returncode == 2
    assert done.stderr.count("\n") == 1
    assert "--inputs" in done.stderr


def test_demo(capsys):
    assert main(["demo"]) == 0
    out, err = capsys.readouterr()
    assert "100%" in err
    assert re.search(r"order: +4\nmu: +0\.\d+", out)
    fit, ceiling = map(float, re.search(r"fit: +(\S+)% .* plant: (\S+)%", out).groups())
    assert fit > ceiling - 2
    assert matplotlib.image.imread("jaxnn-demo.png").std() > 0
