"""`identify`: from a record to a model in the user's units."""

import dataclasses
import functools
import warnings
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from jaxnn._support.threads import one_blas_thread
from jaxnn.sysid import trust
from jaxnn.sysid.assembly import Assembled, assembled
from jaxnn.sysid.checks import channels, verdict
from jaxnn.sysid.checks.residuals import held_out_errors
from jaxnn.sysid.record.experiments import Names, Record
from jaxnn.sysid.record.reading import read
from jaxnn.sysid.record.units import Units
from jaxnn.sysid.result import Identification
from jaxnn.sysid.search import with_inputs, without_inputs
from jaxnn.sysid.search.found import Found, Report, within
from jaxnn.sysid.shared.options import Options, as_delays, checked
from jaxnn.sysid.survey.spikes import suspects
from jaxnn.sysid.uncertainty import Uncertainty

_PROGRESS_TOTAL = 100


def identify(
    u: ArrayLike | Sequence[ArrayLike] | None,
    y: ArrayLike | Sequence[ArrayLike],
    *,
    order: int | str | None = None,
    mu: ArrayLike | None = None,
    rows: int | None = None,
    dt: float | None = None,
    time_unit: str | None = None,
    method: str = "auto",
    refine: str = "auto",
    threshold: float | None = None,
    stable: bool = True,
    standardise: bool = True,
    robust: bool = False,
    bounds: tuple[ArrayLike | None, ArrayLike | None] | None = None,
    input_names: Sequence[str] | None = None,
    output_names: Sequence[str] | None = None,
    progress: Callable[[int, int], None] | None = None,
    delay: int | Sequence[int] | None = None,
    spikes: bool = True,
) -> Identification:
    """Fit a linear state-space model to inputs `u` and outputs `y`.

    Args:
        u: Inputs: an array, Series or DataFrame shaped (samples,) or (samples, inputs), or a list
            of them for several experiments. NaN marks a missing sample. None if there are none.
        y: Outputs, in the same form.
        order: The number of states, or the rule for it: "aic", "bic", "validation" or
            "threshold". None chooses it from the data. Delays do not count.
        mu: The weight of the Hankel nuclear norm in `problems.system_id`, or several to choose
            from. 0 skips that step. None chooses it, and skips it where few outputs are missing.
        rows: The block rows of the Hankel matrices. None is 20, fewer on a short record, and
            2 ⌈order / outputs⌉ if a given order makes that more.
        dt: The sample time, which is only stored in the model. None takes that of a pandas index
            of times, if there is one.
        time_unit: Its unit, such as "s", for the model, the summary and plots.
        method: "classical", "iv", "ivm", "moesp", "n4sid" or "cva". "auto" tries several.
        refine: The error to minimise after the subspace step: "simulation", "prediction" or
            "none". "auto" averages fits between the two.
        threshold: For order="threshold": the singular values that count, as a fraction of the
            largest. None is 0.01.
        stable: Whether the model must be stable.
        standardise: Whether to centre and scale each channel. If not, the model has no offsets
            and `mu` is in the units of `y`.
        robust: Whether to use Huber's loss, and set aside outputs that are far from the model.
        bounds: (lower, upper) on the cleaned outputs. Each is None, a number, one for each output,
            or shaped like `y`.
        input_names: For the model and for messages. None takes a DataFrame's columns.
        output_names: The same for the outputs.
        progress: Called as `progress(done, total)` as the work advances.
        delay: The dead time in samples: one number, or one for each input. None estimates it.
        spikes: Whether to set aside faulty readings: isolated wild outputs, those that are held,
            interpolated or clipped, frozen rows, and wild inputs that the outputs deny.

    Returns:
        The model, with its fit, intervals and warnings. Those are also issued as Python warnings.

    Raises:
        ValueError: An argument is unusable; the message names it and the remedy.
        RuntimeError: The nuclear-norm problem converged for no value of μ.
    """
    flags = {"stable": stable, "standardise": standardise, "robust": robust, "spikes": spikes}
    options = checked(order, threshold, mu, method, refine, **flags)
    given, names, dt, time_unit, remarks = read(
        u, y, input_names, output_names, bounds, dt, time_unit
    )
    if delay is not None:
        options = options._replace(delays=_delays(delay, given))
    if u is None:
        _check_without_inputs(options, given)
    report = _reporter(progress)

    # The matrices are small, and BLAS threads would spend longer waiting than working.
    with one_blas_thread():
        is_critical = u is not None and not options.plain
        reading = trust.Reading(given)
        if is_critical and spikes:
            reading = trust.screened(given, names, options)
        search = functools.partial(_searched, rows=rows, options=options, standardise=standardise)
        searched = search(reading.record, report=within(report, 0, 0.9))
        if is_critical:
            silently = functools.partial(search, report=lambda share: None)
            reading, searched = trust.best_reading(reading, searched, silently, names, options)
        (units, found), remarks = searched, remarks + reading.remarks
        options = options._replace(mus=units.mus)
        report(0.9)
        labels = {"input_names": names.inputs, "output_names": names.outputs}
        labels |= {"dt": dt, "time_unit": time_unit}  # type: ignore[dict-item]
        result = _result(
            assembled(found.record, found.model, units, labels), found, units, given, options
        )
        result = dataclasses.replace(result, _habits=reading.habits)
        result = _judged(result, found, units, names, options, remarks)
    for message in result.warnings:
        warnings.warn(message, stacklevel=2)
    report(1)
    return result


def _searched(
    record: Record, rows: int | None, options: Options, standardise: bool, report: Report
) -> trust.Searched:
    has_inputs, wild = bool(record.u.size), np.zeros(record.y.shape, bool)
    if has_inputs and options.spikes and not (options.plain or options.robust):
        wild = suspects(record)
    units = Units(record, options.mus, standardise, wild)
    options = options._replace(mus=units.mus)
    if has_inputs:
        return units, with_inputs.search(units.record, wild, rows, options, report)
    return units, without_inputs.search(units.record, rows, options, report)


def _delays(delay: int | Sequence[int], record: Record) -> tuple[int, ...]:
    delays = as_delays(delay, "delay", record.u.shape[1])
    if max(delays, default=0) > max(record.lengths) // 2:
        raise ValueError(
            f"delay is {delay!r}, over half of the {max(record.lengths)} samples of the longest "
            "experiment. Give it in samples, or pass a longer record."
        )
    return delays


def _reporter(progress: Callable[[int, int], None] | None) -> Report:
    if progress is None:
        return lambda share: None
    if not callable(progress):
        raise ValueError(f"progress is {progress!r}. Pass a function of (done, total), or None.")
    return lambda share: progress(int(share * _PROGRESS_TOTAL), _PROGRESS_TOTAL)


def _check_without_inputs(options: Options, record: Record) -> None:
    for name, asked in (
        ("method", options.method != "auto"),
        ("Refining the simulation error", options.refine == "simulation"),
        ("robust", options.robust),
        ("delay", options.delays is not None),
        ("Bounding the outputs", record.bounds is not None),
    ):
        if asked:
            raise ValueError(f"{name} needs a record with inputs, and this has none. Leave it out.")


def _result(
    whole: Assembled, found: Found, units: Units, given: Record, options: Options
) -> Identification:
    record, mus, free_delays = found.record, sorted(found.mu_errors), options.delays is None
    filled = np.isnan(units.record.u)
    return Identification(
        model=whole.model,
        mu=units.given_mu(found.mu),
        rows=found.rows,
        method=options.method,
        u=given.u,
        y=given.y,
        lengths=given.lengths,
        cleaned_u=np.where(filled | np.isnan(given.u), units.inputs.restored(record.u), given.u),
        cleaned_y=units.outputs.restored(found.cleaned),
        response=whole.response,
        outliers=np.isnan(record.y) & ~np.isnan(given.y),
        singular_values_before=units.norm * found.values_before,
        singular_values_after=units.norm * found.values_after,
        mus=np.array([units.given_mu(mu) for mu in mus]),
        mu_errors=np.array([found.mu_errors[mu] for mu in mus]),
        warnings=(),
        initial_states=whole.initial_states,
        baselines=whole.baselines,
        feedback=any(found.feedback),
        input_outliers=filled & ~np.isnan(given.u),
        at_rest=found.model.structure.starts_at_rest(record),
        _predicted=found.model.structure.predictor,
        _uncertainty=Uncertainty(
            record,
            units,
            whole.model,
            found.model,
            found.witnesses,
            free_delays and not options.plain,
        ),
    )


def _judged(
    result: Identification,
    found: Found,
    units: Units,
    names: Names,
    options: Options,
    remarks: Sequence[str],
) -> Identification:
    """With its warnings. A textbook method, or a record without inputs, gets the basic ones."""
    messages = [
        *remarks,
        *channels.complaints(units.record, names, options.delays is None and not options.plain),
        *verdict.on_solves(units, found),
    ]
    no_fit = list(verdict.on_fit(result.fit))
    messages += no_fit
    if options.plain or not result.u.size:
        return dataclasses.replace(result, warnings=tuple(messages))
    assert result._uncertainty is not None
    later, before = (100 * (1 - error) for error in held_out_errors(found.record, found.model))
    held_out = verdict.on_held_out(later, before, names, "the last quarter, when that is held out")
    faults = list(held_out)
    if not (faults or no_fit):
        faults += verdict.on_unexplained(result.fits, names)
    faults += verdict.on_model(found, result._uncertainty, names)
    if faults:  # A slow start looks like a dead time, so this only explains a fault that has shown.
        faults += verdict.on_delays(found, names)
    return dataclasses.replace(result, warnings=(*messages, *faults), held_out_fits=later)
