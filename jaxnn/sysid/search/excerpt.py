"""The search on a record that is short enough to be searched whole."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxnn.sysid import choice
from jaxnn.sysid.candidates.cleaning import clean, method_weighting, unit_mu
from jaxnn.sysid.candidates.regression import regression_subspace
from jaxnn.sysid.candidates.starts import restarted
from jaxnn.sysid.candidates.subspace import Subspace, weighting
from jaxnn.sysid.record.experiments import Record
from jaxnn.sysid.record.sizes import Sizes, sizes, validation_split
from jaxnn.sysid.record.structure import Structure
from jaxnn.sysid.refinement.timing import Freedom, Timed
from jaxnn.sysid.search.dead_times import with_longer_delays
from jaxnn.sysid.search.found import Report, within
from jaxnn.sysid.search.orders import Fit, Task, fits
from jaxnn.sysid.search.rivals import challenged
from jaxnn.sysid.shared.options import Options
from jaxnn.sysid.shared.signals import NOISE_FLOOR, mean_square
from jaxnn.sysid.survey.delays import first_guess

# With fewer outputs missing, straight lines across the gaps start the fit as well as a solve.
_MANY_GAPS = 0.4


class Searched(NamedTuple):
    fits: list[Fit]
    size: Sizes
    # The outputs at each μ, as the structure of the subspaces saw them.
    cleaned: dict[float, np.ndarray]
    structure: Structure
    denied_pole: float | None = None


def needs_solves(record: Record, options: Options) -> bool:
    """Whether the nuclear-norm step is asked for, or is likely to help."""
    if options.mus is not None:
        return bool(options.mus.any())
    asked = options.plain or options.robust or options.method != "auto" or record.bounds is not None
    return bool(asked or np.isnan(record.y).mean() > _MANY_GAPS)


def search(
    record: Record,
    rows: int | None,
    options: Options,
    feedback: tuple[bool, ...],
    report: Report,
    held_out: Callable[[Timed], float] | None = None,
) -> Searched:
    if options.rule == "validation" and held_out is None:
        order = _validated_order(record, rows, options, feedback, within(report, 0, 0.7))
        options, report = options._replace(order=order, rule=None), within(report, 0.7, 1)
    structure = _first_structure(record, rows, options, feedback)
    # At rest, the inputs from before the record are known.
    structure = structure._replace(skipped=0) if record.at_rest else structure
    seen = structure.applied(record)
    size = sizes(seen, rows, options.order, options.method)
    mus = options.mus
    if mus is None:
        levels = np.geomspace(0.01, 1, 5) if needs_solves(record, options) else np.zeros(1)
        mus = unit_mu(seen, size.rows) * levels
    cleaned = clean(seen, mus, size, options)
    subspaces = {mu: _subspaces(seen, x, size, options, mu) for mu, x in cleaned.items()}
    freedom = Freedom(options.delays is None, feedback)
    task = Task(record, subspaces, size.orders, options, freedom, held_out)
    found, denied_pole = fits(task, structure, within(report, 0.1, 0.9)), None
    if not options.plain:
        found, denied_pole = challenged(task, with_longer_delays(task, found), size.rows)
    return Searched(found, size, cleaned, structure, denied_pole)


def _first_structure(
    record: Record, rows: int | None, options: Options, feedback: tuple[bool, ...]
) -> Structure:
    plain = Structure.plain(record.u.shape[1])
    if options.delays is not None:
        direct = tuple(not answers for answers in feedback)
        return Structure(options.delays, direct, max(options.delays))
    if options.plain:
        return plain
    guess = first_guess(record, feedback)
    try:
        sizes(guess.applied(record), rows, options.order, options.method)
    except ValueError:  # What was asked for needs every sample.
        return guess._replace(skipped=0)
    return guess


def _subspaces(
    record: Record, x: np.ndarray, size: Sizes, options: Options, mu: float
) -> list[Subspace]:
    found = [method_weighting(record, size, options.method, mu > 0).subspace(x)]
    if options.method != "auto":
        return found
    cleaned = record._replace(y=x)
    if size.past:
        found.append(weighting(cleaned, "moesp", size.rows, size.past).subspace(x))
    if not options.plain:
        found.append(regression_subspace(cleaned, size.rows))
        if record.pace > 1:
            thin = cleaned.thinned(record.pace)
            rows = min(size.rows, max(thin.lengths) // (3 * (record.u.shape[1] + 1)))
            if rows > 1:
                slow = weighting(thin, "classical", rows, 0).subspace(thin.y)
                found.append(slow._replace(stride=record.pace))
    return found


def _validated_order(
    record: Record, rows: int | None, options: Options, feedback: tuple[bool, ...], report: Report
) -> int:
    split = validation_split(record)
    head, scored = record.cut(slice(split)), np.arange(len(record.y)) >= split
    try:
        sizes(head, rows, None, options.method)
    except ValueError as error:
        raise ValueError(
            f"The order 'validation' fits three quarters of the record. {error}"
        ) from None
    # An experiment that starts in the last quarter has no other samples for its initial state.
    hidden = scored & (record.starts[record.experiment] < split)

    def held_out(timed: Timed) -> float:
        seen, kept = timed.structure.applied(record), timed.structure.kept(record)
        known = seen._replace(y=np.where(hidden[kept, None], np.nan, seen.y))
        error = seen.y - restarted(timed.estimate.plant, known).simulate(seen.drive())
        size = np.sqrt(mean_square(error[scored[kept]]) + NOISE_FLOOR).mean()
        return np.log(size) + choice.LEAST_COST_OF_A_STATE * timed.estimate.plant.order

    return choice.best(search(head, rows, options, feedback, report, held_out).fits).order
