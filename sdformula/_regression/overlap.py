"""Whether the groups overlap: in each covariate's values, and in their propensity scores."""

import numpy as np

from .._arguments import listing
from .._errors import DataError, OverlapWarning, SmallSampleWarning, warn
from .._formula import Variable
from .._groups import Groups
from .._sampling import Design
from .._types import FloatArray, IntArray
from .propensity import Propensity

#: The shares of the population without counterparts that draw a warning, and an error.
DOUBTFUL_SHARE, FAILED_SHARE = 0.03, 0.25
#: Rows have no counterparts where, all together, they expect fewer than this in the other group.
_EXPECTED_COUNTERPARTS = 0.05
#: A covariate with at most this many values is checked, value by value, for both groups.
_DISCRETE = 50


def check_overlap(
    propensity: Propensity, groups: Groups, target: FloatArray, on_treated: bool, rows: IntArray
) -> list[str]:
    """Refuse, or warn of, a part of the population that one group never represents."""
    needed = [(groups.control_label, propensity.complements)]
    if not on_treated:
        needed.append((groups.treated_label, propensity.scores))
    warnings = []
    for label, chance in needed:
        absent = groups.describe(label)
        advice = "Drop such rows with trim=0.05, use fewer terms"
        if chance is propensity.scores:
            advice += ", or ask about the treated with population='treated'."
        else:
            advice += ", or remove the covariate that gives the group away."
        alone = propensity.separated & (chance < 0.5) & (target > 0)
        if alone.any():
            raise DataError(
                f"The covariates predict the group perfectly (separation) in {alone.sum():,} of "
                f"the rows, first in row {rows[alone.argmax()] + 1} (counting from 1): no row with "
                f"{absent} is like them, so the groups do not overlap there. {advice}"
            )
        order = np.argsort(chance)
        share = float(target[order] @ (np.cumsum(chance[order]) < _EXPECTED_COUNTERPARTS))
        found = (
            f"{share:.0%} of the population has almost no chance of {absent} (down to "
            f"{chance.min():.2g}), so no row with {absent} stands for it. {advice}"
        )
        if share > FAILED_SHARE:
            raise DataError(f"The groups do not overlap: {found}")
        if share > DOUBTFUL_SHARE:
            warnings.append(warn(OverlapWarning, f"Poor overlap: {found}"))
    return warnings


def check_common_values(covariate: Variable, groups: Groups, design: Design) -> list[str]:
    """Refuse groups with no value in common, and note the values seen in one group only."""
    first, second = covariate.values[groups.treated], covariate.values[~groups.treated]
    mine, theirs = np.unique(first), np.unique(second)
    lonely = np.setxor1d(mine, theirs, assume_unique=True)
    distinct = (len(mine) + len(theirs) + len(lonely)) // 2
    n = len(covariate.values)
    # With clusters, a continuous covariate may well take one value in each.
    units = n if design.clusters is None else design.clusters.max() + 1
    discrete = covariate.kind == "categorical" or distinct <= min(_DISCRETE, units / 3)
    apart = mine[-1] < theirs[0] or theirs[-1] < mine[0]
    if apart or (discrete and len(lonely) == distinct):
        raise DataError(
            f"The groups of {groups.name!r} do not overlap in {covariate.name!r} (complete "
            "separation): no value of it is common to both, so they cannot be compared given it."
        )
    if discrete:
        rows = np.isin(covariate.values, lonely).sum()
        where = f"= {listing(map(covariate.label, lonely))}"
    else:
        low, high = max(mine[0], theirs[0]), min(mine[-1], theirs[-1])
        outside = np.count_nonzero((covariate.values < low) | (covariate.values > high))
        rows = outside if outside > max(10, n / 20) else 0
        where = f"outside {covariate.label(low)!s:.10} to {covariate.label(high)!s:.10}"
    if not rows:
        return []
    return [
        f"Only one group is seen at {covariate.name} {where} ({rows:,} of the rows), so the data "
        "say nothing about dominance there."
    ]


def check_information(fit: Propensity, groups: Groups, design: Design) -> list[str]:
    """The sum of q (1 - q) is about the size of the smaller group where the groups overlap."""
    information = float(design.weights @ (fit.scores * fit.complements))
    if information >= 4:
        return []
    return [
        warn(
            SmallSampleWarning,
            f"The groups of {groups.name!r} overlap in only about {information:.0f} rows' worth of "
            "data, too few for the p-value to be trusted.",
        )
    ]
