"""Networks and checkpoints on disk: a zip of `.npy` arrays with a JSON header, and no pickle."""

import json
import os
import zipfile
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from jaxnn._support import archives, memory
from jaxnn._support.files import atomic_write
from jaxnn.learned import symptoms
from jaxnn.learned.hyperlista import HyperLISTA
from jaxnn.learned.lista import ALISTA, LISTA, LISTACP, LISTACPSS
from jaxnn.learned.network import Network
from jaxnn.learned.recipes import FromRecipe
from jaxnn.learned.scaling import Scaling

VERSION = 2
_MAX_HEADER_BYTES = 1_000_000
_MAX_GROWTH_BYTES = 500_000_000
Path = str | os.PathLike

_KINDS = (ALISTA, HyperLISTA, LISTA, LISTACP, LISTACPSS)
_CODERS: dict[str, Any] = {kind.__name__: kind for kind in _KINDS}
_MAKERS = {"_Unrolled": "unroll", "_Equilibrium": "equilibrium"}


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
    def damaged(cause: str) -> str:
        return f"{path} is cut short, damaged, or not a jaxnn {kind}: {cause}"

    def check_size(size: int) -> None:
        # `write` does not compress, so its files pass at any size.
        if size > os.path.getsize(path) + _MAX_GROWTH_BYTES:
            raise ValueError(damaged(f"it would unpack to {size:,} bytes"))
        memory.require(size, str(path), "Open it on a larger machine.")

    with (
        archives.open_zip(path, check_size, damaged) as archive,
        archives.damage_as_value_error(damaged),
    ):
        if archive.getinfo("header.json").file_size > _MAX_HEADER_BYTES:
            raise ValueError(f"its header is over {_MAX_HEADER_BYTES:,} bytes")
        header = archives.parse_json(archive.read("header.json"))
        found, version = header["format"], header["version"]
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        arrays = {name.removesuffix(".npy"): archives.read_array(archive, name) for name in names}
    if found != f"jaxnn.{kind}":
        raise ValueError(f"{path} holds a {found}, not a jaxnn.{kind}.")
    if version not in range(1, VERSION + 1):
        raise ValueError(
            f"{path} has format version {version}; this jaxnn reads up to {VERSION}. Upgrade it."
        )
    return header, arrays


def _check_match(path: Path, like: PyTree, arrays: dict[str, np.ndarray]) -> None:
    wanted = dict(zip(_names(like), jax.tree.leaves(like), strict=True))
    for name in sorted(wanted | arrays):
        found, needed = (getattr(some.get(name), "shape", None) for some in (arrays, wanted))
        if found != needed:
            raise ValueError(
                f"{path} does not match: its `{name}` has shape {found}, where {needed} is needed."
            )
        if arrays[name].dtype.kind not in "biuf" + wanted[name].dtype.kind:
            raise ValueError(f"{path} is damaged: its `{name}` has dtype {arrays[name].dtype}.")


def fill(path: Path, like: PyTree, arrays: dict[str, np.ndarray]) -> PyTree:
    """`like` with the file's arrays as its leaves."""
    _check_match(path, like, arrays)
    leaves, structure = jax.tree.flatten(like)
    named = zip(_names(like), leaves, strict=True)
    filled = [jnp.asarray(arrays[name], leaf.dtype) for name, leaf in named]
    return jax.tree.unflatten(structure, filled)


def describe(net: Network) -> dict[str, Any]:
    name = type(net).__name__
    return {"network": _MAKERS.get(name, name), "settings": net.settings()}


def arrays_of(net: Network) -> dict[str, Any]:
    """What every file holds."""
    trained = {"scaling": net._scaling, "limits": net._limits}
    return {"parameters": net.parameters, **net._fixed_arrays(), **trained}


def _with_room_for(arrays: dict[str, np.ndarray], net: Network) -> Network:
    """With the parts that training adds, if the file has them. A file of version 1 has none."""
    number, scaling = jnp.zeros(()), None
    if (carriers := arrays.get("scaling/carriers")) is not None:
        centred = jnp.asarray(True) if "scaling/centred" in arrays else None
        scaling = Scaling(jnp.zeros(carriers.size, bool), number, number, number, number, centred)
    limits = jnp.zeros(symptoms.COUNT) if "limits" in arrays else None
    further = net._further_parameters()
    own = {name: array for name, array in net.parameters.items() if name not in further}
    own |= {name: array for name, array in further.items() if f"parameters/{name}" in arrays}
    return net._with(parameters=own, _scaling=scaling, _limits=limits)


def save(net: Network, path: Path) -> None:
    """Write a network to one file: a zip of `.npy` arrays with a JSON header, and no pickle.

    Args:
        net: The network.
        path: The file. A crash leaves any earlier one whole.
    """
    if not isinstance(net, Network):
        raise TypeError(f"`net` comes first and must be a network, not a {type(net).__name__}.")
    write(path, "network", describe(net), arrays_of(net) | {"spare": net._spare_arrays()})


def load(path: Path, like: Network | None = None) -> Network:
    """Read a network.

    Args:
        path: A file that `save` wrote.
        like: A file holds no code, so a network from `unroll` or `equilibrium` needs one from the
            same call. None serves for the LISTA family and `HyperLISTA`.

    Returns:
        The network, with its trained parameters.

    Raises:
        ValueError: The file is damaged, or does not match `like`.
    """
    header, arrays = read(path, "network")
    spare = {name: arrays.pop(name) for name in list(arrays) if name.startswith("spare/")}
    saved = {name: header.get(name) for name in ("network", "settings")}
    if like is not None and saved != describe(like):
        raise ValueError(f"{path} holds {saved}, but `like` is {describe(like)}.")
    if like is not None and "A" in arrays:
        _check_match(path, arrays_of(_with_room_for(arrays, like)), arrays)
    if (kind := _CODERS.get(str(saved["network"]))) is not None:
        misstated = lambda cause: f"{path} is damaged: it lacks or misstates something. {cause}"
        build = lambda: kind(arrays["A"], mu=arrays["mu"], **header["settings"])
        # Shapes first, so that a header cannot ask for more than the file holds.
        with archives.damage_as_value_error(misstated):
            outline = jax.eval_shape(build)
        _check_match(path, arrays_of(_with_room_for(arrays, outline)), arrays)
        with archives.damage_as_value_error(misstated):
            like = build()
    if like is None:
        maker = "equilibrium" if saved["network"] == "equilibrium" else "unroll"
        raise ValueError(
            f"{path} holds {saved}. Pass `like=learned.{maker}(...)`, built the same way."
        )
    found = fill(path, arrays_of(_with_room_for(arrays, like)), arrays)
    if isinstance(like, FromRecipe):
        like = like._with(marks=eqx.combine(found["first"], like.marks))
    if spare:
        own = fill(path, {"spare": like._spare_arrays()}, spare)["spare"]
        like = like._with(**{name: eqx.combine(own[name], getattr(like, name)) for name in own})
    trained = {"_scaling": found["scaling"], "_limits": found["limits"]}
    return like._with(parameters=found["parameters"], **trained)
