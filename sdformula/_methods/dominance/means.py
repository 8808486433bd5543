"""A fit's mean effect as one row of a table, and its p-value."""

import numpy as np
import scipy

from ..._inference.bands import CURVES, pointwise_critical
from ..._inference.resampler import Resampler
from .complier_estimates import ComplierEstimates, estimates_of
from .fit import Fit

LEVEL = 0.95
_FIGURES = "estimate", "se", "lower", "upper"


def mean_effect(fit: Fit, resampler: Resampler, level: float = LEVEL) -> dict[str, float]:
    """Both means, and their difference with its interval; for compliers, the offer's too."""
    estimates = estimates_of(fit, resampler, level)
    frames = estimates.mean()
    treated, control, gap = (frames[name].iloc[0] for name in CURVES)
    found = {"treated": float(treated["estimate"]), "control": float(control["estimate"])}
    found |= {name: float(gap[name]) for name in _FIGURES}
    if isinstance(estimates, ComplierEstimates):
        found |= {f"offer_{name}": float(estimates.offer_effect[name]) for name in _FIGURES}
        found["complier_share"] = float(estimates.first_stage.estimate[0])
    return found


def mean_pvalue(row: dict[str, float], fit: Fit) -> float:
    """By Student's t, with the standard error that the 95% interval implies on the side of zero.

    That is the standard error itself, unless the interval allows for skewness or few events. For
    compliers it is the offer's effect that is tested.
    """
    estimate, _, lower, upper = (row.get(f"offer_{name}", row[name]) for name in _FIGURES)
    size = abs(estimate)
    if size <= 1e-9 * np.ptp(fit.thresholds) or len(fit.thresholds) < 2:
        return 1.0
    reach = abs((lower if estimate > 0 else upper) - estimate)
    ratio = size / max(reach, 1e-12 * size) * pointwise_critical(fit.freedom, LEVEL)
    return float(2 * scipy.special.stdtr(min(fit.freedom, 1e12), -ratio))
