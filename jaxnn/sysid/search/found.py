"""What a search hands on, in standardised units."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np

from jaxnn.sysid.record.experiments import Record
from jaxnn.sysid.record.structure import Structure
from jaxnn.sysid.refinement.descent import Criterion
from jaxnn.sysid.refinement.noise import Arma
from jaxnn.sysid.refinement.timing import Timed
from jaxnn.sysid.shared.plant import Plant

# Told the share of the work that is done.
Report = Callable[[float], None]


def within(report: Report, start: float, end: float) -> Report:
    """A report for a part of the work."""
    return lambda share: report(start + share * (end - start))


class Model(NamedTuple):
    """A fitted model, without the working arrays of its fit."""

    structure: Structure
    plant: Plant
    noise: Sequence[Arma]
    criterion: Criterion

    @classmethod
    def of(cls, timed: Timed) -> Self:
        estimate = timed.estimate
        return cls(timed.structure, estimate.plant, estimate.point.noise, estimate.criterion)

    def without_trend(self, experiments: int) -> Self:
        D = self.plant.D[:, : self.plant.D.shape[1] - self.structure.trend * experiments]
        structure = self.structure._replace(trend=0)
        return self._replace(structure=structure, plant=self.plant._replace(D=D))


class Found(NamedTuple):
    record: Record  # with its inputs completed, and without its outliers
    model: Model
    # The prediction-error models, each with its evidence, from which the uncertainty follows.
    witnesses: list[tuple[Model, float]]
    mu: float
    mu_errors: dict[float, float]
    rows: int
    cleaned: np.ndarray  # the outputs
    values_before: np.ndarray
    values_after: np.ndarray
    feedback: tuple[bool, ...] = ()
    # A pole outside the unit circle that the data ask for, and that the model was denied.
    denied_pole: float | None = None

    @property
    def likeliest(self) -> tuple[Model, float]:
        return min(self.witnesses, key=lambda witness: witness[1])


def response(record: Record, model: Model) -> np.ndarray:
    """The model's outputs, with NaN on the samples that it skips."""
    outputs = np.full(record.y.shape, np.nan)
    drive = model.structure.applied(record).drive()
    outputs[model.structure.kept(record)] = model.plant.simulate(drive)
    return outputs
