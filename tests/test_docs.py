"""The Python blocks of each page run as written, in order."""

import re
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import pytest

plt.switch_backend("agg")
ROOT = Path(__file__).parents[1]


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if blocks(page)]


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_blocks_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    # As in a new interpreter: float32, unless the page turns x64 on.
    with jax.enable_x64(any("jax_enable_x64" in block for block in blocks(page))):
        for index, block in enumerate(blocks(page)):
            exec(compile(block, f"{page.name}, block {index + 1}", "exec"), namespace)
    plt.close("all")
