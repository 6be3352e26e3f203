"""What a model's errors show: a pattern that it has missed, or a failure on later samples."""

from typing import NamedTuple

import numpy as np
import scipy.special

from jaxnn.sysid.record.experiments import Record
from jaxnn.sysid.refinement.descent import Objective, refine
from jaxnn.sysid.refinement.noise import Timeline, best
from jaxnn.sysid.search.found import Model
from jaxnn.sysid.shared.signals import NOISE_FLOOR, mean_square, means
from jaxnn.sysid.survey.pace import centred

HELD_OUT = 0.25
_LAGS = 20
_CHANCE = 1e-3
# A pattern that explains less of the whitened error than this is real, but harmless.
_MATERIAL = 0.1


class Patterns(NamedTuple):
    inputs: list[tuple[int, int]]  # each output, and the input that its errors follow
    curved: list[int]  # the outputs whose errors follow a curve of the response


def patterns(record: Record, model: Model, feedback: bool) -> Patterns:
    seen, kept = model.structure.applied(record), model.structure.kept(record)
    response, found = model.plant.simulate(seen.drive()), Patterns([], [])
    count = int(np.clip(len(seen.y) // 10, 2, _LAGS))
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
    return found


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
