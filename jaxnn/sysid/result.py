"""What `identify` returns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxnn.sysid.model import StateSpace
from jaxnn.sysid.record.experiments import Names
from jaxnn.sysid.shared.options import as_level
from jaxnn.sysid.shared.plant import integrating
from jaxnn.sysid.shared.signals import fit_percent
from jaxnn.sysid.uncertainty import Uncertainty


class Habits(NamedTuple):
    """What a fit showed of the logger, which holds for later samples too."""

    held_inputs: tuple[int, ...] = ()  # those that keep each reading until the next
    limits: tuple[tuple[int, float], ...] = ()  # each output and value at which it is clipped


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Identification:
    """What `identify` returns: a model and the evidence for it.

    Signals are in the units of the record, with the experiments one after another.

    Attributes:
        model: The model. Its `x0` and `y_offset` are those of the first experiment.
        mu: The nuclear-norm weight that it started from; 0 if that step was skipped.
        rows: The block rows of the Hankel matrices.
        method: The subspace method that was asked for.
        u: The inputs, (samples, inputs), with NaN in their gaps.
        y: The outputs, (samples, outputs), likewise.
        lengths: The samples of each experiment.
        cleaned_u: `u` with its gaps and its `input_outliers` filled.
        cleaned_y: `y` without gaps, cleaned by the nuclear norm if that step was taken, and else
            by the model. If there are no inputs, the record itself, with predictions in its gaps.
        response: The model's output that `fit` scores, shaped like `y`.
        outliers: Booleans shaped like `y`: set aside as faulty, or by `robust=True`.
        singular_values_before: Those of the method's Hankel matrix, before the cleaning.
        singular_values_after: The same after it.
        mus: Each μ whose solve converged, in ascending order.
        mu_errors: For each, the relative error (1 − fit / 100) of the unrefined model of this
            order that it gave.
        warnings: The warnings that were issued.
        initial_states: The `x0` of each experiment, (experiments, states).
        baselines: The `y_offset` of each experiment, (experiments, outputs).
        feedback: Whether the outputs were found to act on an input.
        held_out_fits: Each output's fit on the last quarter of each experiment, once the model is
            refitted without it, (outputs,). None without inputs, or without refinement.
        input_outliers: Booleans shaped like `u`: faulty readings that were treated as gaps.
        at_rest: Whether the plant was taken to be at rest before the first move of a step test.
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
    initial_states: np.ndarray | None = None
    baselines: np.ndarray | None = None
    feedback: bool = False
    held_out_fits: np.ndarray | None = None
    input_outliers: np.ndarray | None = None
    at_rest: bool = False
    _predicted: bool = False
    _habits: Habits = Habits()  # noqa: RUF009 (it is immutable)
    _uncertainty: Uncertainty | None = None

    @property
    def order(self) -> int:
        """The states, apart from those of the delays."""
        return self.model.order

    @property
    def residuals(self) -> np.ndarray:
        """y − response, (samples, outputs); NaN where y is missing."""
        return self.y - self.response

    @property
    def fits(self) -> np.ndarray:
        """100 (1 − ‖y − response‖ / ‖y − mean‖) of each output, (outputs,); NaN for a constant one.

        It is on the samples that were fitted, so expect less on new data. Differences between
        the experiments' baselines earn nothing.
        """
        apart = (
            0
            if self.baselines is None
            else np.repeat(self.baselines - self.baselines[0], self.lengths, 0)
        )
        return fit_percent(np.where(self.outliers, np.nan, self.y) - apart, self.response - apart)

    @property
    def fit(self) -> float:
        """The mean of `fits`, in percent, without the constant outputs."""
        return float(np.nanmean(self.fits))

    @property
    def fit_kind(self) -> str:
        """Either "simulated", or "predicted" (one step ahead): without inputs, or if unstable."""
        return "simulated" if self.u.size and not self._predicted else "predicted"

    @property
    def verdict(self) -> str:
        """Whether the model passed its checks, in a sentence."""
        if self.warnings:
            return f"Do not rely on this model before reading its {len(self.warnings)} warning(s)."
        if self.held_out_fits is None:
            return "No fault was found, but the model was not checked on held-out samples."
        return "The model passed every check: held-out fit, residuals, excitation and gains."

    def interval(
        self, function: Callable[[StateSpace], Any], level: float = 0.95
    ) -> tuple[Any, Any]:
        """A confidence interval for each entry of `function(model)`.

        It allows for coloured noise, gaps, and doubt about the order and the delays.

        Args:
            function: A smooth function of a `StateSpace`, in NumPy or JAX, such as
                `lambda model: model.step_response(100)`. It returns a number, an array or a pytree
                of them. The real and imaginary parts of a complex value are bounded apart.
            level: How often such an interval should hold the true value.

        Returns:
            (low, high), each shaped like `function(model)`. If the plant may be integrating, they
            are infinite for what an integrator lacks, such as a steady-state gain.
        """
        if not callable(function):
            raise ValueError(f"function is {function!r}. Pass a function of the model.")
        return self._known_uncertainty().interval(function, as_level(level))

    def delay_interval(self, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest likely delay of each input, in samples.

        Args:
            level: How often such an interval should hold the true delay.

        Returns:
            (low, high), each (inputs,).
        """
        return self._known_uncertainty().delay_interval(as_level(level))

    def summary(self) -> str:
        """The model, the record, the fit and the verdict, in a few lines of text."""
        model, (samples, inputs) = self.model, self.u.shape
        names = Names(model.input_names, model.output_names)
        record = [f"{samples} samples"]
        if len(self.lengths) > 1:
            record[0] += f" in {len(self.lengths)} experiments"
        for count, what in (
            (np.isnan(self.u).sum(), "input values missing"),
            (np.isnan(self.y).sum(), "output values missing"),
            (set_aside(self).sum(), "outliers set aside"),
        ):
            record += [f"{count} {what}"] if count else []
        if self.baselines is not None and np.ptp(self.baselines, axis=0).any():
            record.append("each experiment with its own baseline")
        record += ["taken to start at rest"] * self.at_rest
        late = [f", delayed {delay} sample(s)" * bool(delay) for delay in model.delays]
        listed = ("; " if any(late) else ", ").join(names.input(c) + late[c] for c in range(inputs))
        how = {"simulated": "simulated from the inputs alone"}.get(
            self.fit_kind, "predicted one step ahead"
        )
        lines = [
            f"Model    order {self.order}, {self._stability()}",
            f"Method   {self.method}, {self.rows} block rows, mu = {self.mu:.3g}",
            f"Record   {', '.join(record)}",
            f"Inputs   {listed or 'none'}",
            f"Fit      {self.fit:.1f}%, {how}, on the samples that were fitted",
        ]
        for output, fit in enumerate(self.fits):
            lines.append(f"         {percent(fit)} {names.output(output)}")
            if self.held_out_fits is not None and np.isfinite(later := self.held_out_fits[output]):
                lines[-1] += f", and {percent(later)} on the last quarter if that is held out"
        lines.append(f"Verdict  {self.verdict}")
        return "\n".join(lines + [f"Warning  {warning}" for warning in self.warnings])

    def _stability(self) -> str:
        model, poles = self.model, self.model.poles()
        slow = integrating(poles, max(self.lengths))
        if np.any(np.abs(poles[~slow]) >= 1):
            return "unstable"
        if slow.any():
            return "integrating, or too slow to settle within the record"
        unit = "samples" if model.dt is None else f"(sample time {model.dt:g})"
        if model.time_unit:
            unit = f"{model.time_unit} (sample time {model.dt:g} {model.time_unit})"
        return f"stable, slowest time constant {model.time_constants()[0]:.3g} {unit}"

    def _known_uncertainty(self) -> Uncertainty:
        if self._uncertainty is None:
            raise ValueError("This result was not made by identify, so its uncertainty is unknown.")
        return self._uncertainty

    def __repr__(self) -> str:
        return f"Identification(order={self.order}, mu={self.mu:.3g}, fit={self.fit:.1f})"


def set_aside(result: Identification) -> np.ndarray:
    """The outliers of the inputs and the outputs, side by side."""
    inputs = result.input_outliers
    return np.hstack(
        [np.zeros(result.u.shape, bool) if inputs is None else inputs, result.outliers]
    )


def percent(fit: float) -> str:
    return "constant" if np.isnan(fit) else f"{fit:.1f}%"
