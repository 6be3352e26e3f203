"""The search for a model of a record that has inputs."""

from collections.abc import Callable

import numpy as np

from jaxnn.sysid.candidates.cleaning import clean, complete_inputs, method_weighting, unit_mu
from jaxnn.sysid.candidates.starts import Start, Subspaces, complete, fitted, starts, too_unstable
from jaxnn.sysid.candidates.subspace import weighting
from jaxnn.sysid.choice import LEAST_COST_OF_A_STATE, Candidate, Found, Report, choose, scored
from jaxnn.sysid.record.experiments import Record
from jaxnn.sysid.record.sizes import Sizes, require_memory, sizes, stretch_length, validation_split
from jaxnn.sysid.refinement.descent import CRITERIA, refine_on
from jaxnn.sysid.refinement.innovations import kalman_gain
from jaxnn.sysid.shared.options import Options
from jaxnn.sysid.shared.plant import Drive, Plant
from jaxnn.sysid.shared.signals import NOISE_FLOOR, interpolated, mean_square

# Noise levels, relative to the signal, for the solves that come before μ is chosen.
_INPUT_LEVEL = 0.1
_OUTLIER_LEVEL = 0.2
# An outlier is this many standard deviations from the model, as the median error measures them.
_OUTLIER_DISTANCE = 4.5
_MEDIAN_TO_DEVIATION = 1.4826


def search(record: Record, rows: int | None, options: Options, report: Report) -> Found:
    length = stretch_length(record)
    part = record.liveliest(length)
    size = sizes(record.cut(part), rows, options.order, options.method)
    require_memory(record, size.rows, options.mus, columns=len(record.y[part]) - size.rows + 1)
    unit = unit_mu(record.cut(part), size.rows)

    def by_stretch(solve: Callable[[Record], np.ndarray], like: np.ndarray) -> np.ndarray:
        whole = np.empty_like(like)
        for stretch in record.stretches(length):
            whole[stretch] = solve(record.cut(stretch))
        return whole

    def cleaned_at(mu: float, how: Options) -> np.ndarray:
        return by_stretch(lambda piece: clean(piece, np.array([mu]), size, how)[mu], record.y)

    mu = _INPUT_LEVEL * unit if options.mus is None else float(np.median(options.mus))
    inputs = by_stretch(lambda piece: complete_inputs(piece, mu, size.rows), record.u)
    record = record._replace(u=inputs)

    outliers = np.zeros(record.y.shape, bool)
    if options.robust:
        smoothed = cleaned_at(_OUTLIER_LEVEL * unit, options._replace(method="classical"))
        outliers = _outliers(record, smoothed, part)
        record = record._replace(y=np.where(outliers, np.nan, record.y))

    excerpt = record.cut(part)
    if options.rule == "validation":
        order = _validated_order(excerpt, rows, size.orders[-1], options)
        size, options = size._replace(orders=range(order, order + 1)), options._replace(rule=None)
    best, outputs, subspaces = _stages(excerpt, size, options, report)
    if len(outputs) < len(record.y):
        best, outputs = _extended(best, record, options), cleaned_at(best.mu, options)
    response = best.plant.simulate(record.drive())
    weights = method_weighting(excerpt, size, options.method, solving=best.mu > 0)
    return Found(
        best=best,
        innovations=kalman_gain(best.plant.A, best.plant.C, (record.y - response)[part]),
        rows=size.rows,
        cleaned=record._replace(y=outputs),
        response=response,
        outliers=outliers,
        values_before=weights.subspace(interpolated(excerpt.y)).values,
        values_after=subspaces[best.mu][0].values,
    )


def _stages(
    record: Record,
    size: Sizes,
    options: Options,
    report: Report = None,
    held_out: Callable[[Plant], float] | None = None,
) -> tuple[Candidate, np.ndarray, Subspaces]:
    """Candidates, refinement and choice: the best model, its cleaned outputs and all subspaces."""
    rows, past, orders = size
    mus = unit_mu(record, rows) * np.geomspace(0.01, 1, 5) if options.mus is None else options.mus

    def advance(done: int) -> None:
        if report is not None:
            report(done / (len(mus) + len(orders) + 1))

    cleaned = clean(record, mus, size, options, advance if report else None)
    subspaces = {}
    for mu, x in cleaned.items():
        subspaces[mu] = [method_weighting(record, size, options.method, mu > 0).subspace(x)]
        if options.method == "auto" and past:
            subspaces[mu].append(weighting(record._replace(y=x), "moesp", rows, past).subspace(x))

    def refined(start: Start) -> list[Candidate]:
        estimates = [refine_on(record, start[0], how, options) for how in CRITERIA[options.refine]]
        advance(len(mus) + orders.index(start[0].order) + 1)
        return [scored(start, estimate, record, options, held_out) for estimate in estimates]

    rounds = map(refined, starts(record, subspaces, orders, options))
    best = choose(rounds, options, plain=options.refine == "none")
    return best, cleaned[best.mu], subspaces


def _validated_order(record: Record, rows: int | None, highest: int, options: Options) -> int:
    head = slice(validation_split(record))
    try:
        smaller = sizes(record.cut(head), rows, None, options.method)
    except ValueError as error:
        raise ValueError(
            f"The order 'validation' fits three quarters of the record. {error}"
        ) from None
    smaller = smaller._replace(orders=range(1, min(smaller.orders[-1], highest) + 1))

    def held_out(plant: Plant) -> float:
        response = _response(plant, record)
        error = np.sqrt(mean_square((record.y - response)[head.stop :]) + NOISE_FLOOR).mean()
        return np.log(error) + LEAST_COST_OF_A_STATE * plant.order

    return _stages(record.cut(head), smaller, options, None, held_out)[0].plant.order


def _response(plant: Plant, record: Record) -> np.ndarray:
    """The simulation of a plant whose initial states cover only the record's first experiments."""
    drive, known = record.drive(), plant.B.shape[1]
    response = plant.simulate(drive._replace(state=drive.state[:, :known]))
    if known < drive.state.shape[1]:
        jumps = Drive(drive.state[:, known:], drive.direct[:, :0])
        response += complete(plant.A, plant.C, jumps, record.y - response, 1e-3).simulate(jumps)
    return response


def _extended(best: Candidate, record: Record, options: Options) -> Candidate:
    """The model of an excerpt, fitted to the whole record."""
    start = fitted(best.plant.A, best.plant.C, record, options)
    if start is None:
        raise too_unstable()
    criterion = best.criterion._replace(max_steps=min(best.criterion.max_steps, 10))
    return best._replace(plant=refine_on(record, start, criterion, options).plant)


def _outliers(record: Record, smoothed: np.ndarray, part: slice) -> np.ndarray:
    """The samples far from a model that is fitted to `smoothed`, then to the samples near that."""
    options = Options(mus=np.zeros(1), refine="simulation")
    target = np.where(np.isnan(record.y), np.nan, smoothed)
    for _ in range(2):
        whole = record._replace(y=target, bounds=None)
        best = _stages(whole.cut(part), sizes(whole.cut(part), None, None, "auto"), options)[0]
        best = best if len(target[part]) == len(target) else _extended(best, whole, options)
        error = record.y - best.plant.simulate(record.drive())
        distance = np.abs(error - np.nanmedian(error, axis=0))
        deviation = _MEDIAN_TO_DEVIATION * np.nanmedian(distance, axis=0) + np.sqrt(NOISE_FLOOR)
        far = distance > _OUTLIER_DISTANCE * deviation
        target = np.where(far, np.nan, record.y)
    return far
