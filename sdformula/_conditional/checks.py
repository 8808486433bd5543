"""Refusals and doubts that belong to these tests."""

import numpy as np

from .._arguments import refuse_y_range
from .._errors import DataWarning, SmallSampleWarning, warn
from .._formula import Variable
from .._groups import refuse_constant
from .._types import FloatArray

_FEW_ROWS = 10


def check_outcomes(outcomes: list[Variable], y_range: tuple[float, float]) -> None:
    """They must be numbers that vary, with some inside the range."""
    pooled = np.concatenate([outcome.numbers("The outcome") for outcome in outcomes])
    refuse_constant(outcomes)
    if not ((pooled >= y_range[0]) & (pooled <= y_range[1])).any():
        refuse_y_range(y_range, " and ".join(each.name for each in outcomes), pooled)


def check_moments(moments: list[Variable]) -> list[str]:
    """A constant moment is a valid hypothesis, and almost surely a mistake."""
    return [
        warn(DataWarning, f"The moment {moment.name!r} is constant, so its sign alone decides.")
        for moment in moments
        if np.ptp(moment.values) == 0
    ]


def check_active(terms: list[FloatArray]) -> list[str]:
    """Warn where a moment, or a pair's difference, is zero in nearly every row."""
    n = len(terms[0])
    active = min(np.count_nonzero(each) or n for each in terms)
    if active >= min(_FEW_ROWS, n):
        return []
    return [
        warn(
            SmallSampleWarning,
            f"The moment is zero in all but {active} of the rows (paired outcomes are equal), "
            "too few for the p-value to be trusted.",
        )
    ]
