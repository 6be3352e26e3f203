"""Networks and checkpoints on disk: a zip of `.npy` arrays with a JSON header, and no pickle."""

import io
import json
import os
import zipfile
import zlib
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from jaxnn.files import atomic_write
from jaxnn.learned.lista import ALISTA, LISTA, LISTACP, LISTACPSS
from jaxnn.learned.network import Network

VERSION = 1
Path = str | os.PathLike

_CODERS: dict[str, Any] = {kind.__name__: kind for kind in (ALISTA, LISTA, LISTACP, LISTACPSS)}


def _names(arrays: PyTree) -> list[str]:
    paths = jax.tree.leaves_with_path(arrays)
    return [jax.tree_util.keystr(path, simple=True, separator="/") for path, _ in paths]


def write(path: Path, kind: str, header: dict[str, Any], arrays: PyTree) -> None:
    header = {"format": f"jaxnn.{kind}", "version": VERSION, **header}
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr("header.json", json.dumps(header))
        for name, array in zip(_names(arrays), jax.tree.leaves(arrays), strict=True):
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, np.asarray(array), allow_pickle=False)


def read(path: Path, kind: str) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    try:
        with zipfile.ZipFile(path) as archive:
            header = json.loads(archive.read("header.json"))
            found, version = header["format"], header["version"]
            arrays = {
                name.removesuffix(".npy"): np.load(
                    io.BytesIO(archive.read(name)), allow_pickle=False
                )
                for name in archive.namelist()
                if name.endswith(".npy")
            }
    except (zipfile.BadZipFile, zlib.error, KeyError, TypeError, ValueError, EOFError) as error:
        raise ValueError(f"{path} is cut short, damaged, or not a jaxnn {kind}: {error}") from None
    if found != f"jaxnn.{kind}":
        raise ValueError(f"{path} holds a {found}, not a jaxnn.{kind}.")
    if version != VERSION:
        raise ValueError(
            f"{path} has format version {version}; this jaxnn reads {VERSION}. Upgrade it."
        )
    return header, arrays


def fill(path: Path, like: PyTree, arrays: dict[str, np.ndarray]) -> PyTree:
    """`like` with the file's arrays as its leaves."""
    leaves, structure = jax.tree.flatten(like)
    wanted = {name: leaf.shape for name, leaf in zip(_names(like), leaves, strict=True)}
    found = {name: array.shape for name, array in arrays.items()}
    for name in sorted(wanted | found):
        if wanted.get(name) != found.get(name):
            raise ValueError(
                f"{path} does not match: its `{name}` has shape {found.get(name)}, "
                f"where {wanted.get(name)} is needed."
            )
    filled = [
        jnp.asarray(arrays[name], leaf.dtype) for name, leaf in zip(wanted, leaves, strict=True)
    ]
    return jax.tree.unflatten(structure, filled)


def describe(net: Network) -> dict[str, Any]:
    name = type(net).__name__
    return {"network": "unroll" if name == "_Unrolled" else name, "settings": net.settings()}


def arrays_of(net: Network) -> dict[str, Any]:
    """What is saved. The rest follows from these."""
    fixed = {name: getattr(net, name) for name in ("A", "mu") if hasattr(net, name)}
    return {"parameters": net.parameters, **fixed}


def save(net: Network, path: Path) -> None:
    """Write a network to one file. A crash leaves any earlier file whole."""
    if not isinstance(net, Network):
        raise TypeError(f"`net` comes first and must be a network, not a {type(net).__name__}.")
    write(path, "network", describe(net), arrays_of(net))


def load(path: Path, like: Network | None = None) -> Network:
    """Read a network that `save` wrote.

    A file holds no code, so a network from `unroll` needs `like`: the same call, untrained.
    """
    header, arrays = read(path, "network")
    saved = {name: header.get(name) for name in ("network", "settings")}
    if like is not None and saved != describe(like):
        raise ValueError(f"{path} holds {saved}, but `like` is {describe(like)}.")
    if like is not None and "A" in arrays:
        fill(path, arrays_of(like), arrays)
    if (kind := _CODERS.get(str(saved["network"]))) is not None:
        try:
            like = kind(arrays["A"], mu=arrays["mu"], **header["settings"])
        except (KeyError, TypeError) as error:
            raise ValueError(f"{path} is damaged: it lacks or misstates {error}.") from None
    if like is None:
        raise ValueError(
            f"{path} holds {saved}. Pass `like=learned.unroll(...)`, built the same way."
        )
    parameters = fill(path, arrays_of(like), arrays)["parameters"]
    return eqx.tree_at(lambda net: net.parameters, like, parameters)
