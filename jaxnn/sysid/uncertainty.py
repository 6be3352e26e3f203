"""Confidence intervals for functions of an identified model.

The variance of a function at a witness follows from its slopes along the axes of that model's
covariance. Its distance from the value at the returned model adds to that, and the witnesses count
by their weights (Buckland, Burnham and Augustin, 1997).
"""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import numpy as np
import scipy.linalg
import scipy.special

from jaxnn._support.threads import one_blas_thread
from jaxnn.sysid import assembly
from jaxnn.sysid.model import StateSpace
from jaxnn.sysid.record.experiments import Record
from jaxnn.sysid.record.units import Units
from jaxnn.sysid.search.found import Model
from jaxnn.sysid.shared.plant import Plant, integrating, radius
from jaxnn.sysid.witnesses import Study, Witness, predicting, study, witness

# Slopes are differences, so that a function may use any library. They span at most this many
# standard deviations, and this distance in the entries, which float32 can still resolve.
_STEP, _DISTANCE = 0.03, 1e-3
_MOST_FROM_A_SPARE_STATE = 2
# A pole within this many standard deviations of 1 may be there. Such estimates have long tails.
_NEAR_ONE = 4
# A complex pair may be two real poles, if it parts within this many standard deviations.
_PARTING = 2.0
_SHARED = ("noise_covariance", "noise_A", "noise_B", "noise_C", "dt", "time_unit")

# A function's real and imaginary parts in one vector, or None if it has no like value there.
Flat = Callable[[StateSpace], np.ndarray | None]


@dataclass(eq=False)
class Uncertainty:
    record: Record
    units: Units
    returned: StateSpace
    model: Model  # its working form
    candidates: list[tuple[Model, float]]
    free_delays: bool

    @functools.cached_property
    def study(self) -> Study:
        with one_blas_thread():
            return study(self.record, self.candidates, self.free_delays)

    def interval(self, function: Callable[[StateSpace], Any], level: float) -> tuple[Any, Any]:
        def flat(model: StateSpace) -> np.ndarray | None:
            found, _ = _arrays(function(model))
            return _joined(found) if [a.shape for a in found] == [v.shape for v in values] else None

        with jax.enable_x64(True), one_blas_thread():
            values, tree = _arrays(function(self.returned))
            if not np.isfinite(centre := _joined(values)).all():
                raise ValueError("function is not finite at the model. Pass one that is.")
            reach = _reach(level) * self._deviation(flat, centre)
            reach[self._unbounded(flat, centre)] = np.inf
        # Multiplying by 1j would turn an infinity into NaN.
        joined = np.column_stack(np.split(reach, 2)).view(complex)[:, 0]
        widths = np.split(joined, np.cumsum([value.size for value in values])[:-1])
        pairs = [
            (value, (width if np.iscomplexobj(value) else width.real).reshape(value.shape))
            for value, width in zip(values, widths, strict=True)
        ]
        return tree.unflatten([v - w for v, w in pairs]), tree.unflatten([v + w for v, w in pairs])

    def delay_interval(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        likely = [each for loss, each in self.study.structures if loss <= _reach(level) ** 2 / 2]
        delays = np.array([each.delays for each in (self.model.structure, *likely)], int)
        # A direct term after a delay stands for a part of a sample less.
        parts = np.array([each.direct for each in (self.model.structure, *likely)], bool)
        return np.maximum(delays - parts * self.free_delays, 0).min(axis=0), delays.max(axis=0)

    @functools.cached_property
    def _nearer_integrators(self) -> list[StateSpace]:
        """The model with its poles 100 and 10,000 times nearer to 1, if they may be at 1."""

        def distance(model: StateSpace) -> np.ndarray:
            return np.abs(1 - model.poles()).min(keepdims=True)

        model, order = self.returned, self.returned.order
        poles, left, right = scipy.linalg.eig(model.A[:order, :order], left=True)
        slow, gap = integrating(poles, max(self.record.lengths)), distance(model)
        if not slow.any() or gap > _NEAR_ONE * self._deviation(distance, gap):
            return []
        left, right = left[:, slow].conj().T, right[:, slow]
        move = (right * (1 - poles[slow])) @ np.linalg.pinv(left @ right) @ left
        move = np.pad(move.real, (0, len(model.A) - order))
        return [eqx.tree_at(lambda m: m.A, model, model.A + s * move) for s in (0.99, 0.9999)]

    def _unbounded(self, flat: Flat, centre: np.ndarray) -> np.ndarray:
        """The entries that grow without limit on the way to an integrator."""
        sizes = [np.abs(v) for v in map(flat, self._nearer_integrators) if v is not None]
        if len(sizes) < 2:
            return np.zeros(len(centre), bool)
        return sizes[1] > 10 * np.maximum(sizes[0], np.abs(centre))

    def _deviation(self, flat: Flat, centre: np.ndarray) -> np.ndarray:
        spreads = [(each, self._spread(flat, centre, each)) for each in self.study.witnesses]
        if heard := [(each, spread) for each, spread in spreads if spread is not None]:
            lead, usual = max(heard, key=lambda pair: pair[0].weight)
            # A spare state can hide any gain in a pole that is slow enough.
            capped = [
                np.minimum(spread, _MOST_FROM_A_SPARE_STATE * usual)
                if each.model.plant.order > lead.model.plant.order
                else spread
                for each, spread in heard
            ]
            return np.average(capped, axis=0, weights=[each.weight for each, _ in heard])
        own = witness(predicting(self.record, self.model, converge=False), 1.0)
        if (spread := self._spread(flat, centre, own)) is None:
            raise ValueError(
                "function changes shape, or is not finite, when the model's entries move a little. "
                "Pass a function that is smooth at the model."
            )
        return spread

    def _spread(self, flat: Flat, centre: np.ndarray, witness: Witness) -> np.ndarray | None:
        plant, build = witness.model.plant, self._builder(witness.model)
        try:
            value = flat(build(plant))
        except (IndexError, TypeError, ValueError):  # It may need states that this model lacks.
            return None
        if value is None:
            return None
        variance = (value - centre) ** 2
        for axis in witness.axes:
            step = _step(plant, axis)
            ahead, behind = (flat(build(plant.moved(sign * step * axis))) for sign in (1, -1))
            if ahead is None or behind is None:
                return None
            variance += ((ahead - behind) / (2 * step)) ** 2
        for move in _partings(witness):
            if (far := flat(build(plant.moved(move)))) is not None:
                variance = np.fmax(variance, ((far - centre) / _PARTING) ** 2)
        return np.sqrt(variance) if np.isfinite(variance).all() else None

    def _builder(self, model: Model) -> Callable[[Plant], StateSpace]:
        """From plants near that of `model` to models as the user has them."""
        record, structure, experiments = self.record, model.structure, len(self.record.lengths)
        names = (*_SHARED, "input_names", "output_names")
        fields = {name: getattr(self.returned, name) for name in names}
        x0 = assembly.from_the_start(record, model.without_trend(experiments))[0][0]
        column = len(structure.delays) + record.y.shape[1] * structure.predictor

        def start(plant: Plant, own: assembly.Form) -> np.ndarray:
            return record.pace * plant.B[:, column] - own.shifts[0]

        origin = start(model.plant, assembly.form(model, experiments))

        def build(plant: Plant) -> StateSpace:
            own, state = assembly.form(model._replace(plant=plant), experiments), x0.copy()
            if not (structure.skipped or structure.starts_at_rest(record)):
                state[: plant.order] += start(plant, own) - origin
            state = assembly.state_in_units(state, structure, self.units)
            return assembly.in_units(own, structure, state, self.units, fields)

        return build


def _partings(witness: Witness) -> Iterator[np.ndarray]:
    """The likeliest move that parts each complex pair into real poles, which no slope foretells."""
    plant, axes = witness.model.plant, witness.axes
    poles, left, right = scipy.linalg.eig(plant.A, left=True)
    changes = axes[:, : plant.A.size].reshape(-1, *plant.A.shape)
    for pair in np.flatnonzero(poles.imag > 0):
        row, column = left[:, pair].conj(), right[:, pair]
        slopes = (row @ changes @ column / (row @ column)).imag
        # It is the square of the imaginary part that passes smoothly through zero.
        if poles[pair].imag < 2 * _PARTING * (size := np.linalg.norm(slopes)):
            move = -_PARTING * slopes / size @ axes
            if radius(plant.moved(move).A) < 1:
                yield move


def _reach(level: float) -> float:
    return float(scipy.special.ndtri((1 + level) / 2))


def _step(plant: Plant, axis: np.ndarray) -> float:
    """Short enough that no pole comes much nearer to the unit circle."""
    margin = (
        0.01 * (abs(1 - radius(plant.A)) + 1e-6) / (np.linalg.norm(axis[: plant.A.size]) + 1e-300)
    )
    return min(_STEP, _DISTANCE / np.linalg.norm(axis), margin)


def _arrays(value: Any) -> tuple[list[np.ndarray], Any]:
    leaves, tree = jax.tree.flatten(value)
    arrays = [np.asarray(leaf) for leaf in leaves]
    if not arrays or any(array.dtype.kind not in "fciu" for array in arrays):
        raise ValueError(
            f"function returned {value!r}. Return a number, an array, or a pytree of them."
        )
    return arrays, tree


def _joined(arrays: list[np.ndarray]) -> np.ndarray:
    flat = np.concatenate([array.ravel() for array in arrays]).astype(complex)
    return np.concatenate([flat.real, flat.imag])
