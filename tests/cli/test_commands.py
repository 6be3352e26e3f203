import inspect
import json
import os
import re
import shlex
import subprocess
import sys
from base64 import b64decode
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import jax
import matplotlib.image
import numpy as np
import pandas as pd
import platformdirs
import pytest
import scipy.signal

import jaxnn
from jaxnn._support import cache
from jaxnn.cli import main
from jaxnn.io import load_model, read_record

ROOT = Path(__file__).parents[2]
QUICK = ["--mu", "0", "--order", "2"]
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
    monkeypatch.setattr(platformdirs, "user_cache_path", lambda *_, **__: tmp_path / "cache")


@pytest.mark.slow
def test_json_and_out(capsys):
    assert main(["identify", "log.csv", *COLUMNS, "--json", "--out", "a/b", "--dt", "2"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert (report["order"], report["samples"], report["missing"]) == (2, 150, 30)
    assert report["mu"] == 0  # Too few gaps for the nuclear norm to help.
    assert report["fit"] > 95
    assert report["model"] == json.loads(Path("a/b/model.json").read_text())
    np.testing.assert_allclose(load_model("a/b/model.json").simulate(U)[:, 0], Y, atol=0.15)
    assert report["model"]["output_names"] == [OUTPUT]
    cleaned = read_record("a/b/cleaned.csv", "valve", OUTPUT)
    assert cleaned.dt == 2
    np.testing.assert_allclose(cleaned.u[:, 0], U)
    assert np.std(cleaned.y[:, 0] - Y) < 0.1 * np.std(Y)


@pytest.mark.slow
@pytest.mark.parametrize("page", ["README.md", "docs/files.md"])
def test_the_documented_command_gives_a_model(page):
    [command] = re.findall(r"^\S*jaxnn (identify .*)", (ROOT / page).read_text(), re.MULTILINE)
    other, noise = np.random.default_rng(2).standard_normal((2, len(U)))
    columns = {"heater": U, "fan": other, "pump": other, "temperature": Y + 0.05 * noise}
    pd.DataFrame(columns).to_csv("log.csv", index_label="time")
    assert main(shlex.split(command)) == 0
    simulated = load_model("results/model.json").simulate(np.column_stack([U, other]))
    assert np.std(simulated[:, 0] - Y) < 0.05 * np.std(Y)


class Page(HTMLParser):
    def __init__(self, file):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(Path(file).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_names_stay_text_everywhere(capsys):
    names = ["=1+1", "<script>alert(1)</script>温度", "{{7*7}}\x1b[2J"]
    rows = Path("log.csv").read_text().splitlines()[1:]
    Path("odd.csv").write_text("\n".join([",".join([*names, "rare"]), *rows]), encoding="utf-8")
    command = ["identify", "odd.csv", "--inputs", "1,3", "--outputs", "2", *QUICK, "--out", "."]
    assert main(command) == 0
    assert "\x1b" not in "".join(capsys.readouterr())
    page = Page("report.html")
    assert "script" not in page.tags
    assert all(name in page.text for name in names)
    assert "is constant" in page.text
    assert len(page.sources) == 6
    prefix = "data:image/svg+xml;base64,"
    figures = [ElementTree.fromstring(b64decode(s.removeprefix(prefix))) for s in page.sources]
    assert all("温度" in "".join(figure.itertext()) for figure in figures[:5])
    assert Path("cleaned.csv").read_text("utf-8-sig").startswith('"sample","\'=1+1"')
    assert read_record("cleaned.csv", names[0], names[1]).y.shape == (150, 1)


def test_several_files_with_times_and_skipped_stamps(capsys):
    for name, times in (("a.csv", np.r_[:30, 32:75]), ("b.csv", np.r_[75:150])):
        table = np.c_[times / 2, U[times], Y[times]]
        np.savetxt(name, table, delimiter=";", header="time;u;y", comments="")
    command = ["identify", "a.csv", "b.csv", "--inputs", "u", "--outputs", "y", *QUICK, "--json"]
    assert main(command) == 0
    report = json.loads(capsys.readouterr().out)
    assert (report["samples"], report["missing"], report["dt"]) == (148, 4, 0.5)
    assert report["warnings"][0].startswith("a.csv: 'time' skips 2")
    assert report["fit"] > 80
    Path("b.csv").write_text("time,u,y\n0,1,2\n1,2,3\n")
    assert main(command) == 1
    assert "b.csv has 1." in capsys.readouterr().err


def test_holdout_and_dates(capsys):
    stamps = pd.date_range("2024-03-13", periods=150, freq="min").strftime("%d.%m.%Y %H:%M:%S")
    # Only the held-out samples have this offset, so a fit that saw them would show it.
    log = pd.DataFrame({"when": stamps, "u": U, "y": Y + 0.5 * (np.arange(150) >= 120)})
    log.drop(index=7).to_csv("log.csv", index=False)
    command = ["identify", "log.csv", "--inputs", "u", "--outputs", "y", *QUICK]
    assert main([*command, "--holdout", "0.2", "--json", "--out", "."]) == 0
    report, model = json.loads(capsys.readouterr().out), load_model("model.json")
    error = model.simulate(U)[120:, 0] - log.y[120:]
    fit = pytest.approx(100 - 100 * np.sqrt(np.mean(error**2)) / np.std(Y[120:]))
    assert report["holdout"] == {"fit": fit, "fits": [fit], "samples": 30}
    assert error.mean() == pytest.approx(-0.5, abs=0.1)
    assert (report["dt"], report["time_unit"], model.time_unit) == (60, "s", "s")
    text = Page("report.html").text
    assert f"Held out {report['holdout']['fit']:.1f}%, simulated" in text
    assert re.search(r"time constant \S+ s \(sample time 60 s\)", text)
    cleaned = pd.read_csv("cleaned.csv", keep_default_na=False)
    assert list(cleaned.when) == [*stamps[:7], "", *stamps[8:120]]
    assert read_record("cleaned.csv", "u", "y").dt == 60
    assert report["gains"] == [[pytest.approx(3, rel=0.05)]]
    assert f"uy{report['gains'][0][0]:.4g}" in text


def test_a_newcomer_is_told_the_next_step(capsys):
    assert main(["identify", "log.csv", *COLUMNS, *QUICK]) == 0
    assert "Nothing was saved. Add --out" in capsys.readouterr().out
    with pytest.raises(SystemExit):
        main(["identify", "log.csv", "--inputs", "valve", "stuck", "--outputs", "2"])
    assert re.search("stuck. Put commas.*`jaxnn identify --help`", capsys.readouterr().err)
    with pytest.raises(ValueError, match="is a folder"):
        load_model(".")


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_shows_on_a_terminal_only(capsys, monkeypatch, terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    assert main(["identify", "log.csv", *COLUMNS, *QUICK]) == 0
    assert bool(re.search(r"Identifying +\d+%", capsys.readouterr().err)) == terminal


def test_outputs_alone(capsys):
    command = ["identify", "log.csv", "--no-inputs", "--outputs", "2", *QUICK, "--out", "."]
    assert main([*command, "--holdout", "0.2"]) == 0
    assert re.search(r"Held out \S+%, predicted, on the 30 samples", capsys.readouterr().out)
    assert "Measured and predicted" in Page("report.html").text


def test_every_fitting_flag_arrives(monkeypatch):
    seen = {}

    def spy(*_, **options):
        seen.update(options)
        raise ValueError

    monkeypatch.setattr("jaxnn.cli.identify.identify", spy)
    flags = "--order threshold --threshold .1 --mu 1,2 --rows 5 --method cva --refine none"
    flags += " --robust --upper 9 --allow-unstable --delay 3 --keep-spikes"
    main(["identify", "log.csv", *COLUMNS, *flags.split()])
    inspect.signature(jaxnn.identify).bind(U, Y, **seen)
    expected = {"order": "threshold", "threshold": 0.1, "mu": [1, 2], "rows": 5, "method": "cva"}
    expected |= {"refine": "none", "robust": True, "bounds": (None, 9), "stable": False}
    expected |= {"delay": 3, "spikes": False}
    assert callable(seen["progress"])
    assert {name: seen[name] for name in expected} == expected


@pytest.mark.slow
def test_a_second_run_compiles_nothing(tmp_path):
    """In new processes, on another record of the same shape."""
    home = {name: str(tmp_path / "home") for name in ("HOME", "XDG_CACHE_HOME")}
    environment = {k: v for k, v in os.environ.items() if "COMPILATION_CACHE" not in k} | home
    script = (
        "import sys, jax.monitoring, jaxnn.cli\n"
        "events = []\n"
        "jax.monitoring.register_event_listener(lambda name, **_: events.append(name))\n"
        "assert jaxnn.cli.main(sys.argv[1:]) == 0\n"
        "for name in 'compile_requests_use_cache', 'cache_hits':\n"
        "    print(events.count('/jax/compilation_cache/' + name))"
    )

    def requests_and_hits(seed):
        noise = 0.05 * np.random.default_rng(seed).standard_normal((150, 2))
        np.savetxt(file := tmp_path / "log.dat", np.c_[U, Y] + noise)
        flags = ["identify", file, "--inputs", "1", "--outputs", "2", "--order", "2"]
        flags += ["--mu", "0.1"]  # Only the nuclear-norm step is compiled.
        command = [sys.executable, "-c", script, *flags]
        done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, env=environment)
        assert (done.returncode, done.stderr) == (0, "")
        return tuple(map(int, done.stdout.split()[-2:]))

    requests, hits = requests_and_hits(0)
    assert hits < requests
    assert requests_and_hits(1) == (requests, requests)


@pytest.mark.parametrize("trouble", ["no folder", "damaged entries"])
def test_a_broken_cache_only_costs_time(tmp_path, trouble):
    def compile_and_run():
        with cache.compilation_cache():
            assert float(jax.jit(lambda x: 2 * x)(np.float32(3))) == 6

    if trouble == "no folder":
        (tmp_path / "cache").write_text("a file")
    else:
        compile_and_run()
        (entry,) = (tmp_path / "cache/compiled").iterdir()
        entry.write_bytes(b"cut short")
    compile_and_run()
    assert jax.config.jax_compilation_cache_dir is None


def test_the_cache_drops_its_oldest_entries(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_MOST_BYTES", 15)
    (folder := tmp_path / "cache/compiled").mkdir(parents=True)
    for age, name in enumerate(["new-cache", "old-cache"]):
        (folder / name).write_bytes(bytes(10))
        os.utime(folder / name, (100 - age, 100 - age))
    with cache.compilation_cache():
        assert [file.name for file in folder.iterdir()] == ["new-cache"]


def test_out_overwrites_only_when_told(capsys):
    Path("model.json").write_text("mine")
    command = ["identify", "log.csv", *COLUMNS, "--mu", "0", "--out", "."]
    assert main(command) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert Path("model.json").read_text() == "mine"
    assert main([*command, "--overwrite"]) == 0
    assert load_model("model.json").A.shape == (2, 2)
    command[1] = "cleaned.csv"
    assert main([*command, "--overwrite"]) == 1
    assert "the record itself" in capsys.readouterr().err


def test_a_warning_names_the_column(capsys):
    assert main(["identify", "log.csv", "--inputs", "1,3", "--outputs", "2", "--mu", "0"]) == 0
    out, err = capsys.readouterr()
    assert "order 2," in out
    assert err == "jaxnn: warning: 'stuck' is constant, so the model ignores it.\n"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.csv", *COLUMNS], "absent.csv: No such file"),
        ([".", *COLUMNS], "Check the path"),
        (["log.csv", *COLUMNS, "--mu", "-1"], "mu is -1"),
        (["log.csv", *COLUMNS, "--rows", "100"], "rows is 100"),
        (["log.csv", *COLUMNS, "--threshold", ".1"], "unless order is 'threshold'"),
        (["log.csv", *COLUMNS, "--order", "9", "--rows", "5"], "with 5 block rows"),
        (["log.csv", *COLUMNS, "--lower", "1,2"], "--lower has 2 numbers for 1 output"),
        (["log.csv", *COLUMNS, "--delay", "1,2"], "--delay has 2 numbers for 1 input"),
        (["log.csv", *COLUMNS, "--delay", "99"], "delay is 99"),
        (["log.csv", "--no-inputs", "--outputs", "2", "--delay", "1"], "and this has none"),
        (["log.csv", *COLUMNS, "--dt", "0"], "dt is 0"),
        (["log.csv", *COLUMNS, "--holdout", ".001"], "--holdout 0.001 leaves 0"),
        (["log.csv", *COLUMNS, "--holdout", ".95"], "The record has 8 samples"),
        (["log.csv", "--no-inputs", "--outputs", "2", "--robust"], "and this has none"),
        (["log.csv", "--inputs", "stuck", "--outputs", "2"], "Every input ('stuck') is constant"),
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
    assert not re.search(r"\w=|\b(None|True|False|u|y)\b", err)  # Nothing of Python's interface.


@pytest.mark.slow
def test_a_usage_error_from_the_module_is_one_line():
    command = [sys.executable, "-m", "jaxnn", "identify", "log.csv"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    assert done.returncode == 2
    assert done.stderr.count("\n") == 1
    assert "--outputs" in done.stderr


def test_demo(capsys):
    assert main(["demo"]) == 0
    out, err = capsys.readouterr()
    assert "100%" in err
    assert re.search(r"order: +4\nmu: +0\.\d+", out)
    fit, ceiling = map(float, re.search(r"fit: +(\S+)% .* plant: (\S+)%", out).groups())
    assert fit > ceiling - 2
    assert matplotlib.image.imread("jaxnn-demo.png").std() > 0


def test_the_cleaned_record_repeats_no_name():
    stamps = pd.date_range("2024-05-01", periods=len(U), freq="min")
    pd.DataFrame({"time": stamps, "u": U, "y": Y}).to_csv("log.csv", index=False)
    command = ["identify", "log.csv", "--inputs", "u", "--outputs", "y", *QUICK]
    assert main([*command, "--dt", "1", "--out", "."]) == 0
    assert list(pd.read_csv("cleaned.csv")) == ["_time", "time", "u", "y"]
