"""What a fit does where the groups do not overlap: it notes, allows for, warns of or refuses it.

Every finding, and every remedy that is named, comes from the scores that are already fitted.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._adjustment.allocation import Allocation
from ..._adjustment.counterparts import (
    DOUBTFUL_SHARE,
    FAILED_SHARE,
    POOR,
    Coverage,
    Gap,
    unseen_factors,
    unseen_share,
)
from ..._base.errors import DataError, OverlapWarning
from ..._base.record import OWN, decide, explain, note, warn
from ..._base.types import BoolArray, FloatArray
from ..._data.formula import Variable
from .options import Model

_GROUPS = ("treated", "control")
#: The trimming that is advised, where it leaves each group this many rows.
_TRIM, _FEWEST_KEPT = 0.1, 30


@dataclass(frozen=True, eq=False)
class Support:
    """How the groups cover the model's population."""

    allocation: Allocation
    model: Model
    outcome: FloatArray
    covariates: list[Variable]

    @functools.cached_property
    def coverages(self) -> list[Coverage]:
        return [*self.allocation.coverages(self.model.population, self.outcome).values()]

    @functools.cached_property
    def gaps(self) -> list[Gap]:
        """The largest first."""
        gaps = (each.gap(self.covariates) for each in self.coverages)
        return sorted(filter(None, gaps), key=lambda gap: -gap.share)

    def refuse(self, certain_only: bool = False) -> None:
        """A gap that is certain shows before any search, since no further term can close it."""
        for gap in self.gaps:
            if gap.share > FAILED_SHARE and (gap.is_certain or not certain_only):
                raise DataError(f"The groups do not overlap. {gap.finding} {self._advice}")

    def check(self) -> bool:
        """Whether the overlap is good enough to pass without a warning."""
        self.refuse()
        findings = [gap.finding for gap in self.gaps if gap.share > DOUBTFUL_SHARE]
        for gap in self.gaps[len(findings) :]:
            note(f"{gap.finding} They are {gap.share:.2%} of the population, and stay in it.")
        if not findings and self.coverages and unseen_share(self.coverages) > POOR:
            worst = max(self.coverages, key=lambda each: each.variances[0])
            findings.append(
                f"{worst.shares[worst.tail].sum():.1%} of the population"
                f"{worst.describe(worst.tail, self.covariates)} can expect only about "
                f"{worst.expected(worst.tail):.0f} of the rows with {worst.name}. Such thin parts "
                "give much of the expected variance, so the estimates are imprecise."
            )
        for finding in findings:
            warn(OverlapWarning, f"Poor overlap. {finding} {self._advice}")
        return not findings

    @functools.cached_property
    def _advice(self) -> str:
        """The remedies that these scores allow."""
        model, allocation, remedies = self.model, self.allocation, []
        # In `compare`, the group that suits one pair may not suit the next.
        for name in _GROUPS if model.population == "all" and not model.many_groups else ():
            coverages = [*allocation.coverages(name, self.outcome).values()]
            largest = max((gap.share for each in coverages if (gap := each.gap([]))), default=0)
            if largest <= DOUBTFUL_SHARE and unseen_share(coverages) <= POOR:
                remedies.append(f"about one group with population={name!r}")
        remedies.append("about the rows that could be in either group with population='overlap'")
        kept = np.min(allocation.chances, axis=0) >= _TRIM
        trims = model.population != "common" and (model.trim or 0) < _TRIM and not model.for_study
        if trims and min(kept[member].sum() for member in allocation.members) >= _FEWEST_KEPT:
            remedies.append(f"drop the rest with trim={_TRIM:g}")
        return f"To mend it, ask {', or '.join(remedies)}."


def unseen_rows(
    coverages: list[Coverage], others: Sequence[tuple[BoolArray, FloatArray]], model: Model
) -> FloatArray | None:
    """The factors of `unseen_factors`, where the estimator needs them."""
    # Imputation rests on its regression where a group is rare, and fails only where it is absent.
    needed = model.estimator != "imputation" or any(each.excluded.any() for each in coverages)
    if not (coverages and needed and coverages[0].design.corrected):
        return None
    if (factors := unseen_factors(coverages, others)) is not None:
        reason = "thin overlap gives over a tenth of the expected variance"
        if any(each.excluded.any() for each in coverages):
            reason = "some rows have no counterparts"
        rows = np.count_nonzero(factors > 1)
        decide("unseen rows", f"their variance added, through the terms of {rows:,} rows", reason)
        explain(
            "corrections",
            f"Because {reason}, the variance allowed for one unseen row where a group is rarest, "
            f"by {OWN} correction, in the spirit of Agresti and Coull (1998).",
        )
    return factors
