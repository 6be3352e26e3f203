"""The steps from a standardised record of inputs and outputs to a model."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxnn.sysid import selection, sweep
from jaxnn.sysid.innovations import Innovations, kalman_gain
from jaxnn.sysid.noise import NOISE_FLOOR
from jaxnn.sysid.options import Options
from jaxnn.sysid.plant import Drive, Plant
from jaxnn.sysid.record import Record
from jaxnn.sysid.refine import complete, refine
from jaxnn.sysid.signals import interpolated, mean_square
from jaxnn.sysid.sizes import require_memory, sizes, stretch_length
from jaxnn.sysid.subspace import Subspace, weighting

# Noise levels, relative to the signal, for the solves that come before μ is chosen.
_INPUT_LEVEL = 0.1
_OUTLIER_LEVEL = 0.2
# An outlier is this many standard deviations from the model, as the median error measures them.
_OUTLIER_DISTANCE = 4.5
_MEDIAN_TO_DEVIATION = 1.4826

# Told the share of the work that is done.
Report = Callable[[float], None] | None


class Found(NamedTuple):
    """A model and the evidence for it, in standardised units."""

    plant: Plant
    innovations: Innovations
    rows: int
    mu: float
    mu_errors: dict[float, float]
    cleaned: Record
    response: np.ndarray
    outliers: np.ndarray
    values_before: np.ndarray
    values_after: np.ndarray


def search(
    record: Record, rows: int | None, bounds: np.ndarray | None, options: Options, report: Report
) -> Found:
    size = stretch_length(record)
    part = record.liveliest(size)
    cleaning = sweep.Cleaning(
        sizes(record.cut(part), rows, options.order, options.method),
        options.method,
        options.robust,
        bounds,
        sweep.TIGHT if options.refine == "none" else sweep.ROUGH,
    )
    columns = len(record.y[part]) - cleaning.sizes.rows + 1
    require_memory(record, cleaning.sizes.rows, options.mus, columns)
    unit = sweep.unit_mu(record.cut(part), cleaning.sizes.rows)

    def by_stretch(solve: Callable[..., np.ndarray], like: np.ndarray) -> np.ndarray:
        whole = np.empty_like(like)
        for stretch in record.stretches(size):
            whole[stretch] = solve(record.cut(stretch), cleaning.cut(stretch))
        return whole

    def cleaned_at(mu: float, **changes: Any) -> np.ndarray:
        solve = lambda piece, how: sweep.clean(piece, np.array([mu]), how._replace(**changes))[mu]
        return by_stretch(solve, record.y)

    mu = _INPUT_LEVEL * unit if options.mus is None else float(np.median(options.mus))
    inputs = by_stretch(lambda piece, how: sweep.complete_inputs(piece, mu, how), record.u)
    record = record._replace(u=inputs)

    outliers = np.zeros(record.y.shape, bool)
    if options.robust:
        outliers = _outliers(record, cleaned_at(_OUTLIER_LEVEL * unit, method="classical"), part)
        record = record._replace(y=np.where(outliers, np.nan, record.y))

    excerpt = record.cut(part)
    if options.rule == "validation":
        order = _validated_order(excerpt, rows, cleaning.cut(part), options)
        cleaning = cleaning._replace(sizes=cleaning.sizes._replace(orders=range(order, order + 1)))
        options = options._replace(rule=None)
    best, cleaned, subspaces = _sweep_and_choose(excerpt, cleaning.cut(part), options, report)

    plant, outputs = best.plant, cleaned[best.mu]
    if len(outputs) < len(record.y):
        plant, outputs = _extended(best, record, options), cleaned_at(best.mu)
    response = plant.simulate(record.drive())
    measured = cleaning.weighting(excerpt, solving=best.mu > 0).subspace(interpolated(excerpt.y))
    return Found(
        plant=plant,
        innovations=kalman_gain(plant.A, plant.C, (record.y - response)[part]),
        rows=cleaning.sizes.rows,
        mu=best.mu,
        mu_errors=best.mu_errors,
        cleaned=record._replace(y=outputs),
        response=response,
        outliers=outliers,
        values_before=measured.values,
        values_after=subspaces[best.mu][0].values,
    )


def validation_split(record: Record) -> int:
    """The samples before this one are fitted, and the rest are scored."""
    times = np.flatnonzero(~np.isnan(record.y).all(axis=1))
    return int(times[3 * len(times) // 4])


def _sweep_and_choose(
    record: Record,
    cleaning: sweep.Cleaning,
    options: Options,
    report: Report = None,
    held_out: Callable[[Plant], float] | None = None,
) -> tuple[selection.Candidate, dict[float, np.ndarray], dict[float, list[Subspace]]]:
    rows, past, orders = cleaning.sizes
    mus = sweep.default_mus(record, rows) if options.mus is None else options.mus

    def advance(done: int) -> None:
        if report is not None:
            report(done / (len(mus) + len(orders) + 1))

    cleaned = sweep.clean(record, mus, cleaning, advance if report else None)
    subspaces = {}
    for mu, x in cleaned.items():
        subspaces[mu] = [cleaning.weighting(record, solving=mu > 0).subspace(x)]
        if options.method == "auto" and past:
            subspaces[mu].append(weighting(record._replace(y=x), "moesp", rows, past).subspace(x))
    tried = lambda done: advance(len(mus) + done)
    return selection.choose(record, subspaces, orders, options, tried, held_out), cleaned, subspaces


def _validated_order(
    record: Record, rows: int | None, cleaning: sweep.Cleaning, options: Options
) -> int:
    head = slice(validation_split(record))
    try:
        smaller = sizes(record.cut(head), rows, None, options.method)
    except ValueError as error:
        raise ValueError(
            f"The order 'validation' fits three quarters of the record. {error}"
        ) from None
    top = min(smaller.orders[-1], cleaning.sizes.orders[-1])
    cleaning = cleaning.cut(head)._replace(sizes=smaller._replace(orders=range(1, top + 1)))

    def held_out(plant: Plant) -> float:
        response = _response(plant, record)
        error = np.sqrt(mean_square((record.y - response)[head.stop :]) + NOISE_FLOOR).mean()
        return np.log(error) + selection.LEAST_COST_OF_A_STATE * plant.order

    return _sweep_and_choose(record.cut(head), cleaning, options, None, held_out)[0].plant.order


def _response(plant: Plant, record: Record) -> np.ndarray:
    """The simulation of a plant whose initial states cover only the record's first experiments."""
    drive, known = record.drive(), plant.B.shape[1]
    response = plant.simulate(drive._replace(state=drive.state[:, :known]))
    if known < drive.state.shape[1]:
        jumps = Drive(drive.state[:, known:], drive.direct[:, :0])
        response += complete(plant.A, plant.C, jumps, record.y - response, 1e-3).simulate(jumps)
    return response


def _extended(best: selection.Candidate, record: Record, options: Options) -> Plant:
    """The model of an excerpt, fitted to the whole record."""
    start = selection.fitted(best.plant.A, best.plant.C, record, options)
    if start is None:
        raise selection.too_unstable()
    criterion = best.criterion._replace(max_steps=min(best.criterion.max_steps, 10))
    limit = selection.pole_limit(start, record, options)
    return refine(start, record.drive(), record.y, criterion, limit).plant


def _outliers(record: Record, smoothed: np.ndarray, part: slice) -> np.ndarray:
    """The samples far from a model that is fitted to `smoothed`, then to the samples near that."""
    options = Options(mus=np.zeros(1), refine="simulation")
    target = np.where(np.isnan(record.y), np.nan, smoothed)
    for _ in range(2):
        whole = record._replace(y=target)
        cleaning = sweep.Cleaning(sizes(whole.cut(part), None, None, "auto"))
        best = _sweep_and_choose(whole.cut(part), cleaning, options)[0]
        plant = best.plant if len(target[part]) == len(target) else _extended(best, whole, options)
        error = record.y - plant.simulate(record.drive())
        distance = np.abs(error - np.nanmedian(error, axis=0))
        deviation = _MEDIAN_TO_DEVIATION * np.nanmedian(distance, axis=0) + np.sqrt(NOISE_FLOOR)
        far = distance > _OUTLIER_DISTANCE * deviation
        target = np.where(far, np.nan, record.y)
    return far
