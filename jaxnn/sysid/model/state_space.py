"""The discrete-time state-space model that `identify` returns."""

import dataclasses
import functools
import os
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy.io
from jaxtyping import Array
from numpy.typing import ArrayLike

from jaxnn._support.checks import is_traced
from jaxnn._support.files import atomic_write
from jaxnn._support.tree import matmul
from jaxnn.sysid.model import responses
from jaxnn.sysid.model.delay_lines import joined, parted
from jaxnn.sysid.model.export import to_continuous, to_control
from jaxnn.sysid.model.kalman import predicted
from jaxnn.sysid.record.indexes import pace_remark
from jaxnn.sysid.shared.options import as_delays, as_names, as_sample_time, as_time_unit, as_whole
from jaxnn.sysid.shared.plant import observability
from jaxnn.sysid.shared.signals import as_input, as_signal, in_order


class StateSpace(eqx.Module):
    """A linear model about an operating point, starting from `x[0] = x0`:

        x[t + 1] = A x[t] + B (u[t] − u_offset) + K e[t]
        y[t]     = C x[t] + D (u[t] − u_offset) + y_offset + e[t]

    e is white noise, which a simulation leaves out. If the noise has dynamics of its own, such as
    drift, the white noise is w instead:

        z[t + 1] = noise_A z[t] + noise_B w[t],    e[t] = noise_C z[t] + w[t]

    Each argument is kept as a field. Arrays that are not JAX arrays are held as NumPy float64, so
    the model keeps its precision when JAX's x64 mode is off. A DataFrame that has the model's names
    may have them in any order. It draws a warning if it has only some of them, or if its index of
    times does not step by `dt`.

    Args:
        A: (states, states). A, B, C and D are always the whole system, with its delays.
        B: (states, inputs).
        C: (outputs, states).
        D: (outputs, inputs).
        x0: The first state, (states,). None is zero.
        u_offset: The inputs at the operating point, (inputs,). None is zero.
        y_offset: The outputs there, (outputs,). None is zero.
        K: The Kalman gain, (states, outputs). None is zero.
        noise_covariance: Of the white noise, (outputs, outputs). None is the identity.
        dt: The sample time, or None if it is unknown.
        time_unit: Its unit, or None if it is unknown.
        input_names: One for each input, or None.
        output_names: One for each output, or None.
        noise_A: (noise states, noise states). None leaves e white.
        noise_B: (noise states, outputs). None is zero.
        noise_C: (outputs, noise states). None is zero.
        delays: For each input, how many of the last states only delay it. `order` and `poles`
            leave them out. To add delays to a model, call `delayed`.
    """

    A: Array | np.ndarray
    B: Array | np.ndarray
    C: Array | np.ndarray
    D: Array | np.ndarray
    x0: Array | np.ndarray
    u_offset: Array | np.ndarray
    y_offset: Array | np.ndarray
    K: Array | np.ndarray
    noise_covariance: Array | np.ndarray
    noise_A: Array | np.ndarray
    noise_B: Array | np.ndarray
    noise_C: Array | np.ndarray
    delays: tuple[int, ...] = eqx.field(static=True)
    dt: float | None = eqx.field(static=True)
    time_unit: str | None = eqx.field(static=True)
    input_names: tuple[str, ...] | None = eqx.field(static=True)
    output_names: tuple[str, ...] | None = eqx.field(static=True)

    def __getattribute__(self, name: str) -> Any:
        # `jax.jit` hashes its function, and Equinox's bound methods hash their arrays, which fails.
        found = super().__getattribute__(name)
        if isinstance(found, eqx.Module) and (method := getattr(found, "__func__", None)):
            return functools.update_wrapper(jax.tree_util.Partial(method, self), method)
        return found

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
        K: ArrayLike | None = None,
        noise_covariance: ArrayLike | None = None,
        dt: float | None = None,
        time_unit: str | None = None,
        input_names: Sequence[str] | None = None,
        output_names: Sequence[str] | None = None,
        noise_A: ArrayLike | None = None,
        noise_B: ArrayLike | None = None,
        noise_C: ArrayLike | None = None,
        delays: int | Sequence[int] = 0,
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
        self.K = _leaf(K, "K", (order, outputs))
        covariance = np.eye(outputs) if noise_covariance is None else noise_covariance
        self.noise_covariance = _leaf(covariance, "noise_covariance", (outputs, outputs))
        memory = (*np.shape(noise_A), 0)[0]  # type: ignore[arg-type]
        self.noise_A = _leaf(noise_A, "noise_A", (memory, memory))
        self.noise_B = _leaf(noise_B, "noise_B", (memory, outputs))
        self.noise_C = _leaf(noise_C, "noise_C", (outputs, memory))
        self.delays = as_delays(delays, "delays", inputs)
        if any(self.delays) and sum(self.delays) >= order:
            raise ValueError(
                f"delays counts {sum(self.delays)} of the {order} states of A. To add delays to a "
                "model, call its method `delayed`."
            )
        if not is_traced((self.A, self.B, self.C, self.D)) and self._parts()[1] != self.delays:
            raise ValueError(
                "The last states of A are not the delay lines that delays counts. To add delays to "
                "a model, call its method `delayed`."
            )
        self.dt = as_sample_time(dt)
        self.time_unit = as_time_unit(time_unit, dt)
        self.input_names = as_names(input_names, "input_names", inputs)
        self.output_names = as_names(output_names, "output_names", outputs)

    @property
    def order(self) -> int:
        """The states, apart from those of the delays."""
        return self.A.shape[-1] - sum(self.delays)

    def delayed(self, delays: int | Sequence[int], past: ArrayLike | None = None) -> "StateSpace":
        """The same plant with other input delays in place of its own.

        Args:
            delays: In samples: one number, or one for each input.
            past: What the new states start with, (sum of delays,): each input less its offset, from
                one sample before the start backwards, and one input after another. None is zero.
        """
        own, _ = self._parts()
        delays, order = as_delays(delays, "delays", len(self.delays)), len(own[0])
        fields = {name: getattr(self, name) for name in ARRAYS + LABELS}
        fields |= dict(zip("ABCD", joined(own, delays), strict=True)) | {"delays": delays}
        fields["x0"] = np.r_[self.x0[:order], _leaf(past, "past", (sum(delays),))]
        fields["K"] = np.pad(self.K[:order], ((0, sum(delays)), (0, 0)))
        return StateSpace(**fields)

    def simulate(self, u: ArrayLike, x0: ArrayLike | None = None) -> Array | np.ndarray:
        """The response to some inputs, without noise.

        Under `jit`, `grad` or `vmap` this is ordinary JAX code. Outside them it computes in
        float64, and returns a JAX array if `u` is one and a NumPy array otherwise.

        Args:
            u: The inputs, (samples, inputs), or (samples,) if there is one.
            x0: The first state: (states,), or (order,) with the delays at rest. None is the
                model's own.

        Returns:
            The outputs, (samples, outputs), in the dtype of `u` if that is a float.
        """
        return _evaluate(_simulate, self._from(x0), self._in_order(u)[0])

    def predict(
        self, u: ArrayLike | None, y: ArrayLike, steps: int = 1, x0: ArrayLike | None = None
    ) -> Array | np.ndarray:
        """Each output predicted from the inputs and from the outputs up to `steps` samples before.

        Args:
            u: The inputs, (samples, inputs). None for a model without inputs.
            y: The measured outputs, (samples, outputs). NaN marks a missing sample.
            steps: How far ahead, in samples.
            x0: The first state, as in `simulate`.

        Returns:
            The predictions, (samples, outputs).
        """
        predict = functools.partial(_predict, steps=as_whole(steps, "steps", 1))
        u = np.zeros((*np.shape(y)[:1], 0)) if u is None else u
        return _evaluate(predict, self._from(x0), *self._in_order(u, y))

    def initial_state(self, u: ArrayLike | None, y: ArrayLike) -> np.ndarray:
        """The x0 whose simulation is nearest to `y`, with each output weighted by its noise.

        Args:
            u: The inputs, (samples, inputs). None for a model without inputs.
            y: The measured outputs, (samples, outputs). NaN marks a missing sample.

        Returns:
            The state, (states,), to pass to `simulate` or `predict`.
        """
        u, y = self._in_order(u, y)
        y = as_signal(y, "y")
        u = as_input(np.zeros((len(y), 0)) if u is None else u)
        _check_shapes(self, u.shape, y.shape)
        error = y - np.asarray(self.simulate(u, 0 * self.x0))
        present = ~np.isnan(error)
        if present.sum() < self.order:
            raise ValueError(
                f"y has {present.sum()} sample(s) apart from NaN, too few to fix {self.order} "
                "states. Pass a longer record."
            )
        variance = np.diag(self.noise_covariance)
        level = np.sqrt(np.where(variance > 0, variance, np.inf))
        A, _, C, _ = self._matrices()
        G = observability(A, C, len(error)) / level[:, None]
        return np.linalg.lstsq(G[present], (error / level)[present], rcond=1e-10)[0]

    def poles(self) -> np.ndarray:
        """The eigenvalues of A, (order,), the slowest first, without the zeros that delays add."""
        return responses.largest_first(np.linalg.eigvals(self._parts()[0][0]))

    def zeros(self, output: int = 0, input: int = 0) -> np.ndarray:
        """The finite zeros from one `input` to one `output`, counted from 0; the largest first."""
        A, B, C, D = self._parts()[0]
        return responses.zeros(A, B[:, input], C[output], D[output, input])

    def time_constants(self) -> np.ndarray:
        """−dt / log |pole| for each of `poles`, or in samples if `dt` is None.

        It is negative if the mode grows.
        """
        with np.errstate(divide="ignore"):
            return (self.dt or 1) / np.log(1 / np.abs(self.poles()))

    def gains(self) -> np.ndarray:
        """The steady-state gains C (I − A)⁻¹ B + D, shaped (outputs, inputs)."""
        return self.frequency_response(0.0)[0].real

    def impulse_response(self, samples: int) -> np.ndarray:
        """The first `samples` of D, CB, CAB, …, shaped (samples, outputs, inputs)."""
        return responses.impulse(*self._parts(), as_whole(samples, "samples", 1))

    def step_response(self, samples: int) -> np.ndarray:
        """Each output's change after a unit step of each input, (`samples`, outputs, inputs)."""
        return self.impulse_response(samples).cumsum(axis=0)

    def frequency_response(self, frequencies: ArrayLike) -> np.ndarray:
        """The complex gain C (z I − A)⁻¹ B + D, at z = exp(2π i × frequency × dt).

        Args:
            frequencies: A number or a vector, in cycles per unit of time, or per sample if `dt` is
                None. None of them may exceed the Nyquist frequency.

        Returns:
            The gains, (frequencies, outputs, inputs).
        """
        cycles = np.atleast_1d(np.asarray(frequencies, dtype=np.float64)) * (self.dt or 1)
        if cycles.ndim != 1 or not np.all(np.abs(cycles) <= 0.5 + 1e-9):
            raise ValueError(
                "frequencies must be a number or a vector, in cycles (not radians) per unit of "
                f"time, up to the Nyquist frequency {0.5 / (self.dt or 1):g}."
            )
        return responses.frequency(*self._parts(), cycles)

    def to_scipy(self) -> Any:
        """A discrete `scipy.signal.StateSpace`, for deviations from the offsets."""
        import scipy.signal  # slow to import

        return scipy.signal.StateSpace(*self._matrices(), dt=self.dt or True)

    def to_control(self) -> Any:
        """A discrete `control.StateSpace` of python-control, for deviations from the offsets."""
        return to_control(
            self._matrices(), self.dt, inputs=self.input_names, outputs=self.output_names
        )

    def to_continuous(self, pade: int | None = None) -> Any:
        """The continuous `scipy.signal.StateSpace` that a zero-order hold turns into this model.

        Args:
            pade: That class has no delays, so each becomes its Padé approximant of this order, and
                0 leaves them out. None is 8, with a warning if there are any.

        Raises:
            ValueError: `dt` is None, or a pole is real and not positive.
        """
        pade = None if pade is None else as_whole(pade, "pade", 0)
        return to_continuous(*self._parts(), self.dt, pade)

    def save_mat(self, path: str | os.PathLike[str]) -> None:
        """Write every field to a MATLAB file at `path`, with `dt` as `Ts` (−1 if it is unknown)."""
        fields: dict[str, Any] = {name: np.asarray(getattr(self, name), float) for name in ARRAYS}
        for name in ("input_names", "output_names"):
            fields[name] = np.array(getattr(self, name) or (), dtype=object)
        fields |= {"time_unit": self.time_unit or "", "Ts": self.dt or -1.0, "version": 2}
        fields["delays"] = np.array(self.delays, float)
        with atomic_write(path) as file:
            scipy.io.savemat(file, fields, oned_as="column")

    def _matrices(self) -> list[np.ndarray]:
        return [np.array(M, dtype=np.float64) for M in (self.A, self.B, self.C, self.D)]

    def _parts(self) -> tuple[Sequence[Any], Sequence[int]]:
        """The matrices and the delays apart, unless they are traced."""
        if is_traced(matrices := (self.A, self.B, self.C, self.D)):
            dtype = jnp.result_type(*(M for M in matrices if is_traced(M)))
            return [jnp.asarray(M, dtype) for M in matrices], [0] * len(self.delays)
        return parted(self._matrices(), self.delays)

    def _in_order(self, u: Any, y: Any = None) -> tuple[Any, Any]:
        remarks = (pace_remark(own, self.dt, self.time_unit, n) for own, n in ((u, "u"), (y, "y")))
        if remark := next(filter(None, remarks), None):
            warnings.warn(remark, stacklevel=3)
        return in_order(u, self.input_names, "u"), in_order(y, self.output_names, "y")

    def _from(self, x0: ArrayLike | None) -> "StateSpace":
        if x0 is None:
            return self
        if np.shape(x0) == (self.order,) != self.x0.shape:  # The delay lines are at rest.
            rest = (0, sum(self.delays))
            x0 = jnp.pad(x0, rest) if isinstance(x0, jax.Array) else np.pad(np.asarray(x0), rest)
        return eqx.tree_at(lambda model: model.x0, self, _leaf(x0, "x0", self.x0.shape))


LABELS = tuple(f.name for f in dataclasses.fields(StateSpace) if f.metadata.get("static"))
ARRAYS = tuple(f.name for f in dataclasses.fields(StateSpace) if f.name not in LABELS)


@jax.jit
def _simulate(model: StateSpace, u: Array) -> Array:
    model = jax.tree.map(lambda leaf: leaf.astype(u.dtype), model)
    u = u - model.u_offset[None]
    states = _states(model.A, model.x0, matmul(u, model.B.T))
    return matmul(states, model.C.T) + matmul(u, model.D.T) + model.y_offset[None]


@functools.partial(jax.jit, static_argnames="steps")
def _predict(model: StateSpace, u: Array, y: Array, steps: int) -> Array:
    if steps >= len(y):
        return _simulate(model, u)
    model, order = jax.tree.map(lambda leaf: leaf.astype(y.dtype), model), model.order
    u, memory = u - model.u_offset[None], len(model.noise_A)
    # The delay lines are known exactly, so they are inputs of the filter and not states.
    lines = _states(model.A[order:, order:], model.x0[order:], matmul(u, model.B[order:].T))
    pushes = matmul(lines, model.A[:order, order:].T) + matmul(u, model.B[:order].T)
    known = matmul(lines, model.C[:, order:].T) + matmul(u, model.D.T) + model.y_offset[None]
    K, below = model.K[:order], jnp.zeros((memory, order), y.dtype)
    A = jnp.block([[model.A[:order, :order], matmul(K, model.noise_C)], [below, model.noise_A]])
    C, K = jnp.hstack([model.C[:, :order], model.noise_C]), jnp.vstack([K, model.noise_B])
    x0, pushes = jnp.pad(model.x0[:order], (0, memory)), jnp.pad(pushes, ((0, 0), (0, memory)))
    return known + predicted(A, C, K, model.noise_covariance, x0, pushes, y - known, steps)


def _states(A: Array, x0: Array, pushes: Array) -> Array:
    return jax.lax.scan(lambda x, push: (matmul(A, x) + push, x), x0, pushes)[1]


def _evaluate(function: Callable[..., Array], model: StateSpace, *signals: Any) -> Any:
    """`function(model, u[, y])`, in float64 unless it is traced. The last signal sets the type."""
    like = signals[-1]
    if is_traced((model, signals)):
        arrays = [jnp.asarray(signal) for signal in signals]
        _check_shapes(model, *(array.shape for array in arrays))
        dtype = jnp.result_type(arrays[-1], float)
        return function(
            model, *(a.reshape(len(a), -1 if a.size else 0).astype(dtype) for a in arrays)
        )
    checked = [as_input(signals[0]), *(as_signal(y, "y") for y in signals[1:])]
    _check_shapes(model, *map(np.shape, signals))
    with jax.ensure_compile_time_eval(), jax.enable_x64(True):
        result = np.array(function(model, *checked))
    dtype = np.asarray(like).dtype
    result = result.astype(dtype) if jnp.issubdtype(dtype, jnp.floating) else result
    return jnp.asarray(result) if isinstance(like, jax.Array) else result


def _check_shapes(model: StateSpace, *shapes: tuple[int, ...]) -> None:
    expected = [("u", "input", model.B.shape[1]), ("y", "output", len(model.C))]
    for shape, (name, kind, count) in zip(shapes, expected, strict=False):
        if not shape or (shape[1:] or (1,)) != (count,):
            raise ValueError(
                f"{name} has shape {shape}, but the model has {count} {kind}(s). "
                f"Pass an array shaped (samples, {count})."
            )
    if shapes[0][0] != shapes[-1][0]:
        raise ValueError(
            f"u has {shapes[0][0]} samples and y has {shapes[-1][0]}. Pass the same length."
        )


def _leaf(value: ArrayLike | None, name: str, shape: tuple[int, ...]) -> Array | np.ndarray:
    if value is None:
        return np.zeros(shape)
    array = value if isinstance(value, jax.Array) else np.array(value, dtype=np.float64)
    if array.size == 0 == np.prod(shape):  # JSON keeps no shape for an empty matrix.
        return array.reshape(shape)
    if array.shape != shape:
        raise ValueError(f"{name} has shape {array.shape}. To match B and C, pass shape {shape}.")
    return array
