"""What a model's errors show: a pattern that it has missed, or a failure on later samples."""

from typing import NamedTuple

import numpy as np
import scipy.special

from jaxnn.sysid.record.experiments import Record
from jaxnn.sysid.refinement.descent import Objective, refine
from jaxnn.sysid.refinement.noise import Timeline, best
from jaxnn.sysid.search.found import Model
from jaxnn.sysid.shared.plant import Drive, Plant, delayed
from jaxnn.sysid.shared.signals import NOISE_FLOOR, forward_filled, mean_square, means
from jaxnn.sysid.survey.holds import steps_of
from jaxnn.sysid.survey.pace import centred

HELD_OUT = 0.25
_LAGS = 20
_CHANCE = 1e-3
# A pattern that explains less of the whitened error than this is real, but harmless.
_MATERIAL = 0.1
# A curve of an input matters if it adds this share of the response.
_BENT = 0.12


class Patterns(NamedTuple):
    inputs: list[tuple[int, int]]  # each output, and the input that its errors follow
    curved: list[int]  # the outputs whose errors follow a curve of the response
    bent: list[int]  # the inputs whose curves the errors follow


def patterns(record: Record, model: Model, feedback: bool) -> Patterns:
    seen, kept = model.structure.applied(record), model.structure.kept(record)
    response, found = model.plant.simulate(seen.drive()), Patterns([], [], [])
    count = int(np.clip(len(seen.y) // 10, 2, _LAGS))
    inputs = 0 if model.structure.predictor else record.u.shape[1]
    to_curves = [_answers_to_curves(seen, model, channel) for channel in range(inputs)]
    for output, error in enumerate((seen.y - response).T):
        line = Timeline.of(~np.isnan(error), seen.experiment)
        # Errors too small to plot need no explanation.
        if mean_square(error) < 1e-3 * np.var(response[:, output]) + NOISE_FLOOR:
            continue
        whiten = best(error, line).noise.whitener(line)
        white = whiten(line.spread(error[None]))[0]
        whitened = lambda columns, W=whiten, line=line: W(line.spread(centred(seen, columns).T))
        for channel, delay in enumerate(model.structure.delays):
            lags = np.arange(max(delay - count // 4, int(feedback)), delay + count)
            past = record.earlier(record.u[:, channel], lags)[kept]
            if _explains(whitened(past), white, len(line.slots)):
                found.inputs.append((output, channel))
        own = centred(seen, response[:, [output]])
        if not model.structure.predictor and _explains(
            whitened(own ** [2, 3]), white, len(line.slots)
        ):
            found.curved.append(output)
        for channel, each in enumerate(to_curves):
            answers = centred(seen, each[:, output])
            if _bend(answers, whitened(answers), white, len(line.slots)) > _BENT * np.std(own):
                found.bent.append(channel)
    return found._replace(bent=sorted(set(found.bent)))


def _answers_to_curves(seen: Record, model: Model, channel: int) -> np.ndarray:
    """(samples, outputs, 4): the response to an input, its square and cube, and its direction.

    The direction of its last move stands for backlash.
    """
    (A, B, C, D), u = model.plant, seen.u[:, [channel]]
    moves = np.sign(steps_of(seen, u))
    direction = np.nan_to_num(forward_filled(np.where(moves == 0, np.nan, moves)))
    curves = [*((u - u.mean()) ** power for power in (1, 2, 3)), direction]
    # From the first value, which stands for the past.
    changes = [own - own[seen.starts][seen.experiment] for own in curves]
    alone = Plant(A, B[:, [channel]], C, D[:, [channel]])
    return np.stack([alone.simulate(Drive(delayed(own), own)) for own in changes], axis=-1)


def _bend(answers: np.ndarray, rows: np.ndarray, white: np.ndarray, count: int) -> float:
    """The size of what the curves add to the first answer, or 0 if that may be chance.

    Slow errors pass for noise, so the size is that before whitening.
    """
    taps, _, rank, _ = np.linalg.lstsq(rows.T, white, rcond=1e-8)
    share = np.sum((taps @ rows) ** 2) / (white @ white + NOISE_FLOOR)
    line, curve = answers[:, :1], answers @ taps
    size = np.std(curve - line @ np.linalg.lstsq(line, curve)[0])
    return float(size) if scipy.special.chdtrc(rank, count * share) < _CHANCE else 0.0


def _explains(rows: np.ndarray, white: np.ndarray, count: int) -> bool:
    taps, _, rank, _ = np.linalg.lstsq(rows.T, white, rcond=1e-8)
    share = np.sum((taps @ rows) ** 2) / (white @ white + NOISE_FLOOR)
    beyond_chance = share - rank / count
    return bool(beyond_chance > _MATERIAL and scipy.special.chdtrc(rank, count * share) < _CHANCE)


def held_out_errors(record: Record, model: Model) -> tuple[np.ndarray, np.ndarray]:
    """Each output's error on the end of each experiment and before it, once refitted to that.

    They are relative to the output's spread over the whole record, since the end may be flat.
    """
    seen = model.structure.applied(record)
    held = seen.ages >= (1 - HELD_OUT) * np.array(seen.lengths)[seen.experiment]
    earlier = np.where(held[:, None], np.nan, seen.y)
    goal = Objective(seen.drive(), earlier, seen.experiment, model.criterion._replace(max_steps=5))
    error = seen.y - refine(goal, model.plant, model.noise).plant.simulate(goal.drive)
    levels = seen._replace(offset=True).levels
    spread = mean_square(seen.y - levels @ means(seen.y, levels))
    spread = np.where(
        (spread > 0) & (goal.counts > 0) & ~np.isnan(error[held]).all(axis=0), spread, np.nan
    )
    return np.sqrt(mean_square(error[held]) / spread), np.sqrt(mean_square(error[~held]) / spread)
