"""The upper tail of a weighted sum of chi-squared variables."""

import math

import numpy as np
import scipy

from .._types import FloatArray


def weighted_chi_square_tail(value: float, weights: FloatArray) -> float:
    """By the saddlepoint (Kuonen 1999), whose relative error stays small far into the tail."""
    weights = weights[weights > 1e-12 * weights.max(initial=0)]
    if not len(weights) or value <= 1e-12 * weights.sum():
        return 1.0
    value, weights = value / weights.max(), weights / weights.max()
    # Newton's method on 1 / K'(s), which is concave, from the side on which it cannot overshoot.
    s = 0.5 - 0.5 / value
    for _ in range(100):
        terms = weights / (1 - 2 * s * weights)
        first, second = terms.sum(), 2 * terms @ terms
        if abs(first / value - 1) < 1e-12:
            break
        s += (1 - first / value) * first / second
    if abs(s) * math.sqrt(second) < 1e-3:  # at the mean the formula is 0 / 0, with this limit
        return float(
            scipy.special.ndtr(-8 * (weights**3).sum() / 6 / second**1.5 - s * math.sqrt(second))
        )
    w = math.copysign(math.sqrt(2 * s * value + np.log1p(-2 * s * weights).sum()), s)
    return float(scipy.special.ndtr(-w - math.log(s * math.sqrt(second) / w) / w))
