"""Moving fits to another view of the record: a longer one, or one with other gaps or offsets."""

from jaxnn.sysid import choice
from jaxnn.sysid.candidates.starts import complete, restarted, too_unstable
from jaxnn.sysid.candidates.subspace import stabilised, unthinned
from jaxnn.sysid.record.experiments import Record
from jaxnn.sysid.record.structure import Structure
from jaxnn.sysid.refinement.descent import Estimate, refine
from jaxnn.sysid.refinement.timing import Timed, objective
from jaxnn.sysid.search.found import Model
from jaxnn.sysid.search.orders import Fit, criterion, noises
from jaxnn.sysid.shared.options import Options
from jaxnn.sysid.shared.plant import MAX_GROWTH, MAX_RADIUS, radius

_STEPS = 10


def carried(record: Record, fit: Fit, options: Options, skipped: int, stride: int = 1) -> Fit:
    """`stride` is that by which the record of `fit` was thinned."""
    old = fit.predicting.structure
    delays = options.delays or tuple(stride * delay for delay in old.delays)
    structure = old._replace(delays=delays, skipped=skipped)
    predicting = _carried(record, fit.predicting, structure, options, stride)
    if options.plain:
        return fit._replace(simulating=predicting, predicting=predicting)
    simulating = _carried(record, fit.simulating, structure, options, stride)
    evidence = choice.evidence(record, predicting)
    return Fit(
        simulating, predicting, *fit[2:4], evidence, evidence if options.rule is None else fit.score
    )


def evidence_on_all(record: Record, model: Model) -> float:
    """With no sample skipped. The record's inputs may have other offsets than the model's had."""
    structure = model.structure._replace(skipped=0)
    plant = restarted(model.plant, structure.applied(record))
    estimate = refine(objective(record, structure, model.criterion), plant, model.noise)
    return choice.evidence(record, Timed(structure, estimate))


def _carried(
    record: Record, old: Timed, structure: Structure, options: Options, stride: int
) -> Timed:
    seen, plant, noise = structure.applied(record), old.estimate.plant, old.estimate.point.noise
    plant = plant._replace(A=unthinned(plant.A, stride))
    if structure.push and options.stable:
        plant = plant._replace(A=stabilised(plant.A, MAX_RADIUS**2, reflect=False))
    if radius(plant.A) > MAX_GROWTH ** (1 / len(record.y)):
        raise too_unstable()
    how = criterion(seen, options)._replace(
        coloured=old.estimate.criterion.coloured, max_steps=0 if options.plain else _STEPS
    )
    goal = objective(record, structure, how)
    starts = [complete(plant.A, plant.C, seen.drive(), seen.y, 1e-3)]
    if stride == 1 and not options.plain:
        starts.append(restarted(plant, seen))
        if [M.shape for M in plant] == [M.shape for M in starts[0]]:
            starts.append(plant)
    start = min(starts, key=lambda start: goal.cost(goal.at(start, noise), goal.counts))
    if stride > 1 and how.coloured:
        noise = noises(Timed(structure, Estimate(goal, goal.at(start))))
    return Timed(structure, refine(goal, start, noise))
