"""A model in the forms of SciPy, python-control and MATLAB."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.io
import scipy.linalg

from jaxnn._support.files import atomic_write
from jaxnn.sysid.responses import matrices

if TYPE_CHECKING:
    from jaxnn.sysid.model import StateSpace


def to_scipy(model: "StateSpace") -> Any:
    import scipy.signal  # slow to import

    return scipy.signal.StateSpace(*matrices(model), dt=model.dt or True)


def to_control(model: "StateSpace") -> Any:
    try:
        import control
    except ImportError:
        raise ImportError("to_control needs python-control: pip install control") from None

    def labels(names: tuple[str, ...] | None) -> list[str] | None:
        # python-control reserves the full stop, and merges channels of the same name.
        allowed = [name.replace(".", "_") for name in names or ()]
        return allowed if allowed and len(set(allowed)) == len(allowed) else None

    names = {"inputs": labels(model.input_names), "outputs": labels(model.output_names)}
    given = {key: value for key, value in names.items() if value}
    return control.ss(*matrices(model), model.dt or True, **given)


def to_continuous(model: "StateSpace") -> Any:
    import scipy.signal  # slow to import

    if model.dt is None:
        raise ValueError("The model has no sample time. Pass dt to identify or to StateSpace.")
    poles = model.poles()
    if (blocked := (np.abs(poles.imag) < 1e-9) & (poles.real < 1e-9)).any():
        raise ValueError(
            f"The pole at {poles[blocked][0].real:.3g} is real and not positive, so no continuous "
            "model of this order samples to it. It often stands for a delay: shift the inputs by "
            "that delay, or identify with a lower order."
        )
    A, B, C, D = matrices(model)
    order = len(A)
    continuous = scipy.linalg.logm(A).real / model.dt
    # The top right block of this exponential is the integral of exp(A t) over one sample.
    block = np.block([[continuous * model.dt, np.eye(order)], [np.zeros((order, 2 * order))]])
    hold = scipy.linalg.expm(block)[:order, order:] * model.dt
    return scipy.signal.StateSpace(continuous, np.linalg.solve(hold, B), C, D)


def save_mat(model: "StateSpace", arrays: Sequence[str], path: str | os.PathLike[str]) -> None:
    fields: dict[str, Any] = {name: np.asarray(getattr(model, name), float) for name in arrays}
    for name in ("input_names", "output_names"):
        fields[name] = np.array(getattr(model, name) or (), dtype=object)
    fields["time_unit"] = model.time_unit or ""
    with atomic_write(path) as file:
        scipy.io.savemat(file, {**fields, "Ts": model.dt or -1.0, "version": 1}, oned_as="column")
