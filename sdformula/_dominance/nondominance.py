"""The smallest t-ratio (Kaur, Rao and Singh 1994; Davidson and Duclos 2013).

The null is that dominance fails somewhere in a range. It is rejected only if the one-sided test at
every point rejects, so the level holds without any correction for their number.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._errors import EmptyRangeError
from .._resampling import Resampler
from .._sampling import Multipliers
from .._sampling.skewness import bent, stretched_ratios
from .._types import FloatArray
from .arms import weighted_arm
from .contrast import Contrast
from .fit import Fit
from .options import CENTRAL, Target
from .pointwise import ratios
from .thresholds import probes_of

#: Standard errors are exact while rows times points stay below this, and else interpolated.
_EXACT_WORK, _FEWEST_PROBES = 30_000_000, 65


def restricted(target: Target, fit: Fit) -> Target:
    """Close a range's open ends at pooled quantiles, and keep it short of where all curves meet."""
    if target.name != "distribution":
        return target
    values = np.concatenate([outcome.values for outcome in fit.sample.outcomes])
    weights = np.tile(fit.design.weights, len(fit.sample.outcomes))
    pooled = weighted_arm("", values, np.ones(len(values), bool), weights)
    ends = pooled.values[pooled.quantile_positions(np.array(target.shares or CENTRAL))]
    ends = np.where(np.isfinite(target.y_range), target.y_range, ends)
    # All distribution functions agree at the largest value, and their integrals at the least.
    least, most = pooled.values[[0, -2] if target.order == 1 else [1, -1]]
    if ends[0] <= min(ends[1], pooled.values[-1]) and ends[1] >= pooled.values[0]:
        ends = ends.clip(least, most if target.order == 1 else None)
    low, high = ends.tolist()
    if low > high:
        raise EmptyRangeError(
            f"The open end of y_range is taken at a pooled quantile, which leaves nothing from "
            f"{low:g} to {high:g}. Give both ends."
        )
    return replace(target, y_range=(low, high))


@dataclass(frozen=True, eq=False)
class SmallestRatio:
    """The statistic, where it lies, every point's standard error, and draws of a t-ratio there."""

    statistic: float
    weakest: int
    errors: FloatArray
    draws: FloatArray

    @classmethod
    def of(cls, contrast: Contrast, resampler: Resampler) -> "SmallestRatio":
        fit, points = contrast.fit, contrast.points
        probes = probes_of(points, max(_EXACT_WORK // fit.sample.nobs, _FEWEST_PROBES))
        found = contrast.errors(probes)
        errors = np.interp(points, probes, found.errors)
        t = ratios(-contrast.estimate, errors)
        weakest = int(t.argmin())
        task = _Ratios(Multipliers(1, "exact normal", freedom=fit.freedom))
        draws = resampler.in_place().run(task, 4096)
        skewness = -float(np.interp(points[weakest], probes, found.skewness))
        # Above order 1 the terms are unbounded, and a sample may miss their tail.
        unseen = skewness * (contrast.target.order > 1)
        if contrast.target.name == "lorenz":  # one group's tail does not make up for the other's
            unseen = -float(np.interp(points[weakest], probes, found.adverse))
        draws = np.maximum(bent(draws, skewness), stretched_ratios(draws, unseen))
        return cls(float(t[weakest]) + 0.0, weakest, errors, draws)

    def margins(self, critical: float) -> FloatArray:
        return self.errors * critical if math.isfinite(critical) else self.errors + math.inf


@dataclass(frozen=True)
class _Ratios:
    multipliers: Multipliers

    def __call__(self, generator: np.random.Generator, size: int) -> FloatArray:
        return self.multipliers(generator, size)[:, 0]
