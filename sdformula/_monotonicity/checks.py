"""Refusals and doubts that belong to this test."""

import numpy as np

from .._arguments import listing
from .._errors import BlindSpotWarning, DataWarning, SmallSampleWarning, warn
from .._formula import Sample, Variable
from .._report import describe_range, number
from .options import FORMULAS, Options
from .scans import Scan
from .strata import Stratum


def check_sample(sample: Sample, strata: list[Stratum], scans: list[Scan]) -> list[str]:
    """Warn of levels that go untested, and of columns that cannot mean what was intended."""
    outcome, found = sample.outcomes[0], []
    tested = {id(each.stratum) for each in scans}
    if left_out := [stratum.label for stratum in strata if id(stratum) not in tested]:
        reason = "no window there holds enough rows with different covariates"
        found.append(
            warn(BlindSpotWarning, f"The test says nothing of {listing(left_out)}: {reason}.")
        )
    if np.ptp(outcome.values) == 0:
        trivial = f"The outcome {outcome.name!r} is constant, so the null holds trivially."
        found.append(warn(DataWarning, trivial))
    if sample.conditions and any("lag(" in v.name for v in (outcome, *sample.covariates.factors)):
        found.append(
            warn(
                DataWarning,
                "lag() takes the row before, also across the levels after '|'. For a panel, add "
                "the lag as a column instead, with data.groupby(unit)[column].shift().",
            )
        )
    return found


def check_rejection(outcome: Variable, best: Scan, options: Options, pvalue: float) -> list[str]:
    """Warn where a small p-value rests on an approximation that is poor in this sample."""
    found = []
    if options.calibration in FORMULAS and best.weights.thin[best.best]:
        found.append(
            "The statistic comes from a window with very few rows, where the asymptotic formulas "
            "reject too often. Use calibration='simulation', or points where the data are dense."
        )
    if options.definition.order == 2 and np.bincount(outcome.cells()[0]).max() > 0.8 * len(
        outcome.values
    ):
        found.append(
            "Most rows share one outcome, so a window may show no variance and the p-value at "
            "order 2 may be far too small. Order 1 keeps its level for any outcome."
        )
    return [warn(SmallSampleWarning, doubt) for doubt in found if pvalue <= 0.1]


def no_window(covariates: list[Variable], options: Options, within: bool) -> str:
    names = listing(covariate.name for covariate in covariates)
    problem = f"No window holds enough rows (at least three) that differ in {names}"
    if len(covariates) > 1:
        problem += " all at once, in the stated directions"
    if within:
        problem += ", in any level after '|'"
    if options.bandwidth is None:
        return f"{problem}. The test needs more rows, or covariates that vary more."
    widths = ", ".join(map(number, options.bandwidth))
    spans = ", ".join(describe_range(v.values.min(), v.values.max()) for v in covariates)
    return (
        f"{problem}: the bandwidth ({widths}) leaves every window empty. It and the points are in "
        f"the data's units ({spans}). Widen it, move the points, or use bandwidth='adaptive'."
    )
