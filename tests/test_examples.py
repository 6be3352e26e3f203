"""Every script in examples/ runs. Each asserts its own claim, and draws a figure."""

import runpy
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import pytest

plt.switch_backend("agg")
SCRIPTS = sorted((Path(__file__).parents[1] / "examples").glob("*.py"))


@pytest.mark.slow
@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)
def test_runs_and_draws(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    try:
        with jax.enable_x64("jax_enable_x64" in script.read_text()):
            runpy.run_path(str(script), run_name="__main__")
    finally:
        plt.close("all")
    assert (tmp_path / f"{script.stem}.png").exists()
