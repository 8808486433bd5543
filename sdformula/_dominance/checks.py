"""Whether enough rows carry each arm, and a rejection, for the normal approximation."""

from typing import Any

import numpy as np

from .._errors import SmallSampleWarning, warn
from .._report import FrozenDict
from .._types import FloatArray
from .arms import Arm
from .options import Target


def check_weights(arm: Arm, trimmed: bool = False) -> list[str]:
    """Warn where the arm is worth too few rows for a normal approximation."""
    rows, effective, largest = int(arm.member.sum()), arm.effective_rows, np.abs(arm.weight).max()
    if effective >= max(9.5, min(30, rows / 4)) and largest <= max(0.15, 5 / rows):
        return []
    uneven = arm.adjustment and effective < rows / 2
    advice = (
        f" Consider {'a larger trim' if trimmed else 'trim='} or fewer terms." if uneven else ""
    )
    return [
        warn(
            SmallSampleWarning,
            f"A few rows carry the estimates for {arm.name}: its {rows:,} rows are worth "
            f"{effective:.1f} equally weighted ones, and the largest has {largest:.0%} of the "
            f"weight, so p-values and bands may mislead.{advice}",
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


def check_rejection(arms: tuple[Arm, Arm], target: Target, peak: float, pvalue: float) -> list[str]:
    """Warn where a small p-value rests on a few rows. `peak` is where the evidence lies."""
    if pvalue > 0.1 or target.name == "quantile":
        return []
    if target.name == "lorenz":
        amounts = [np.abs(arm.weight * arm.outcome) for arm in arms]
        if all(amount.max() < 0.2 * amount.sum() for amount in amounts):
            return []
        found = "one row holds over a fifth of its group's total"
    else:
        # An arm that happens to have no rare values shows no variance where it matters.
        parts = [arm.outcome[arm.member] for arm in arms]
        first, second = (y <= peak if target.order == 1 else np.minimum(y, peak) for y in parts)
        counts = np.unique(np.concatenate([first, second]), return_counts=True)[1]
        rare = (1 - counts.max() / counts.sum()) * min(arm.effective_rows for arm in arms)
        if arms[0].member.all():  # paired outcomes
            rare = np.count_nonzero(first != second) / 2
        if rare >= 5:
            return []
        found = f"few rows of the outcome stand apart from the rest at {peak:g}"
    return [warn(SmallSampleWarning, f"The p-value may be far too small: {found}.")]
