"""Isotropic TV deblurring of a 512 × 512 photograph, against PyProximal and SCICO.

The target is an objective within 1e-4 of one certified to 2e-5, evaluated with SciPy.
jaxnn runs at the loosest `tol` that meets it, and pays for its certificate. A peer is stopped as
soon as it meets it, at the best of the settings below. SCICO pins another JAX, so it runs in the
interpreter that `JAXNN_SCICO_PYTHON` names.
"""

import functools
import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pylops
import pyproximal
import scipy.ndimage
from pyproximal.optimization.primal import ADMML2
from pyproximal.optimization.primaldual import PrimalDual
from skimage import data

import jaxnn
from benchmarks.deblurring_race import MU, Case, fastest
from benchmarks.timing import best_of, table, timed
from jaxnn import operators, problems

ACCURACY = 1e-4
MOST_SECONDS = 16.0

bell = np.exp(-(np.arange(-4, 5) ** 2) / 8)
time = np.linspace(0, 1, 200)
KERNELS = {
    "Gaussian, 9 × 9": np.outer(bell, bell) / bell.sum() ** 2,
    "Shake, 6 × 10": np.histogram2d(time**2, time, bins=(6, 10))[0] / len(time),
}
# kernel, mode: the settings of PyProximal and of SCICO that won a wider search on a crop
CASES = {
    ("Gaussian, 9 × 9", "reflect"): ([("PDHG", 4, 0.35)], [("PDHG", 4, 0.35), ("PDHG", 4, 0.5)]),
    ("Shake, 6 × 10", "reflect"): ([("PDHG", 3, 0.35)], [("PDHG", 3, 0.35), ("PDHG", 3, 0.5)]),
    ("Gaussian, 9 × 9", "wrap"): (
        [("PDHG", 4, 0.35)],
        [("ADMM, FFT", 0.08, 1.8), ("ADMM, FFT", 0.04, 1.8)],
    ),
}


def blurred(kernel, mode):
    image = data.camera() / 255
    noise = 0.01 * np.random.default_rng(0).standard_normal(image.shape)
    return Case(kernel, mode, scipy.ndimage.convolve(image, kernel, mode=mode) + noise)


def pyproximal_run(case, setting, watch):
    (method, step, other), b, size = setting, case.b.ravel(), case.b.size
    on_vectors = lambda function: lambda x: function(x.reshape(case.b.shape)).ravel()
    K = pylops.FunctionOperator(*map(on_vectors, case.blur()), size, size)
    D, options = pylops.Gradient(case.b.shape, kind="forward"), {"niter": 10**5, "callback": watch}
    if method == "ADMML2":
        return ADMML2(pyproximal.L21(2, MU), K, b, D, b, step, iter_lim=other, **options)
    # The differences are weighted, which gives each block a step of its own.
    g = pyproximal.VStack([pyproximal.L2(b=b), pyproximal.L21(2, MU / other)], [size, 2 * size])
    A, norm = pylops.VStack([K, other * D]), 1.01 * max(1, 8 * other**2)
    return PrimalDual(pyproximal.Box(), g, A, b, step, 1 / (step * norm), **options)


def with_pyproximal(case, settings, most=MOST_SECONDS):
    runs = {setting: functools.partial(pyproximal_run, case, setting) for setting in settings}
    return fastest(case, runs, most)


def with_scico(case, settings, most=MOST_SECONDS):
    if not (python := os.environ.get("JAXNN_SCICO_PYTHON")):
        return None
    command = [python, "-m", "benchmarks.deblurring_scico"]
    given = json.dumps((case, settings, most), default=np.ndarray.tolist).encode()
    options = {"cwd": Path(__file__).parents[1], "stdout": subprocess.PIPE, "check": True}
    return json.loads(subprocess.run(command, input=given, **options).stdout)


def with_jaxnn(case):
    """The case with its target, and the seconds, steps and `tol` that meet it."""
    blur = operators.Convolution(case.kernel, case.b.shape, case.mode)
    solve = lambda tol: jaxnn.solve(problems.tv_restore(blur, case.b, MU, isotropic=True), tol=tol)
    first = timed(lambda: solve(1e9))[1]
    case = case._replace(target=case.objective(solve(ACCURACY / 5).x) * (1 + ACCURACY))
    for tol in ACCURACY * np.array([100, 70, 50, 30, 20, 15, 10, 7, 5, 3, 2, 1.5, 1]):
        if case.objective(solve(tol).x) <= case.target:
            break
    sol, seconds = best_of(lambda: solve(tol), 2)
    return case, seconds, int(sol.steps), float(tol), first


def run():
    lines = []
    for (name, mode), settings in CASES.items():
        case, seconds, steps, tol, first = with_jaxnn(blurred(KERNELS[name], mode))
        lines.append(
            [name, mode, "jaxnn", f"tol={tol:.2g}; compiles in {first:.0f} s", steps, seconds, ""]
        )
        peers = {"PyProximal": with_pyproximal, "SCICO": with_scico}
        for (peer, race), own in zip(peers.items(), settings, strict=True):
            if (found := race(case, own)) is None:
                lines.append(["", "", peer, "Not run: set JAXNN_SCICO_PYTHON", "", "", ""])
            elif found[2] is None:
                bounds = f"> {found[0]:.0f}", f"> {found[0] / seconds:.1f}"
                lines.append(["", "", peer, "Short of the target", "", *bounds])
            else:
                setting = ", ".join(map(str, found[2]))
                lines.append(["", "", peer, setting, found[1], found[0], found[0] / seconds])
    return table(["Kernel", "Mode", "Library", "Setting", "Steps", "Seconds", "Ratio"], lines)
