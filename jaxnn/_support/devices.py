"""Meshes of devices."""

import jax
from jax.sharding import AxisType, Mesh, NamedSharding

AXIS = "jaxnn"


def as_line(mesh: Mesh) -> Mesh:
    """The mesh's devices along one axis, on which the compiler places whatever is not told to."""
    if not isinstance(mesh, Mesh):
        raise TypeError(
            f"`mesh` must be a `jax.sharding.Mesh`, not a {type(mesh).__name__}. "
            f'Try `jax.make_mesh(({jax.device_count()},), ("devices",))`.'
        )
    return Mesh(mesh.devices.ravel(), (AXIS,), axis_types=(AxisType.Auto,))


def left_to_the_compiler(array: jax.Array, name: str) -> jax.Array:
    """The array on the same devices, on a mesh whose axes ask no product where its result goes."""
    if not any(jax.typeof(array).sharding.spec):
        return array
    if isinstance(array, jax.core.Tracer):
        raise ValueError(
            f"`{name}` is split over a mesh with explicit axes, which a traced solve cannot use. "
            "Make the mesh with `jax.sharding.Mesh(devices, names)`, whose axes are automatic."
        )
    split = array.sharding
    assert isinstance(split, NamedSharding) and isinstance(split.mesh, Mesh)
    mesh = Mesh(split.mesh.devices, split.mesh.axis_names)
    return jax.device_put(array, NamedSharding(mesh, split.spec))


def is_one_cpu() -> bool:
    """Whether to suit a CPU's cache. Across devices, a slice of a split array would gather it."""
    return jax.default_backend() == "cpu" and jax.device_count() == 1
