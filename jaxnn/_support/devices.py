"""Meshes of devices."""

import jax
from jax.sharding import AxisType, Mesh

AXIS = "jaxnn"


def as_line(mesh: Mesh) -> Mesh:
    """The mesh's devices along one axis, on which the compiler places whatever is not told to."""
    if not isinstance(mesh, Mesh):
        raise TypeError(
            f"`mesh` must be a `jax.sharding.Mesh`, not a {type(mesh).__name__}. "
            f'Try `jax.make_mesh(({jax.device_count()},), ("devices",))`.'
        )
    return Mesh(mesh.devices.ravel(), (AXIS,), axis_types=(AxisType.Auto,))


def is_one_cpu() -> bool:
    """Whether to suit a CPU's cache. Across devices, a slice of a split array would gather it."""
    return jax.default_backend() == "cpu" and jax.device_count() == 1
