"""Lying files and impossible sizes raise ValueError, and take next to no memory to do so."""

import contextlib
import io
import json
import struct
import tracemalloc
import zipfile
import zlib
from importlib.metadata import version
from pathlib import Path
from tomllib import loads

import numpy as np
import openpyxl
import pytest
import scipy.io
from packaging.requirements import Requirement

import jaxnn
from jaxnn import learned, operators, problems, solvers
from jaxnn._support import checks, memory
from jaxnn.io import load_model, read_record
from jaxnn.learned import lista

HERE = Path(__file__).parents[1]
NETWORK = (HERE / "learned/samples/listacp-v1.zip").read_bytes()


@pytest.fixture(autouse=True)
def one_gigabyte(monkeypatch):
    monkeypatch.setattr(memory, "_bytes_anywhere", lambda: 10**9)
    monkeypatch.setattr(memory, "host_bytes", lambda: 10**9)


@contextlib.contextmanager
def refused(message):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            yield
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def saved(save):
    save(stream := io.BytesIO())
    return stream.getvalue()


def changed(content, members, method=zipfile.ZIP_DEFLATED):
    """The archive with these members, which come last."""
    with (
        zipfile.ZipFile(io.BytesIO(content)) as old,
        zipfile.ZipFile(stream := io.BytesIO(), "w", method) as new,
    ):
        kept = {name: old.read(name) for name in old.namelist() if name not in members}
        for name, data in (kept | members).items():
            new.writestr(name, data)
    return stream.getvalue()


def declaring(content, size, checksum=0):
    """The archive with another size and checksum for its last member."""
    content, entry = bytearray(content), content.rindex(b"PK\1\2")
    struct.pack_into("<I", content, entry + 16, checksum)
    struct.pack_into("<I", content, entry + 24, size)
    return content


def npy(shape, dtype="<f8"):
    header = {"descr": dtype, "fortran_order": False, "shape": shape}
    return saved(lambda stream: np.lib.format.write_array_header_1_0(stream, header))


ZIPS = {
    "network": (NETWORK, "A.npy", learned.load),
    "npz": (saved(lambda s: np.savez(s, y=[1])), "y.npy", lambda f: read_record(f, [], "y")),
    "xlsx": (saved(openpyxl.Workbook().save), "xl/styles.xml", lambda f: read_record(f, [], "y")),
}


@pytest.mark.parametrize("kind", ZIPS)
def test_lying_archives(kind, tmp_path):
    (whole, member, load), file = ZIPS[kind], tmp_path / "file"
    bomb = changed(whole, {member: bytes(30_000_000)})
    cases = [
        (declaring(bomb, 8, zlib.crc32(bytes(8))), "damaged"),
        (declaring(bomb, 8, zlib.crc32(bytes(9))), "not of the size that it declares"),
        (declaring(bomb, 4 * 10**9), "limit of|would unpack to"),
        (changed(whole, {}, zipfile.ZIP_BZIP2), "other than deflate"),
    ]
    if member.endswith(".npy"):
        for header in (npy((10**14,)), npy((10**10,), "<U0"), npy((-1, 10**10))):
            cases.append((changed(whole, {member: header}), "declares the shape"))
    for content, message in cases:
        file.write_bytes(content)
        with refused(message):
            load(file)


def test_a_network_is_not_built_from_a_false_header(tmp_path, monkeypatch):
    def only_traced(A):
        assert checks.is_traced(A)
        return A

    monkeypatch.setattr(lista, "analytic_weights", only_traced)
    header = json.loads(zipfile.ZipFile(io.BytesIO(NETWORK)).read("header.json"))
    stating = lambda settings: {"header.json": json.dumps(header | {"settings": settings})}
    for members, message in [
        (stating({"layers": 100_000}), r"does not match.*100000"),
        (stating({"layers": 10**30}), "GB of memory"),
        (stating([]), "misstates"),
        ({"header.json": "[" * 200_000}, "nested too deeply"),
        ({"header.json": " " * 2_000_000}, "header is over"),
        ({"parameters/blend.npy": saved(lambda s: np.save(s, list("abc")))}, "has dtype"),
    ]:
        (tmp_path / "net").write_bytes(changed(NETWORK, members))
        with refused(message):
            learned.load(tmp_path / "net")


@pytest.mark.parametrize(
    ("value", "form"),
    [(np.ones((3, 7)), form) for form in "45"]
    + [(np.ones((3, 7), object), "5"), (np.ones((3, 7), [("a", "f8")]), "5")],
    ids=["version 4", "numbers", "cells", "structs"],
)
def test_a_mat_file_with_a_false_shape(value, form, tmp_path):
    whole = saved(lambda stream: scipy.io.savemat(stream, {"y": value}, format=form))
    lying = whole.replace(struct.pack("=2i", 3, 7), struct.pack("=2i", 10**6, 10**6))
    contents = [lying]
    if form == "5":
        packed = zlib.compress(lying[128:])
        contents.append(lying[:128] + struct.pack("=2I", 15, len(packed)) + packed)
    for content in contents:
        (tmp_path / "log.mat").write_bytes(content)
        with refused(r"declares the shape \(1000000, 1000000\)"):
            read_record(tmp_path / "log.mat", [], "y")


def test_json_that_would_not_fit_once_parsed(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "_bytes_anywhere", lambda: 10**7)
    monkeypatch.setattr(memory, "host_bytes", lambda: 10**7)
    (tmp_path / "model.json").write_text("[" + "[]," * 10**6 + "0]")
    with refused("2,000,001 values"):
        load_model(tmp_path / "model.json")


SIGNAL = np.cos(np.arange(20_000.0) ** 2)
TOO_LARGE = {
    "Hankel": (lambda: operators.Hankel(10**6, 500_000), "500,000 × 500,001 matrix"),
    "Toeplitz": (lambda: problems.toeplitz_denoise(np.ones(10**5), 1.0), "fewer rows"),
    "Moment": (lambda: operators.Moment(30, 10), "`degree` 10 "),
    "Moment, absurd": (lambda: operators.Moment(10**9, 10**9), "`variables`"),
    "identify": (
        lambda: jaxnn.identify(SIGNAL, SIGNAL[::-1], rows=2000, mu=1),
        "Lower rows, or pass",
    ),
    "series": (lambda: jaxnn.identify(None, SIGNAL, rows=5000), "Lower rows, or pass"),
    "LISTA": (lambda: learned.LISTA(np.ones((20, 40)), 10**6), "fewer `layers`"),
    "ALISTA": (lambda: learned.ALISTA(np.ones((1, 10**5))), "smaller `A`"),
    "unroll": (lambda: learned.unroll(solvers.FISTA(), print, 10**12), "fewer `layers`"),
}


@pytest.mark.parametrize("name", TOO_LARGE)
def test_sizes_that_cannot_fit(name):
    build, message = TOO_LARGE[name]
    with refused(message):
        build()


def test_the_bound_on_equinox_leaves_out_the_release_that_our_jax_cannot_import():
    project = loads((HERE.parent / "pyproject.toml").read_text())["project"]
    allowed = {one.name: one.specifier for one in map(Requirement, project["dependencies"])}
    assert "0.13.0" not in allowed["equinox"]
    assert version("equinox") in allowed["equinox"]
