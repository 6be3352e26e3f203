"""What a run found, and its verdict, for the summary, the JSON and the report alike."""

import functools
from dataclasses import dataclass

from jaxnn.plot.dynamics import Dynamics, dynamics
from jaxnn.sysid import Identification
from jaxnn.sysid.holdout import Holdout
from jaxnn.sysid.result import percent

# Points of fit that a flat end may cost before the summary explains it.
_NOTABLE = 1


@dataclass(frozen=True)
class Findings:
    result: Identification  # Its warnings include that of `holdout`.
    holdout: Holdout | None
    messages: tuple[str, ...]  # every warning that was shown

    @property
    def remarks(self) -> list[str]:
        """The messages that are about the files, not the model."""
        return [message for message in self.messages if message not in self.result.warnings]

    @property
    def verdict(self) -> str:
        result, verdict = self.result, self.result.verdict
        if self.holdout is not None and result.held_out_fits is None and not result.warnings:
            verdict = "No fault was found on the held-out samples, but residuals were not checked."
        if not self.remarks:
            return verdict
        count = f"{len(self.remarks)} remark(s) on reading the record"
        if result.warnings:
            return f"{verdict} See also the {count}."
        return f"Check the {count} first. If it was read rightly: {verdict[0].lower()}{verdict[1:]}"

    @functools.cached_property
    def dynamics(self) -> Dynamics:
        return dynamics(self.result)

    def summary(self) -> str:
        """That of the result, with the held-out fit and the remarks."""
        result, holdout = self.result, self.holdout
        lines = [result.summary().rpartition(f"\nVerdict  {result.verdict}")[0]]
        if holdout is not None:
            names = result.model.output_names or ()
            lines.append(
                f"Held out {percent(holdout.fit)}, {result.fit_kind}, on the {holdout.samples} "
                "samples that follow"
            )
            for name, fit, to_scale in zip(names, holdout.fits, holdout.fits_to_scale, strict=True):
                lines.append(f"{'':9}{percent(fit)} {name!r}")
                if to_scale > fit + _NOTABLE:
                    lines[-1] += f", or {percent(to_scale)} by its spread over the whole record"
        lines.append(f"Verdict  {self.verdict}")
        lines += [f"Warning  {warning}" for warning in result.warnings]
        return "\n".join(lines + [f"Remark   {remark}" for remark in self.remarks])
