"""From subspaces to whole models, which the refinement starts from."""

from collections.abc import Mapping

import numpy as np
import scipy.linalg

from jaxnn.sysid.candidates.subspace import Subspace, count_above, dynamics
from jaxnn.sysid.record.experiments import Record
from jaxnn.sysid.shared.options import Options
from jaxnn.sysid.shared.plant import (
    MAX_GROWTH,
    MAX_RADIUS,
    Drive,
    Plant,
    blocks,
    radius,
    stabilising_gain,
)
from jaxnn.sysid.shared.signals import NOISE_FLOOR, mean_square

# A model, the μ that it came from, and the relative error of its order at each μ.
Start = tuple[Plant, float, dict[float, float]]
Subspaces = Mapping[float, list[Subspace]]


def start(
    record: Record, subspaces: Subspaces, order: int, orders: range, options: Options
) -> Start | None:
    """The unrefined model of this order with the least simulation error, if there is one."""
    drive, limit = record.drive(), slowest_pole(record, options)
    spread = mean_square(record.y - np.ma.masked_invalid(record.y).mean(axis=0).filled(0))
    varies = spread > NOISE_FLOOR**2
    if not (mus := eligible(subspaces, order, orders, options)):
        return None
    found, errors = [], dict.fromkeys(subspaces, np.inf)
    for mu, estimates in subspaces.items():
        for basis, _, stride in estimates:
            if order > basis.shape[1]:
                continue
            A, C = dynamics(basis, record.y.shape[1], order, limit, stride)
            if (plant := fitted(A, C, record, options)) is None:
                continue
            misfit = mean_square(record.y - plant.simulate(drive))
            errors[mu] = min(errors[mu], np.sqrt(misfit[varies] / spread[varies]).mean())
            if mu in mus:
                found.append((np.log(misfit + NOISE_FLOOR).mean(), plant, mu))
    return (*min(found, key=lambda each: each[0])[1:], errors) if found else None


def eligible(subspaces: Subspaces, order: int, orders: range, options: Options) -> list[float]:
    """The values of μ that may give this order: all, unless a threshold ties one to each."""
    if options.rule != "threshold":
        return list(subspaces)
    counts = {mu: count_above(each[0].values, options.threshold) for mu, each in subspaces.items()}
    return [mu for mu, count in counts.items() if min(count, orders[-1]) == order]


def fitted(A: np.ndarray, C: np.ndarray, record: Record, options: Options) -> Plant | None:
    """The whole model with this A and C, or None if it is too unstable to simulate."""
    if record.observed:
        A = A - stabilising_gain(A, C) @ C
    with np.errstate(all="ignore"):  # Nearly repeated poles can overflow inside the unit circle.
        growth = np.abs(np.linalg.matrix_power(A, len(record.y))).max()
    if radius(A) > MAX_GROWTH ** (1 / len(record.y)) or not growth < 1e3 * MAX_GROWTH:
        return None
    plain = options.refine == "none" and options.method != "auto"
    return complete(A, C, record.drive(), record.y, ridge=0 if plain else 1e-3)


def complete(A: np.ndarray, C: np.ndarray, drive: Drive, y: np.ndarray, ridge: float) -> Plant:
    """Fit B, D, the initial states and the offset by least squares."""
    B, D = np.zeros((len(A), drive.state.shape[1])), np.zeros((len(C), drive.direct.shape[1]))
    count = B.size + D.size
    R = np.sqrt(ridge) * np.eye(count, count + 1)
    for block, J in zip(blocks(*y.shape), Plant(A, B, C, D).linear_jacobian(drive), strict=True):
        present = ~np.isnan(y[block])
        R = np.linalg.qr(np.vstack([R, np.column_stack([J[present], y[block][present]])]), "r")
    sizes = np.linalg.norm(R[:, :-1], axis=0)
    sizes[sizes == 0] = 1
    entries = (
        scipy.linalg.lstsq(R[:, :-1] / sizes, R[:, -1], 1e-12, lapack_driver="gelsy")[0] / sizes
    )
    return Plant(A, entries[: B.size].reshape(B.shape), C, entries[B.size :].reshape(D.shape))


def restarted(plant: Plant, record: Record) -> Plant:
    """The same response to the inputs, with initial states and offsets fitted to this record."""
    inputs, drive = record.u.shape[1], record.drive()
    forced = plant._replace(B=plant.B[:, :inputs], D=plant.D[:, :inputs])
    left = record.y - forced.simulate(Drive(*(part[:, :inputs] for part in drive)))
    free = complete(plant.A, plant.C, Drive(*(part[:, inputs:] for part in drive)), left, 1e-3)
    return plant._replace(B=np.hstack([forced.B, free.B]), D=np.hstack([forced.D, free.D]))


def too_unstable() -> ValueError:
    return ValueError(
        "Every estimate is so unstable that its simulation over the record loses all accuracy. "
        "Enforce stability, or try another order or a shorter record."
    )


def may_grow(record: Record, options: Options) -> bool:
    """The usual model is fitted as a stable one, and unstable rivals then try to beat it."""
    return not options.stable and (options.plain or record.push or not record.u.size)


def slowest_pole(record: Record, options: Options) -> float | None:
    """A record cannot show a time constant much longer than itself.

    A model without offsets is the exception: it carries the record's mean in a pole at 1.
    """
    if record.observed or may_grow(record, options):
        return None
    return 1 - max(1 / len(record.y), 1e-5) if record.offset else MAX_RADIUS
