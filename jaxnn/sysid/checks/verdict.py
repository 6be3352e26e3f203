"""Why a model may not be right, in plain words."""

from collections.abc import Iterable, Iterator

import numpy as np

from jaxnn.sysid.checks.residuals import patterns
from jaxnn.sysid.model import StateSpace
from jaxnn.sysid.record.experiments import Names
from jaxnn.sysid.record.sizes import stretch_length
from jaxnn.sysid.record.units import Units
from jaxnn.sysid.search.found import Found
from jaxnn.sysid.shared.plant import integrating, ringing
from jaxnn.sysid.survey.delays import late_answers
from jaxnn.sysid.uncertainty import Uncertainty

# A held-out fit below this is poor, and so is one with this many times the error before it.
_POOR_FIT, _WORSENING, _GOOD_FIT = 25.0, 2.5, 70.0
# A gain is uncertain if its 95% interval reaches this far, as a share of itself,
_UNCERTAIN = 0.25
# or, for a small gain, of this share of the largest step response of its output.
_SMALL_GAIN = 0.3
# A gain below this share of the direct term is as good as none.
_NO_GAIN = 0.05
_MOST_NAMED = 3


def on_solves(units: Units, found: Found) -> Iterator[str]:
    solved = set(map(units.given_mu, found.mu_errors))
    if units.asked is not None and (lost := set(units.asked) - solved):
        listed = ", ".join(f"{mu:g}" for mu in sorted(lost))
        yield f"The solve did not converge at mu = {listed}, which is left out."


def on_fit(fit: float) -> Iterator[str]:
    if fit < -1:
        yield (
            "The model fits the record worse than its mean does. Do not rely on it: check the "
            "columns, and look for drift or a missing input."
        )


def on_held_out(fits: np.ndarray, before: np.ndarray, names: Names, where: str) -> Iterator[str]:
    """`fits` are of each output on the held-out samples, and `before` on the fitted ones."""
    worse = (100 - fits > _WORSENING * (100 - before)) & (fits < _GOOD_FIT)
    if poor := np.flatnonzero((fits < _POOR_FIT) | worse).tolist():
        listed = _listed(
            f"{fits[c]:.0f}% for {names.output(c)} against {before[c]:.0f}% before" for c in poor
        )
        yield (
            f"The fit is poor on {where}: {listed}. The plant may have changed or drifted, or an "
            "input may be missing. Plot the fit, and try a steadier stretch or more inputs."
        )


def on_unexplained(fits: np.ndarray, names: Names) -> Iterator[str]:
    if poor := np.flatnonzero(fits < _POOR_FIT).tolist():
        listed = _listed(f"{fits[c]:.0f}% for {names.output(c)}" for c in poor)
        yield (
            f"The inputs explain little of the record: the fit is {listed}. The rest is taken for "
            "noise or drift. Plot the fit, and try larger moves or more inputs."
        )


def on_delays(found: Found, names: Names) -> Iterator[str]:
    record = found.record.cut(found.record.liveliest(stretch_length(found.record)))
    if late := list(late_answers(record, found.feedback, found.model.structure.delays)):
        listed = _listed(
            f"{names.output(o)} answers {names.input(i)} after about {delay} samples"
            for o, i, delay in late
        )
        yield (
            f"The outputs have different dead times: {listed}, far later than another output. An "
            "input has one delay, so the model only imitates the rest. Identify each output alone."
        )


def on_model(found: Found, uncertainty: Uncertainty, names: Names) -> Iterator[str]:
    model, record = uncertainty.returned, found.record
    if answering := np.flatnonzero(found.feedback).tolist():
        yield (
            f"There is feedback: the outputs act on {_listed(map(names.input, answering))}. The "
            "estimate allows for it, but is only as good as the moves made from outside the "
            "loop. If there were few, step the set point, or disturb the input."
        )
    if inverted := [channel for channel in answering if _looks_inverted(model, channel)]:
        yield (
            f"The response to {_listed(map(names.input, inverted))} is immediate and then dies "
            "away, as that of a controller's inverse does. If the set point never moved, this is "
            "no model of the plant, however well it fits. Step the set point, or the input by hand."
        )
    if found.denied_pole is not None:
        yield (
            f"The data show an unstable plant, with a pole of size {found.denied_pole:.3g}, but "
            "the model was forced to be stable. Pass stable=False (--allow-unstable)."
        )
        return
    followed, curved, bent = patterns(record, found.model, bool(answering))
    if followed:
        listed = _listed(f"{names.output(o)} with {names.input(i)}" for o, i in followed)
        yield (
            f"The residuals correlate with the input ({listed}), so the model misses part of the "
            "response. Try a higher order or another delay, or smaller moves if it is non-linear."
        )
    if curved:
        yield (
            f"The plant looks non-linear: the errors of {_listed(map(names.output, curved))} "
            "follow a curve of the response. Try smaller moves about one operating point, or "
            "rescale that output, as by a logarithm."
        )
    elif bent:
        yield (
            f"The plant looks non-linear in {_listed(map(names.input, bent))}, as where an "
            "actuator saturates or has backlash. The gain is then an average over these moves. "
            "Log the actuator's true position, or keep the moves within its linear range."
        )
    poles, longest = model.poles(), max(record.lengths)
    if abs(poles[0]) > 1 and not integrating(abs(poles[0]), longest):  # It has no steady state.
        return
    if integrating(poles, longest).any():
        yield (
            "The slowest mode does not settle within the record, so the plant may be integrating "
            "and its steady-state gain is uncertain. Rely on the slope of the step response, or "
            "record for longer."
        )
        return
    if (rings := ringing(poles, longest)).any():
        period = 2 * np.pi / abs(np.angle(poles[rings][0]))
        yield (
            f"An oscillation with a period of {period:.4g} samples does not settle within the "
            "record, so its damping is uncertain, and it may be a disturbance. Record for longer."
        )
    if doubtful := list(_uncertain_gains(model, uncertainty, names)):
        yield (
            f"The steady-state gain is uncertain (95% interval): {_listed(doubtful)}. Try larger "
            "steps, held until the output settles, or a longer record, also before the first step."
        )


def _looks_inverted(model: StateSpace, channel: int) -> bool:
    gains, direct = np.abs(model.gains()[:, channel]), np.abs(model.D[:, channel])
    return bool(np.any(gains < _NO_GAIN * direct))


def _uncertain_gains(model: StateSpace, uncertainty: Uncertainty, names: Names) -> Iterator[str]:
    gains, (low, high) = model.gains(), uncertainty.interval(StateSpace.gains, 0.95)
    scale = uncertainty.units.inputs.scale
    peaks = np.abs(model.step_response(min(len(uncertainty.record.y), 5000)) * scale).max(
        axis=(0, 2)
    )
    sizes = np.maximum(np.abs(gains) * scale, _SMALL_GAIN * peaks[:, None])
    for o, i in np.argwhere((high - low) / 2 * scale > _UNCERTAIN * sizes):
        yield f"{low[o, i]:.3g} to {high[o, i]:.3g} from {names.input(i)} to {names.output(o)}"


def _listed(items: Iterable[str]) -> str:
    listed = list(items)
    more = len(listed) - _MOST_NAMED
    return "; ".join(listed[:_MOST_NAMED]) + f"; and {more} more" * (more > 0)
