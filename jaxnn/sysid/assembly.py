"""From the working form of a model to a `StateSpace` in the user's units."""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from jaxnn.sysid.model import StateSpace
from jaxnn.sysid.model.delay_lines import joined
from jaxnn.sysid.record.experiments import Record
from jaxnn.sysid.record.sizes import stretch_length
from jaxnn.sysid.record.structure import Structure
from jaxnn.sysid.record.units import Units
from jaxnn.sysid.refinement.innovations import Innovations, countable, kalman_gain
from jaxnn.sysid.refinement.noise import Arma, of_each
from jaxnn.sysid.search.found import Model, response
from jaxnn.sysid.shared.plant import observability, radius, recurse
from jaxnn.sysid.shared.signals import NOISE_FLOOR, mean_square

# The samples after the skipped ones on which the whole system must join the fitted response.
_JOIN = 200


class Form(NamedTuple):
    """The innovation form of a model, without its delays, in standardised units."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray
    K: np.ndarray  # zero unless the model is a predictor
    rest: np.ndarray  # the inputs at which the states rest at zero
    levels: np.ndarray  # the outputs then, in each experiment
    shifts: np.ndarray  # where the working form's states then are, in each experiment


def form(model: Model, experiments: int) -> Form:
    structure, (A, B, C, D), *_ = model.without_trend(experiments)
    inputs = len(structure.delays)
    driving = inputs + len(C) * structure.predictor
    K = B[:, inputs:driving] if structure.predictor else np.zeros(C.T.shape)
    levels = D[:, driving:] if D.shape[1] > driving else np.zeros((len(C), 1))
    levels = np.broadcast_to(levels, (len(C), experiments))
    pushes = K @ levels + (B[:, -1:] if structure.push else 0)
    A, B, D = A + K @ C, B[:, :inputs] + K @ D[:, :inputs], D[:, :inputs]
    leak, rest = np.eye(len(A)) - A, np.zeros(inputs)
    if structure.push or structure.predictor:
        # An integrator rests at one input only, so that has to move, and not its state.
        rest = np.linalg.lstsq(np.hstack([leak, -B]), pushes[:, 0])[0][len(A) :]
    shifts = np.linalg.lstsq(leak, pushes + (B @ rest)[:, None], rcond=1e-12)[0]
    return Form(A, B, C, D, K, rest, (levels + C @ shifts).T + D @ rest, shifts.T)


class Assembled(NamedTuple):
    model: StateSpace
    response: np.ndarray  # in the user's units, as are the baselines
    initial_states: np.ndarray
    baselines: np.ndarray


def assembled(record: Record, model: Model, units: Units, labels: dict[str, Any]) -> Assembled:
    structure = model.structure
    own, seen = form(model, len(record.lengths)), structure.applied(record)
    firsts, outputs = from_the_start(record, model)
    part = seen.liveliest(2 * stretch_length(record))
    errors, experiment = (seen.y - model.plant.simulate(seen.drive()))[part], seen.experiment[part]
    states = [state_in_units(x, structure, units) for x in firsts]
    if structure.predictor:
        innovations = Innovations(own.A, own.C, own.K, countable(errors))
    else:
        innovations = kalman_gain(own.A, own.C, errors)
    # Without inputs, the model's own states are those of the noise.
    noises = [n.noise for n in of_each(innovations.errors, experiment)] if record.u.size else []
    fields = labels | _noise(innovations, noises, units)
    return Assembled(
        in_units(own._replace(K=innovations.K), structure, states[0], units, fields),
        units.outputs.restored(outputs),
        np.array(states),
        units.outputs.restored(own.levels),
    )


def in_units(
    own: Form, structure: Structure, x0: np.ndarray, units: Units, fields: dict[str, Any]
) -> StateSpace:
    inputs, outputs = units.inputs, units.outputs
    per_input, per_output = (1 / np.where(s > 0, s, np.inf) for s in (inputs.scale, outputs.scale))
    scale, order = outputs.scale[:, None], len(own.A)
    return StateSpace(
        own.A,
        own.B * per_input,
        scale * own.C,
        scale * own.D * per_input,
        x0[:order],
        u_offset=inputs.restored(own.rest),
        y_offset=outputs.restored(own.levels[0]),
        K=own.K * per_output,
        **fields,
    ).delayed(structure.delays, x0[order:])


def state_in_units(state: np.ndarray, structure: Structure, units: Units) -> np.ndarray:
    """The delay lines hold the inputs themselves."""
    lines = np.repeat(units.inputs.scale, structure.delays)
    return state * np.r_[np.ones(len(state) - len(lines)), lines]


def from_the_start(record: Record, model: Model) -> tuple[np.ndarray, np.ndarray]:
    """The whole system's initial states, and its response, on the skipped samples too."""
    structure, outputs = model.structure, response(record, model)
    own, seen = form(model, len(record.lengths)), structure.applied(record)
    firsts = model.plant.states(seen.drive())[seen.starts] - own.shifts
    held = np.repeat(record.u[record.starts] - own.rest, structure.delays, axis=1)
    states = np.hstack([firsts, held])
    if not structure.skipped:
        return states, outputs
    A, B, C, D = joined(own[:4], structure.delays)
    noise = np.sqrt(mean_square(record.y - outputs) + NOISE_FLOOR)
    # Inputs from before the record are likely to be near its first, and the plant may be anywhere.
    prior = np.r_[np.full(len(own.A), 1e-3), np.ones(held.shape[1])]
    for number, (start, length) in enumerate(zip(record.starts, record.lengths, strict=True)):
        head = np.arange(
            start, start + min(length, structure.skipped + _JOIN * (radius(own.A) < 1.01))
        )
        u, skipped = record.u[head] - own.rest, np.isnan(outputs[head])
        pushes = np.vstack([states[number], u[:-1] @ B.T])
        first = recurse(A.T, pushes) @ C.T + u @ D.T + own.levels[number]
        wanted = np.where(skipped, record.y[head], outputs[head]) - first
        weights = np.where(skipped, 1, 100) * ~np.isnan(wanted) / noise
        free = observability(A, C, len(head))
        rows = np.vstack([(weights[..., None] * free).reshape(-1, len(A)), np.diag(prior)])
        step = np.linalg.lstsq(rows, np.r_[np.nan_to_num(weights * wanted).ravel(), 0 * prior])[0]
        states[number] += step
        outputs[head] = first + free @ step
    return states, outputs


def _noise(innovations: Innovations, noises: list[Arma], units: Units) -> dict[str, Any]:
    """The filter that colours the errors of the Kalman predictor, and the white noise behind it."""
    errors, blocks = innovations.errors.copy(), []
    for error, noise in zip(errors.T, noises, strict=False):
        a, c = noise.polynomials
        size = max(len(a), len(c)) - 1
        a, c = (np.pad(taps, (0, size + 1 - len(taps))) for taps in (a, c))
        companion = np.eye(size, k=1) - np.outer(a[1:], np.eye(1, size))
        blocks.append((companion, (c - a)[1:, None], np.eye(1, size)))
        error[~np.isnan(error)] = noise.innovations(error[~np.isnan(error)])
    scale = units.outputs.scale
    covariance = innovations._replace(errors=errors).covariance * np.outer(scale, scale)
    filters = [scipy.linalg.block_diag(*parts) for parts in zip(*blocks, strict=True)]
    names = ("noise_A", "noise_B", "noise_C")
    return dict(zip(names, filters, strict=False)) | {"noise_covariance": covariance}
