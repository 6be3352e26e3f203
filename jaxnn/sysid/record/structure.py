"""The discrete choices of a model apart from its order, and the record as they pose it."""

from typing import NamedTuple, Self

import numpy as np

from jaxnn.sysid.record.experiments import Record
from jaxnn.sysid.shared.forecasting import forecast_gaps


class Structure(NamedTuple):
    delays: tuple[int, ...]
    direct: tuple[bool, ...]  # whether each input, once delayed, has a column of D
    # The first samples of each experiment, whose outputs answer inputs from before it.
    skipped: int = 0
    # Whether a constant drives the states too, as it must those of an integrating plant.
    push: bool = False
    # Whether the model is a one-step predictor, which is stable even if the plant is not.
    predictor: bool = False
    # The degree of a smooth drift. It belongs to the noise, where it keeps slow poles honest.
    trend: int = 0
    # The inputs whose direct term proved to be a controller's.
    barred: frozenset[int] = frozenset()

    @classmethod
    def plain(cls, inputs: int) -> Self:
        return cls((0,) * inputs, (True,) * inputs)

    def changed(self, channel: int, delay: int, direct: bool) -> Self:
        put = lambda values, new: (*values[:channel], new, *values[channel + 1 :])
        return self._replace(delays=put(self.delays, delay), direct=put(self.direct, direct))

    def kept(self, record: Record) -> np.ndarray:
        return (
            record.ages
            >= np.minimum(self.skipped, np.array(record.lengths) // 2)[record.experiment]
        )

    def starts_at_rest(self, record: Record) -> bool:
        return record.at_rest and not (self.skipped or self.push or self.predictor)

    def applied(self, record: Record) -> Record:
        """The record that a model without delays sees."""
        late = [
            record.earlier(u, np.array([d])) for u, d in zip(record.u.T, self.delays, strict=True)
        ]
        seen = forecast_gaps(record.y) if self.predictor else record.y[:, :0]
        direct = self.direct + (False,) * seen.shape[1]
        forms = {
            "direct": direct,
            "push": self.push,
            "observed": self.predictor,
            "trend": self.trend,
            "at_rest": self.starts_at_rest(record),
        }
        return record._replace(u=np.hstack([*late, seen]), **forms).cut(self.kept(record))
