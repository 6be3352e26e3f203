"""The discrete-time state-space model that `identify` returns."""

import math
from numbers import Real
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.typing import ArrayLike

from jaxnn.checks import is_traced
from jaxnn.sysid.signals import as_input


class StateSpace(eqx.Module):
    """A linear model about an operating point, starting from x[0] = x0:

        x[t + 1] = A x[t] + B (u[t] − u_offset)
        y[t]     = C x[t] + D (u[t] − u_offset) + y_offset

    `dt` is the sample time, or None if it is unknown. Arrays that are not JAX arrays are held as
    NumPy float64, so the model keeps its precision when JAX's x64 mode is off.
    """

    A: Array | np.ndarray
    B: Array | np.ndarray
    C: Array | np.ndarray
    D: Array | np.ndarray
    x0: Array | np.ndarray
    u_offset: Array | np.ndarray
    y_offset: Array | np.ndarray
    dt: float | None = eqx.field(static=True)

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        C: ArrayLike,
        D: ArrayLike,
        x0: ArrayLike | None = None,
        *,
        u_offset: ArrayLike | None = None,
        y_offset: ArrayLike | None = None,
        dt: float | None = None,
    ):
        if np.ndim(B) != 2 or np.ndim(C) != 2:
            raise ValueError(
                f"B has shape {np.shape(B)} and C has shape {np.shape(C)}. "
                "Pass matrices shaped (order, inputs) and (outputs, order)."
            )
        (order, inputs), outputs = np.shape(B), np.shape(C)[0]
        self.A = _leaf(A, "A", (order, order))
        self.B = _leaf(B, "B", (order, inputs))
        self.C = _leaf(C, "C", (outputs, order))
        self.D = _leaf(D, "D", (outputs, inputs))
        self.x0 = _leaf(x0, "x0", (order,))
        self.u_offset = _leaf(u_offset, "u_offset", (inputs,))
        self.y_offset = _leaf(y_offset, "y_offset", (outputs,))
        self.dt = as_sample_time(dt)

    def simulate(self, u: ArrayLike) -> Array | np.ndarray:
        """The response to `u` from `x0`, shaped (samples, outputs), in the dtype of `u`.

        Under `jit`, `grad` or `vmap` this is ordinary JAX code. Outside them it computes in
        float64, and returns a JAX array if `u` is one and a NumPy array otherwise.
        """
        if is_traced((self, u)):
            traced = jnp.asarray(u)
            self._check_inputs(traced.shape)
            traced = traced.reshape(len(traced), -1)
            return _simulate(self, traced.astype(jnp.result_type(traced, float)))
        signal = as_input(u)
        self._check_inputs(np.shape(u))
        with jax.ensure_compile_time_eval(), jax.enable_x64(True):
            y = np.array(_simulate(self, signal))
        dtype = np.asarray(u).dtype
        y = y.astype(dtype) if jnp.issubdtype(dtype, jnp.floating) else y
        return jnp.asarray(y) if isinstance(u, jax.Array) else y

    def _check_inputs(self, shape: tuple[int, ...]) -> None:
        inputs = self.B.shape[1]
        if not shape or (shape[1:] or (1,)) != (inputs,):
            raise ValueError(
                f"u has shape {shape}, but the model has {inputs} input(s). "
                f"Pass an array shaped (samples, {inputs})."
            )


def as_sample_time(dt: float | None) -> float | None:
    if dt is None:
        return None
    value = as_number(dt)
    if not 0 < value < math.inf:
        raise ValueError(f"dt is {dt!r}. Pass a positive sample time, or None if it is unknown.")
    return value


def as_number(value: Any) -> float:
    """A real scalar of any array library as a float, and NaN for everything else."""
    if getattr(value, "shape", None) == ():
        value = value.item()
    return float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan


@jax.jit
def _simulate(model: StateSpace, u: Array) -> Array:
    model = jax.tree.map(lambda leaf: leaf.astype(u.dtype), model)
    u = u - model.u_offset[None]
    _, states = jax.lax.scan(lambda x, push: (model.A @ x + push, x), model.x0, u @ model.B.T)
    return states @ model.C.T + u @ model.D.T + model.y_offset[None]


def _leaf(value: ArrayLike | None, name: str, shape: tuple[int, ...]) -> Array | np.ndarray:
    if value is None:
        return np.zeros(shape)
    array = value if isinstance(value, jax.Array) else np.array(value, dtype=np.float64)
    if array.shape != shape:
        raise ValueError(f"{name} has shape {array.shape}. To match B and C, pass shape {shape}.")
    return array
