"""The cleaned outputs of a whole record."""

from collections.abc import Callable

import numpy as np

from jaxnn.sysid.candidates.cleaning import clean
from jaxnn.sysid.record.experiments import Record
from jaxnn.sysid.record.sizes import Sizes, stretch_length
from jaxnn.sysid.refinement.noise import Timeline
from jaxnn.sysid.search.excerpt import Searched
from jaxnn.sysid.search.found import Model
from jaxnn.sysid.shared.options import Options
from jaxnn.sysid.shared.signals import interpolated


def cleaned_outputs(
    record: Record, model: Model, mu: float, searched: Searched, options: Options
) -> np.ndarray:
    """The cleaned outputs: by the nuclear norm if it was used or asked for, else by the model."""
    outputs = interpolated(record.y)
    outputs = outputs if record.bounds is None else np.clip(outputs, *record.bounds)
    if options.mus is not None or mu:
        kept, known = searched.structure.kept(record), searched.cleaned.get(mu)
        if known is None or len(known) != kept.sum():
            known = cleaned_at(searched.structure.applied(record), mu, searched.size, options)
        outputs[kept] = known
        return outputs
    seen = model.structure.applied(record)
    fitted = model.plant.simulate(seen.drive())
    lasting = seen.y - fitted
    for error, noise in zip(lasting.T, model.noise, strict=True):
        line = Timeline.of(~np.isnan(error), seen.experiment)
        error[line.seen] -= noise.whitener(line)(line.spread(error[None]))[0, line.slots]
    outputs[model.structure.kept(record)] = fitted + interpolated(lasting)
    return outputs


def cleaned_at(record: Record, mu: float, size: Sizes, options: Options) -> np.ndarray:
    solve = lambda piece: clean(piece, np.array([mu]), size, options)[mu]
    return by_stretch(record, solve, record.y)


def by_stretch(
    record: Record, solve: Callable[[Record], np.ndarray], like: np.ndarray
) -> np.ndarray:
    whole = np.empty_like(like)
    for stretch in record.stretches(stretch_length(record)):
        whole[stretch] = solve(record.cut(stretch))
    return whole
