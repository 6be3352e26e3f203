"""`identify`: from a record to a stable model in the user's units."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from jaxnn.sysid.arguments import as_number, as_sample_time
from jaxnn.sysid.model import StateSpace
from jaxnn.sysid.plant import Plant
from jaxnn.sysid.selection import choose
from jaxnn.sysid.signals import Standardised, as_input, as_signal, constant_channels, fit_percent
from jaxnn.sysid.sizes import rows_and_orders
from jaxnn.sysid.sweep import clean, default_mus


@dataclass(frozen=True, kw_only=True, eq=False)
class Identification:
    """What `identify` found.

    Attributes:
        model: The stable model, in the units of the record.
        order: Its number of states.
        mu: The nuclear-norm weight that it started from, on channels scaled to unit variance.
        rows: The block rows of the Hankel matrices.
        fit: 100 (1 − ‖y − ŷ‖ / ‖y − mean‖) of a free simulation on the samples that were fitted,
            averaged over the outputs. Expect less on new data.
    """

    model: StateSpace
    order: int
    mu: float
    rows: int
    fit: float


def identify(
    u: ArrayLike,
    y: ArrayLike,
    *,
    order: int | None = None,
    mu: float | None = None,
    rows: int | None = None,
    dt: float | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Identification:
    """Fit a stable linear state-space model to inputs `u` and outputs `y`.

    Args:
        u: Inputs, shaped (samples,) or (samples, inputs).
        y: Outputs, shaped (samples,) or (samples, outputs). NaN marks a missing sample.
        order: The number of states. Chosen from the data if left out.
        mu: The weight of the Hankel nuclear norm, on channels scaled to unit variance. Swept if
            left out; 0 skips that step.
        rows: The block rows of the Hankel matrices. By default 20, or fewer on a short record.
        dt: The sample time, which is only stored in the model.
        progress: Called as `progress(done, total)` as the work advances.

    Raises:
        ValueError: An argument is unusable; the message names it and the remedy.
        RuntimeError: The nuclear-norm problem converged for no value of μ.
    """
    u, y, dt = as_input(u), as_signal(y, "y"), as_sample_time(dt)
    _check_record(u, y)
    rows, orders = rows_and_orders(u, y, rows, order)
    mus = default_mus(len(u), rows) if mu is None else np.array([_as_mu(mu)])
    for channel in np.flatnonzero(constant_channels(u)):
        warnings.warn(f"u[:, {channel}] is constant, so the model ignores it.", stacklevel=2)

    total = len(mus) + len(orders) + 1

    def report(done: int) -> None:
        if progress is not None:
            progress(done, total)

    inputs, outputs = Standardised.of(u), Standardised.of(y)
    cleaned = clean(inputs.values, outputs.values, mus, rows, report if progress else None)
    choice = choose(
        inputs.values, outputs.values, cleaned, rows, orders, lambda done: report(len(mus) + done)
    )
    fit = np.nanmean(fit_percent(outputs.values, choice.plant.simulate(inputs.values)))
    report(total)
    return Identification(
        model=_in_user_units(choice.plant, inputs, outputs, dt),
        order=choice.plant.order,
        mu=choice.mu,
        rows=rows,
        fit=float(fit),
    )


def _check_record(u: np.ndarray, y: np.ndarray) -> None:
    if len(u) != len(y):
        raise ValueError(
            f"u has {len(u)} samples and y has {len(y)}. Pass the same length, with time on the "
            "first axis and NaN for missing outputs."
        )
    for channel, count in enumerate(np.sum(~np.isnan(y), axis=0)):
        if count < min(len(y), 2 * (u.shape[1] + 1)):
            raise ValueError(
                f"y[:, {channel}] has {f'only {count} sample(s)' if count else 'no samples'}"
                " apart from NaN. Remove that channel, or pass a record with more of it."
            )
    if len(y) > 1 and constant_channels(y).all():
        raise ValueError("y is constant. Pass a record in which the outputs respond to the inputs.")
    if len(u) > 1 and constant_channels(u).all():
        raise ValueError("u is constant. Pass a record in which at least one input varies.")


def _as_mu(mu: float) -> float:
    value = as_number(mu)
    if not 0 <= value < math.inf:
        raise ValueError(
            f"mu is {mu!r}. Pass a finite number that is not negative, or leave it out."
        )
    return value


def _in_user_units(
    plant: Plant, inputs: Standardised, outputs: Standardised, dt: float | None
) -> StateSpace:
    per_input = 1 / np.where(inputs.scale > 0, inputs.scale, np.inf)
    per_output = outputs.scale[:, None]
    return StateSpace(
        plant.A,
        plant.B[:, :-1] * per_input,
        per_output * plant.C,
        per_output * plant.D[:, :-1] * per_input,
        x0=plant.B[:, -1],
        u_offset=inputs.offset,
        y_offset=outputs.offset + outputs.scale * plant.D[:, -1],
        dt=dt,
    )
