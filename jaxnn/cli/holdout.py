"""What `--holdout` leaves to the fit, and how it judges the rest."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxnn.io import Record
from jaxnn.sysid import Identification
from jaxnn.sysid.checks.verdict import on_held_out
from jaxnn.sysid.holdout import Holdout
from jaxnn.sysid.record.experiments import Names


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


def judged(result: Identification, holdout: Holdout) -> Identification:
    """The result with one more warning, which is issued, if its held-out fit is poor."""
    names = Names(result.model.input_names, result.model.output_names)
    fits = holdout.fits_to_scale
    messages = tuple(on_held_out(fits, result.fits, names, "the held-out samples"))
    for message in messages:
        warnings.warn(message, stacklevel=1)
    return replace(result, warnings=result.warnings + messages)
