"""A training run on disk."""

import hashlib
import os
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray, PyTree

from jaxnn.learned import storage
from jaxnn.learned.network import Network
from jaxnn.learned.rounds import Plan, Run


def _sketch(array: Array) -> float:
    """A number of about one that any change moves, though rounding does not."""
    values = np.nan_to_num(np.asarray(array).ravel(), posinf=0, neginf=0)
    values = values.real.astype(float) + 2 * values.imag
    weights = np.random.RandomState(0).uniform(-1, 1, values.size)  # a stream that NumPy keeps
    return float(weights @ values / (np.linalg.norm(values) or 1))


class Checkpoint:
    header: dict[str, Any]
    arrays: dict[str, np.ndarray] | None

    def __init__(
        self, path: storage.Path, net: Network, plan: Plan, data: PyTree, key: PRNGKeyArray
    ):
        arrays = jax.tree.leaves(eqx.filter((storage.arrays_of(net), data), eqx.is_inexact_array))
        sizes = [f"{float(jnp.nansum(jnp.abs(array))):.4g}" for array in arrays]
        digest = hashlib.sha256(np.asarray(jax.random.key_data(key)).tobytes()).hexdigest()[:16]
        options = {name: getattr(plan, name) for name in plan._fields[1:]}
        # What must agree for a file to belong to this run.
        identity = storage.describe(net) | options | {"key": digest, "data": sizes}
        self.path, self.header, self.arrays = path, identity | {"version": storage.VERSION}, None
        self.header["sketch"] = sketch = [_sketch(array) for array in arrays]
        if not os.path.exists(path):
            return
        self.header, self.arrays = storage.read(path, "checkpoint")
        for name, value in identity.items():
            if self.header.get(name) != value:
                raise ValueError(
                    f"{path} is the checkpoint of another run: its `{name}` is "
                    f"{self.header.get(name)}, not {value}. Delete it, or name another file."
                )
        if not np.allclose(self.header.get("sketch", sketch), sketch, rtol=0, atol=1e-4):
            raise ValueError(
                f"{path} is the checkpoint of another run: its `data` differ in signs or order. "
                "Delete it, or name another file."
            )

    @property
    def is_plain(self) -> bool:
        """A run from version 1 ends as it began: in the user's units, and on plain batches."""
        return self.header["version"] == 1

    def resume(self, run: Run) -> Run:
        """What the file holds, or `run` if there is none yet."""
        if self.arrays is None:
            return run
        leaves, structure = jax.tree.flatten(Run(*run[:6]) if self.is_plain else run)
        return jax.tree.unflatten(structure, storage.fill(self.path, leaves, self.arrays))

    def write(self, run: Run) -> None:
        storage.write(self.path, "checkpoint", self.header, jax.tree.leaves(run))
