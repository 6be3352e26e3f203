"""`identify`: from a record to a model in the user's units."""

import warnings
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from jaxnn._support.threads import one_blas_thread
from jaxnn.sysid.checks import complaints
from jaxnn.sysid.choice import Found, Report
from jaxnn.sysid.model import StateSpace
from jaxnn.sysid.record.experiments import Names, Record
from jaxnn.sysid.record.reading import read
from jaxnn.sysid.record.units import Units
from jaxnn.sysid.result import Identification
from jaxnn.sysid.search import with_inputs, without_inputs
from jaxnn.sysid.shared.options import Options, checked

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
) -> Identification:
    """Fit a linear state-space model to inputs `u` and outputs `y`.

    Args:
        u: Inputs: an array, Series or DataFrame shaped (samples,) or (samples, inputs), or a list
            of them for several experiments. NaN marks a missing sample. None if there are none.
        y: Outputs, in the same form.
        order: The number of states, or the rule for it: "aic", "bic", "validation" or
            "threshold". By default the order of least expected error on new inputs.
        mu: The weight of the Hankel nuclear norm, or several to choose from. 0 skips that step.
        rows: The block rows of the Hankel matrices. By default 20, fewer on a short record, and
            2 ⌈order / outputs⌉ if a given order makes that more.
        dt: The sample time, which is only stored in the model. By default that of a pandas
            index of times.
        time_unit: Its unit, such as "s", for the model, the summary and plots.
        method: "classical", "iv", "ivm", "moesp", "n4sid" or "cva". "auto" tries the first and
            MOESP.
        refine: The error to minimise after the subspace step: "simulation", "prediction" or
            "none". "auto" tries both.
        threshold: For order="threshold": the singular values that count, as a fraction of the
            largest. By default 0.01.
        stable: Whether the model must be stable.
        standardise: Whether to centre and scale each channel. If not, the model has no offsets
            and `mu` is in the units of `y`.
        robust: Whether to use Huber's loss, and set aside outputs that are far from the model.
        bounds: (lower, upper) on the cleaned outputs. Each is None, a number, one for each output,
            or shaped like `y`.
        input_names: For the model and for messages. By default a DataFrame's columns.
        output_names: The same for the outputs.
        progress: Called as `progress(done, total)` as the work advances.

    Raises:
        ValueError: An argument is unusable; the message names it and the remedy.
        RuntimeError: The nuclear-norm problem converged for no value of μ.
    """
    flags = {"stable": stable, "standardise": standardise, "robust": robust}
    options = checked(order, threshold, mu, method, refine, **flags)
    given, names, dt, time_unit, remarks = read(
        u, y, input_names, output_names, bounds, dt, time_unit
    )
    if u is None:
        _check_without_inputs(options, given)
    report = _reporter(progress)

    units = Units(given, options.mus, standardise)
    search = without_inputs.search if u is None else with_inputs.search
    # The matrices are small, and BLAS threads would spend longer waiting than working.
    with one_blas_thread():
        found = search(units.record, rows, options._replace(mus=units.mus), report)

    messages = (*remarks, *complaints(units, names, found))
    for message in messages:
        warnings.warn(message, stacklevel=2)
    if report is not None:
        report(1)
    model = _model(found, units, names, dt, time_unit)
    return _result(model, found, units, given, options.method, messages)


def _reporter(progress: Callable[[int, int], None] | None) -> Report:
    if progress is None:
        return None
    if not callable(progress):
        raise ValueError(f"progress is {progress!r}. Pass a function of (done, total), or None.")
    return lambda share: progress(int(share * _PROGRESS_TOTAL), _PROGRESS_TOTAL)


def _check_without_inputs(options: Options, record: Record) -> None:
    for name, asked in (
        ("method", options.method != "auto"),
        ("Refining the simulation error", options.refine == "simulation"),
        ("robust", options.robust),
        ("Bounding the outputs", record.bounds is not None),
    ):
        if asked:
            raise ValueError(f"{name} needs a record with inputs, and this has none. Leave it out.")


def _model(
    found: Found, units: Units, names: Names, dt: float | None, time_unit: str | None
) -> StateSpace:
    inputs, outputs = units.inputs, units.outputs
    (A, B, C, D), count = found.best.plant, len(inputs.scale)
    per_input = 1 / np.where(inputs.scale > 0, inputs.scale, np.inf)
    per_output = outputs.scale[:, None]
    return StateSpace(
        A,
        B[:, :count] * per_input,
        per_output * C,
        per_output * D[:, :count] * per_input,
        x0=B[:, count],
        u_offset=inputs.offset,
        y_offset=outputs.restored(D[:, count:].sum(axis=1)),
        K=found.innovations.K / np.where(outputs.scale > 0, outputs.scale, np.inf),
        noise_covariance=per_output * found.innovations.covariance * per_output.T,
        dt=dt,
        time_unit=time_unit,
        input_names=names.inputs,
        output_names=names.outputs,
    )


def _result(
    model: StateSpace,
    found: Found,
    units: Units,
    given: Record,
    method: str,
    messages: tuple[str, ...],
) -> Identification:
    mus = sorted(found.best.mu_errors)
    return Identification(
        model=model,
        mu=units.given_mu(found.best.mu),
        rows=found.rows,
        method=method,
        u=given.u,
        y=given.y,
        lengths=given.lengths,
        cleaned_u=np.where(np.isnan(given.u), units.inputs.restored(found.cleaned.u), given.u),
        cleaned_y=units.outputs.restored(found.cleaned.y),
        response=units.outputs.restored(found.response),
        outliers=found.outliers,
        singular_values_before=units.norm * found.values_before,
        singular_values_after=units.norm * found.values_after,
        mus=np.array([units.given_mu(mu) for mu in mus]),
        mu_errors=np.array([found.best.mu_errors[mu] for mu in mus]),
        warnings=messages,
    )
