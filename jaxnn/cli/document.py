"""What `--json` prints."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxnn.cli.findings import Findings
from jaxnn.io import Record
from jaxnn.io.models import as_document
from jaxnn.plot.dynamics import Band
from jaxnn.sysid.holdout import Holdout
from jaxnn.sysid.result import Identification, set_aside


def as_object(findings: Findings, records: Sequence[Record]) -> dict[str, Any]:
    result, holdout = findings.result, findings.holdout
    gains, later = findings.dynamics.gains, result.held_out_fits
    return {
        "order": result.order,
        "mu": result.mu,
        "rows": result.rows,
        "method": result.method,
        **_fits(result),
        "fit_kind": result.fit_kind,
        "last_quarter_fits": None if later is None else _numbers(later),
        "holdout": None if holdout is None else _fits(holdout) | {"samples": holdout.samples},
        "samples": sum(record.rows_read for record in records),
        "missing": sum(int(np.isnan(r.u).sum() + np.isnan(r.y).sum()) for r in records),
        "outliers": int(set_aside(result).sum()),
        "dt": result.model.dt,
        "time_unit": result.model.time_unit,
        "inputs": records[0].inputs,
        "outputs": records[0].outputs,
        "delays": result.model.delays,
        "delay_intervals": _intervals(findings.dynamics.delays),
        "gains": None if gains is None else _numbers(gains.value),
        "gain_intervals": None if gains is None else _intervals(gains),
        "feedback": bool(result.feedback),
        "at_rest": result.at_rest,
        "verdict": findings.verdict,
        "warnings": findings.messages,
        "model": as_document(result.model),
    }


def _fits(scored: Identification | Holdout) -> dict[str, Any]:
    return {"fit": _numbers(scored.fit), "fits": _numbers(scored.fits)}


def _intervals(band: Band) -> Any:
    return _numbers(np.stack([band.low, band.high], axis=-1))


def _numbers(values: ArrayLike) -> Any:
    """JSON has no NaN or infinity."""
    array = np.asarray(values)
    return np.where(np.isfinite(array), array.astype(object), np.array(None)).tolist()
