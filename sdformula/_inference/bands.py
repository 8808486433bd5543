"""Standard errors, and pointwise and uniform bands, for two curves and their difference."""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import scipy

from .._base.errors import ArgumentError
from .._base.record import decide
from .._base.types import FloatArray
from .multipliers import Multipliers
from .resampler import Resampler, simulated_critical_value
from .terms import Difference, Moments, draw, gaussian_process, ratios

CURVES = ("treated", "control", "difference")
LEAST_FREEDOM = 4

Frames: TypeAlias = dict[str, pd.DataFrame]


def bands(
    pair: Difference,
    multipliers: Multipliers,
    freedoms: Sequence[float],
    resampler: Resampler,
    level: float,
    corrected: bool = True,
) -> Frames:
    """A frame for each of CURVES, whose variances have these degrees of freedom.

    A uniform band holds over all the points of its curve. It is the simulated sup-t band, and if
    `corrected`, is widened where few rows carry a standard error.
    """
    moments = Moments(pair, replace(multipliers, freedom=math.inf), "curves")
    criticals = uniform_criticals(moments.covariance, resampler, level, moments.inverse_errors)
    estimates, frames = (pair.first.estimate, pair.second.estimate, pair.estimate), {}
    for j, (name, estimate, errors) in enumerate(
        zip(CURVES, estimates, moments.errors, strict=True)
    ):
        pointwise = pointwise_critical(freedoms[j], level)
        critical = max(criticals[j], pointwise)
        below = above = critical * errors
        if corrected:
            # Student's quantile, or on the skewed side the Cornish-Fisher one of a t-statistic.
            freedom = np.minimum(moments.freedom[j], freedoms[j]).clip(min=LEAST_FREEDOM)
            student = scipy.special.stdtrit(freedom, scipy.special.ndtr(critical))
            student = np.where(np.isfinite(student), student, critical)
            lean = moments.skewness[j] * (2 * critical**2 + 1) / 6
            below, above = np.maximum(student, [critical - lean, critical + lean]) * errors
        frames[name] = pd.DataFrame(
            {
                "estimate": estimate,
                "se": errors,
                "lower": estimate - pointwise * errors,
                "upper": estimate + pointwise * errors,
                "uniform_lower": estimate - below,
                "uniform_upper": estimate + above,
            }
        )
    if corrected and len(pair.estimate) > 1:
        reason = "a t-ratio is not normal where few rows carry its standard error"
        decide("uniform bands", "widened by each point's skewness and kurtosis", reason)
    return frames


def uniform_criticals(
    covariance: FloatArray, resampler: Resampler, level: float, inverse_errors: Any = None
) -> list[float]:
    """For each of CURVES, the quantile of its largest |z|. `covariance` is of the first two."""
    if inverse_errors is None:
        first, second = np.split(np.diag(covariance), 2)
        gap = (first + second - 2 * np.diag(covariance, len(first))).clip(min=0)
        inverse_errors = ratios(1.0, np.sqrt([first, second, gap]))
    statistic = functools.partial(_largest, inverse_errors)
    largest = draw(gaussian_process(covariance), statistic, resampler)
    criticals = [simulated_critical_value(each, 1 - level) for each in largest.T]
    if np.isinf(criticals).any():
        raise ArgumentError(f"A level of {level:g} needs more draws; raise n_resamples.")
    return criticals


def _largest(inverse_errors: FloatArray, draws: FloatArray) -> FloatArray:
    """For each draw, the largest absolute z of each of CURVES."""
    first, second = np.hsplit(draws, 2)
    return np.abs(np.stack([first, second, first - second], axis=1) * inverse_errors).max(axis=2)


def widen(frame: pd.DataFrame, below: Any, above: Any, prefix: str = "uniform_") -> None:
    """Make a band reach at least this far from the estimate."""
    frame[f"{prefix}lower"] = np.minimum(frame[f"{prefix}lower"], frame["estimate"] - below)
    frame[f"{prefix}upper"] = np.maximum(frame[f"{prefix}upper"], frame["estimate"] + above)


def pointwise_critical(freedom: float, level: float) -> float:
    share = (1 + level) / 2
    return float(
        scipy.special.ndtri(share) if math.isinf(freedom) else scipy.special.stdtrit(freedom, share)
    )
