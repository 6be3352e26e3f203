"""What `--holdout` leaves to the fit, and what it adds to the summary."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxnn.io import Record
from jaxnn.sysid import Identification
from jaxnn.sysid.holdout import Holdout
from jaxnn.sysid.result import percent


def fitted_parts(records: Sequence[Record], share: float) -> list[Record]:
    """Each record without its last `share`."""
    ends = [max(round((1 - share) * len(record.y)), 1) for record in records]
    held = np.vstack([record.y[end:] for record, end in zip(records, ends, strict=True)])
    for name, count in zip(records[0].outputs, np.sum(~np.isnan(held), axis=0), strict=True):
        if count < 2:
            raise ValueError(
                f"--holdout {share:g} leaves {count} measured sample(s) of {name!r} to score. "
                "Give a larger share."
            )
    return [
        replace(r, u=r.u[:end], y=r.y[:end], stamps={k: v[:end] for k, v in r.stamps.items()})
        for r, end in zip(records, ends, strict=True)
    ]


def summary(result: Identification, holdout: Holdout | None) -> str:
    """The summary of the result, with the held-out fit before its warnings."""
    lines = result.summary().split("\n")
    if holdout is not None:
        names = result.model.output_names or ()
        added = [
            f"Held out {percent(holdout.fit)}, {result.fit_kind}, on the {holdout.samples} samples "
            "that follow"
        ]
        added += [f"{'':9}{percent(f)} {n!r}" for f, n in zip(holdout.fits, names, strict=True)]
        end = len(lines) - len(result.warnings)
        lines[end:end] = added
    return "\n".join(lines)
