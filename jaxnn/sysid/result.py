"""What `identify` returns."""

from dataclasses import dataclass

import numpy as np

from jaxnn.sysid.model import StateSpace
from jaxnn.sysid.record.experiments import Names
from jaxnn.sysid.shared.signals import fit_percent


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Identification:
    """A model and the evidence for it.

    Signals are shaped (samples, channels), in the units of the record, with the experiments one
    after another.

    Attributes:
        model: The model. Its `x0` is the state at the start of the first experiment.
        mu: The nuclear-norm weight that it started from.
        rows: The block rows of the Hankel matrices.
        method: The subspace method that was asked for.
        u, y: The record, with NaN in its gaps.
        lengths: The samples of each experiment.
        cleaned_u, cleaned_y: The record after the nuclear-norm step, without gaps. If there are no
            inputs, `cleaned_y` is the record itself, with predictions in its gaps.
        response: The model's output that `fit` scores.
        outliers: Which samples of `y` were set aside by `robust=True`.
        singular_values_before, singular_values_after: Those of the method's Hankel matrix, before
            and after the nuclear-norm step.
        mus, mu_errors: Each μ whose solve converged, and the relative error (1 − fit / 100) of the
            unrefined model of this order that it gave.
        warnings: The warnings that were issued.
    """

    model: StateSpace
    mu: float
    rows: int
    method: str
    u: np.ndarray
    y: np.ndarray
    lengths: tuple[int, ...]
    cleaned_u: np.ndarray
    cleaned_y: np.ndarray
    response: np.ndarray
    outliers: np.ndarray
    singular_values_before: np.ndarray
    singular_values_after: np.ndarray
    mus: np.ndarray
    mu_errors: np.ndarray
    warnings: tuple[str, ...]

    @property
    def order(self) -> int:
        return len(self.model.A)

    @property
    def residuals(self) -> np.ndarray:
        return self.y - self.response

    @property
    def fits(self) -> np.ndarray:
        """100 (1 − ‖y − response‖ / ‖y − mean‖) of each output, and NaN for a constant one.

        It is on the samples that were fitted, so expect less on new data.
        """
        return fit_percent(np.where(self.outliers, np.nan, self.y), self.response)

    @property
    def fit(self) -> float:
        return float(np.nanmean(self.fits))

    @property
    def fit_kind(self) -> str:
        """Either "simulated", or "predicted" (one step ahead) if the record has no inputs."""
        return "simulated" if self.u.size else "predicted"

    def summary(self) -> str:
        """The model, the record and the fit, in a few lines of text."""
        model, (samples, inputs) = self.model, self.u.shape
        names = Names(model.input_names, model.output_names)
        slowest = abs(model.poles()[0])
        stability = "unstable"
        if slowest < 1:
            constant = -(model.dt or 1) / np.log(max(slowest, 1e-300))
            unit = "samples" if model.dt is None else f"(sample time {model.dt:g})"
            if model.time_unit:
                unit = f"{model.time_unit} (sample time {model.dt:g} {model.time_unit})"
            stability = f"stable, slowest time constant {constant:.3g} {unit}"
        record = [f"{samples} samples"]
        if len(self.lengths) > 1:
            record[0] += f" in {len(self.lengths)} experiments"
        for count, what in (
            (np.isnan(self.u).sum(), "input values missing"),
            (np.isnan(self.y).sum(), "output values missing"),
            (self.outliers.sum(), "outliers set aside"),
        ):
            record += [f"{count} {what}"] if count else []
        how = "simulated from the inputs alone" if inputs else "predicted one step ahead"
        lines = [
            f"Model    order {self.order}, {stability}",
            f"Method   {self.method}, {self.rows} block rows, mu = {self.mu:.3g}",
            f"Record   {', '.join(record)}",
            f"Inputs   {', '.join(map(names.input, range(inputs))) or 'none'}",
            f"Fit      {self.fit:.1f}%, {how}, on the samples that were fitted",
        ]
        lines += [f"         {percent(fit)} {names.output(c)}" for c, fit in enumerate(self.fits)]
        return "\n".join(lines + [f"Warning  {warning}" for warning in self.warnings])

    def __repr__(self) -> str:
        return f"Identification(order={self.order}, mu={self.mu:.3g}, fit={self.fit:.1f})"


def percent(fit: float) -> str:
    return "constant" if np.isnan(fit) else f"{fit:.1f}%"
