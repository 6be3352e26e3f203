"""Several devices, in subprocesses since their count is fixed at start-up; other platforms."""

import os
import re
import socket
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxnn
from benchmarks.records import random_record
from jaxnn import problems, solvers
from tests.marks import sampled

ROOT = Path(__file__).parents[1]


def start(devices, *arguments):
    direct = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
    environment = direct | {"JAX_NUM_CPU_DEVICES": str(devices), "JAX_PLATFORMS": "cpu"}
    command = [sys.executable, "-m", "tests.on_devices", *map(str, arguments)]
    return subprocess.Popen(
        command,
        cwd=ROOT,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def finish(*processes):
    try:
        for process in processes:
            output = process.communicate(timeout=280)[0]
            assert process.returncode == 0, output
            assert "all match" in output
    finally:
        for process in processes:
            process.kill()
            process.communicate()


@pytest.mark.slow
@pytest.mark.parametrize("part", ["tables", "rest"])
def test_four_devices_match_one(part):
    finish(start(4, part))


@pytest.mark.slow
@pytest.mark.parametrize("part", ["tables", "rest"])
def test_two_processes_over_loopback_match_one_device(part):
    with socket.socket() as spare:
        spare.bind(("127.0.0.1", 0))
        port = spare.getsockname()[1]
    finish(*(start(1, part, port, index) for index in (0, 1)))


U, Y = (signal.astype(np.float32) for signal in random_record(30, order=2, outputs=1, inputs=1))


@pytest.mark.parametrize("name", sampled([name for name in solvers.__all__ if name != "Solver"]))
def test_a_solver_and_its_gradient_lower_for_accelerators_in_full_precision(name):
    def loss(y, mu):
        is_lasso = name == "WorkingSet"
        problem = (
            problems.lasso(U, y[:, 0], mu) if is_lasso else problems.system_id(U, y, mu, rows=3)
        )
        return jnp.sum(jaxnn.solve(problem, getattr(solvers, name)(), throw=False).x ** 2)

    with jax.enable_x64(False):
        export = jax.export.export(
            jax.jit(jax.value_and_grad(loss, (0, 1))), platforms=("cuda", "tpu")
        )
        text = export(Y, np.float32(0.1)).mlir_module()
    products = re.findall(r"stablehlo\.dot_general.*", text)
    assert products
    assert all("HIGHEST" in product for product in products)
    assert "callback" not in text
