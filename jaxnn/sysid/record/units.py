"""Between the user's units and the standardised ones of the search."""

import numpy as np

from jaxnn.sysid.record.experiments import Record
from jaxnn.sysid.record.step_test import resting_inputs
from jaxnn.sysid.shared.signals import Standardised


class Units:
    """`record` and `mus` are standardised. `norm` is the unit of μ and of the singular values."""

    def __init__(
        self, given: Record, mus: np.ndarray | None, standardise: bool, spikes: np.ndarray
    ):
        scaling = Standardised.of if standardise else Standardised.uncentred
        self.inputs, self.outputs = scaling(given.u), scaling(np.where(spikes, np.nan, given.y))
        if given.at_rest:
            self.inputs = self.inputs.about(resting_inputs(given))
        _, offset, scale = self.outputs
        y = (given.y - offset) / np.where(scale > 0, scale, np.inf)
        bounds = given.bounds
        if bounds is not None:
            bounds = (bounds - offset) / np.where(scale > 0, scale, 1)
        self.record = given._replace(
            u=self.inputs.values, y=y, offset=bool(standardise), bounds=bounds
        )
        # The nuclear norm is of covariances if there are no inputs.
        self.norm = 1.0 if standardise else float(scale[0]) ** (1 if given.u.size else 2)
        self.asked, self.mus = mus, None if mus is None else mus / self.norm

    def given_mu(self, mu: float) -> float:
        """In the user's units, and without rounding if the user asked for it."""
        if self.asked is None:
            return float(mu * self.norm)
        return float(self.asked[np.argmin(np.abs(self.asked / self.norm - mu))])
