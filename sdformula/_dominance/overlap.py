"""Whether each group can stand for the population: refusals, warnings and diagnostics."""

from typing import Any

import numpy as np

from .._errors import DataError, warn
from .._groups import Groups
from .._propensity import Propensity
from .._report import FrozenDict
from .._types import FloatArray, IntArray
from .arms import Arm

#: The shares of the population without counterparts that draw a warning, and an error.
DOUBTFUL_SHARE, FAILED_SHARE = 0.03, 0.25
#: Rows have no counterparts where, all together, they expect fewer than this in the other group.
_EXPECTED_COUNTERPARTS = 0.05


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
            warnings.append(warn(f"Poor overlap: {found}"))
    return warnings


def check_weights(arm: Arm) -> list[str]:
    """Warn where the arm is worth too few rows for a normal approximation."""
    rows, effective, largest = int(arm.member.sum()), arm.effective_rows, np.abs(arm.weight).max()
    if effective >= max(9.5, min(30, rows / 4)) and largest <= max(0.15, 5 / rows):
        return []
    advice = " Consider trim= or fewer terms." if arm.adjustment and effective < rows / 2 else ""
    return [
        warn(
            f"A few rows carry the estimates for {arm.name}: its {rows:,} rows are worth "
            f"{effective:.1f} equally weighted ones, and the largest has {largest:.0%} of the "
            f"weight, so p-values and bands may mislead.{advice}"
        )
    ]


def diagnostics(scores: FloatArray, treated: Arm, control: Arm) -> dict[str, Any]:
    """The range of the score, and each arm's effective rows and largest weight."""
    arms = {"treated": treated, "control": control}
    return FrozenDict(
        score_range=(float(scores.min()), float(scores.max())),
        effective_rows=FrozenDict({key: arm.effective_rows for key, arm in arms.items()}),
        largest_weight=FrozenDict({key: float(np.abs(a.weight).max()) for key, a in arms.items()}),
    )
