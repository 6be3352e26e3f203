"""A model's matrices in the forms of python-control and of continuous time."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

_PADE = 8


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
    try:
        return control.ss(*matrices, dt or True, **distinct)
    except ValueError:
        if matrices[1].size:
            raise
        raise ValueError(
            "python-control cannot hold this model, which has no inputs. Make the noise its input: "
            "control.ss(model.A, model.K, model.C, np.eye(len(model.C)), model.dt or True)."
        ) from None


def to_continuous(
    matrices: Sequence[np.ndarray], delays: Sequence[int], dt: float | None, pade: int | None
) -> Any:
    import scipy.signal  # slow to import

    A, B, C, D = matrices
    if dt is None:
        raise ValueError("The model has no sample time. Pass dt to identify or to StateSpace.")
    poles = np.linalg.eigvals(A)
    if (blocked := (np.abs(poles.imag) < 1e-9) & (poles.real < 1e-9)).any():
        raise ValueError(
            f"The pole at {poles[blocked][0].real:.3g} is real and not positive, so no continuous "
            "model of this order samples to it. It often stands for a delay: pass that delay to "
            "identify, or identify with a lower order."
        )
    order = len(A)
    continuous = scipy.linalg.logm(A).real / dt
    # The top right block of this exponential is the integral of exp(A t) over one sample.
    block = np.block([[continuous * dt, np.eye(order)], [np.zeros((order, 2 * order))]])
    hold = scipy.linalg.expm(block)[:order, order:] * dt
    A, B = continuous, np.linalg.solve(hold, B)
    if pade is None and any(delays):
        warnings.warn(
            f"The input delays of {tuple(delays)} samples become Padé approximants of order "
            f"{_PADE}. Pass pade to choose the order, or pade=0 to leave them out.",
            stacklevel=3,
        )
    if pade != 0 and any(delays):
        lags = zip(
            *(_pade(delay * dt, (pade or _PADE) * (delay > 0)) for delay in delays), strict=True
        )
        a, b, c, d = (scipy.linalg.block_diag(*blocks) for blocks in lags)
        A, B = np.block([[A, B @ c], [np.zeros((len(a), order)), a]]), np.vstack([B @ d, b])
        C, D = np.hstack([C, D @ c]), D @ d
    return scipy.signal.StateSpace(A, B, C, D)


def _pade(delay: float, order: int) -> tuple[np.ndarray, ...]:
    """(1 − t) / (1 + t), with t = tanh(s delay / 2) as a continued fraction of `order` terms.

    Unlike the polynomial form, this ladder is well conditioned at any order.
    """
    terms = 2 * np.arange(order) + 1.0
    ladder = (np.eye(order, k=1) - np.eye(order, k=-1)) / np.sqrt(np.outer(terms, terms))
    first = np.eye(order, 1)
    # With x = s delay / 2, the whole is 1 − 2 x firstᵀ (I + x (ladder + first firstᵀ))⁻¹ first.
    inverse = np.linalg.inv(ladder + first @ first.T)
    A, B = -2 / (delay or 1) * inverse, inverse @ first
    return A, B, -2 * first.T @ A, np.eye(1) - 2 * first.T @ B
