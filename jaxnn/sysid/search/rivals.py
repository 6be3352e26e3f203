"""Integrating and unstable models, where there is a sign of either and they predict better."""

import numpy as np

from jaxnn.sysid import choice
from jaxnn.sysid.candidates.regression import regression_subspace
from jaxnn.sysid.candidates.subspace import dynamics
from jaxnn.sysid.record.structure import Structure
from jaxnn.sysid.search.carrying import carried
from jaxnn.sysid.search.orders import Fit, Task, fits
from jaxnn.sysid.shared.plant import radius
from jaxnn.sysid.shared.signals import interpolated

# A rival must win by this much evidence, and by this much more for each sample.
_MARGIN, _MARGIN_A_SAMPLE = 5.0, 0.02
# Poles this near to 1, in multiples of 1 / samples, may be an integrator's, and are one.
# A pole further than the latter outside the unit circle is unstable.
_SLOW, _INTEGRATING = 20, 2


def challenged(task: Task, stable: list[Fit], rows: int) -> tuple[list[Fit], float | None]:
    """The fits of the kind that wins, and the size of an unstable pole that `stable` denied."""
    record, options, feedback = task.record, task.options, task.freedom.feedback
    best, samples, found = choice.best(stable), max(record.lengths), stable
    denied = None
    structure = best.predicting.structure._replace(trend=0)
    # More states than the stable model needs would only imitate drift.
    task = task._replace(
        orders=range(task.orders[0], best.order + 1), options=options._replace(stable=False)
    )
    evidence = min(fit.evidence for fit in stable)
    margin = _MARGIN + _MARGIN_A_SAMPLE * best.predicting.estimate.objective.counts.sum()
    strained = (1 - np.abs(_poles(best))).min() * samples < _SLOW

    def rival(other: Structure, margin: float) -> tuple[list[Fit], np.ndarray]:
        """Its fits and its poles, if it wins."""
        try:
            rivals = fits(task, other, lambda share: None)
        except ValueError:  # No estimate can be simulated, or observed.
            return [], np.zeros(0)
        winner = choice.best(rivals)
        return (
            (rivals, _poles(winner)) if winner.evidence < evidence - margin else ([], np.zeros(0))
        )

    def grows(poles: np.ndarray) -> bool:
        return bool(np.any((np.abs(poles) - 1) * samples > _INTEGRATING))

    if np.abs(1 - _poles(best)).min() * samples < _SLOW or (strained and not options.stable):
        # An integrator that is off its resting input looks like a slow lag beside a trend.
        needed = -_MARGIN if best.predicting.structure.trend else margin
        rivals, poles = rival(structure._replace(push=True), needed)
        if options.stable and grows(poles):
            denied = float(np.abs(poles).max())
        elif grows(poles) or np.any(np.abs(1 - poles) * samples < _INTEGRATING):
            found = [carried(record, choice.best(rivals), options, structure.skipped)]
            evidence = found[0].evidence

    if strained or any(feedback) or not options.stable:
        seen = structure.applied(record)
        basis = regression_subspace(seen._replace(y=interpolated(seen.y)), rows).basis
        sizes = [
            radius(dynamics(basis, record.y.shape[1], order, None)[0]) for order in task.orders
        ]
        if grows(np.array(sizes)):
            direct = tuple(
                d and not late for d, late in zip(structure.direct, feedback, strict=True)
            )
            rivals, poles = rival(structure._replace(predictor=True, direct=direct), margin)
            if grows(poles):
                return (found, float(np.abs(poles).max())) if options.stable else (rivals, None)
    return found, denied


def _poles(fit: Fit) -> np.ndarray:
    (A, B, C, _), structure = fit.predicting.estimate.plant, fit.predicting.structure
    inputs = len(structure.delays)
    return np.linalg.eigvals(A + B[:, inputs : inputs + len(C)] @ C if structure.predictor else A)
