"""P-values and critical values from simulated draws."""

import math

import numpy as np

from .._errors import DataError
from .._types import FloatArray


def simulated_pvalue(statistic: float, draws: FloatArray) -> float:
    """(1 + draws at least as large, to rounding) / (1 + draws)."""
    if not (math.isfinite(statistic) and np.isfinite(draws).all()):
        raise DataError(
            "The statistic or its null draws are not finite, so there is no p-value. "
            "Rescale variables that are extremely large or small."
        )
    rounding = 1e-10 * max(abs(statistic), float(np.abs(draws).mean()))
    return (1 + int(np.count_nonzero(draws >= statistic - rounding))) / (1 + len(draws))


def simulated_critical_value(draws: FloatArray, alpha: float) -> float:
    """The value that a statistic must exceed for its p-value to be at most alpha."""
    allowed = min(math.floor(alpha * (len(draws) + 1) + 1e-9), len(draws))
    return float(np.sort(draws)[-allowed]) if allowed else math.inf
