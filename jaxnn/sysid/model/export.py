"""A model's matrices in the forms of python-control and of continuous time."""

from typing import Any

import numpy as np


def to_control(
    matrices: list[np.ndarray], dt: float | None, **names: tuple[str, ...] | None
) -> Any:
    try:
        import control
    except ImportError:
        raise ImportError("to_control needs python-control: pip install control") from None

    # python-control reserves the full stop, and merges channels of the same name.
    labels = {key: [name.replace(".", "_") for name in own] for key, own in names.items() if own}
    distinct = {key: own for key, own in labels.items() if len(set(own)) == len(own)}
    return control.ss(*matrices, dt or True, **distinct)


def to_continuous(matrices: list[np.ndarray], dt: float | None, poles: np.ndarray) -> Any:
    import scipy.signal  # slow to import

    if dt is None:
        raise ValueError("The model has no sample time. Pass dt to identify or to StateSpace.")
    if (blocked := (np.abs(poles.imag) < 1e-9) & (poles.real < 1e-9)).any():
        raise ValueError(
            f"The pole at {poles[blocked][0].real:.3g} is real and not positive, so no continuous "
            "model of this order samples to it. It often stands for a delay: shift the inputs by "
            "that delay, or identify with a lower order."
        )
    A, B, C, D = matrices
    order = len(A)
    continuous = scipy.linalg.logm(A).real / dt
    # The top right block of this exponential is the integral of exp(A t) over one sample.
    block = np.block([[continuous * dt, np.eye(order)], [np.zeros((order, 2 * order))]])
    hold = scipy.linalg.expm(block)[:order, order:] * dt
    return scipy.signal.StateSpace(continuous, np.linalg.solve(hold, B), C, D)
