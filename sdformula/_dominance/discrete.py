"""Quantiles of an outcome with few values, such as a score or a count.

They have no standard errors, but the distribution functions do. So tests compare those, and bands
invert theirs (Chernozhukov, Fernández-Val, Melly and Wüthrich 2020).
"""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import scipy

from .._types import BoolArray, FloatArray
from .arms import Arm
from .bands import CURVES
from .contrast import Contrast
from .density import mass_points
from .fit import Fit
from .influence import Quantile
from .options import Target
from .thresholds import choose_thresholds

#: The most thresholds that stand for the outcome.
THRESHOLDS = 200
#: With fewer rows than this at one of its two values, a binary outcome gets Wilson's intervals.
_FEW_EVENTS = 30


def is_discrete(arms: tuple[Arm, Arm]) -> bool:
    """Whether most of an arm lies on mass points, or on values at least half as heavy as one."""
    return any(arm.masses @ mass_points(arm, 0.5) > 0.5 for arm in arms)


def contrast_of(fit: Fit, dominant: Arm, other: Arm, target: Target) -> Contrast:
    """The contrast for any target."""
    if target.name == "quantile" and target.probs is not None:
        quantiles = [Quantile(arm, target.probs, fit.knots) for arm in fit.arms]
        regular = quantiles[0].regular & quantiles[1].regular
        if is_discrete(fit.arms) or regular.mean() < (1 if target.strict else 0.5):
            return DiscreteQuantiles(fit, dominant, other, target)
    return Contrast(fit, dominant, other, target)


class DiscreteQuantiles(Contrast):
    """A quantile at p is lower in one arm where, at some y, that arm's F(y) >= p > the other's."""

    def __init__(self, fit: Fit, dominant: Arm, other: Arm, target: Target) -> None:
        assert target.probs is not None
        self.ends = target.probs[[0, -1]]
        quantiles = [arm.values[arm.quantile_positions(self.ends)] for arm in fit.arms]
        top = np.union1d(dominant.values, other.values)[-2]
        limits = min(np.min(quantiles), top), min(np.max(quantiles), top)
        fit = replace(fit, thresholds=choose_thresholds(fit.arms, THRESHOLDS)[0])
        super().__init__(
            fit, dominant, other, replace(target, name="distribution", y_range=limits, probs=None)
        )
        self.asked, found = target, self.errors(self.points)
        #: What puts each arm's error on the scale of the difference's.
        self.factors = (found.errors / np.sqrt(found.variances + 1e-300)).clip(0, 3)

    def violations(self, sign: float) -> FloatArray:
        """The difference, or any lesser margin by which the curves reach the probabilities."""
        (upper, lower), factors = self.curves[:: int(sign)], self.factors[:: int(sign)]
        margins = (upper - self.ends[0]) * factors[0], (self.ends[1] - lower) * factors[1]
        return np.min([sign * self.estimate, *margins], axis=0)


def invert_distribution_bands(
    frames: dict[str, pd.DataFrame],
    shares: dict[str, pd.DataFrame],
    points: FloatArray,
    probs: FloatArray,
    rows: list[BoolArray],
    arms: tuple[Arm, Arm],
) -> None:
    """Give these rows of each of `frames` the bounds that follow from the bands at `points`."""
    values = np.union1d(arms[0].values, arms[1].values)
    # Between two points the distribution function may reach a level at any value.
    earliest = values[np.append(0, np.searchsorted(values, points[:-1], "right"))]
    for prefix in ("", "uniform_"):
        columns, bounds = [f"{prefix}lower", f"{prefix}upper"], []
        for name in CURVES[:2]:
            least, most = np.maximum.accumulate(shares[name][columns].to_numpy()).T
            low = np.append(earliest, math.inf)[most.searchsorted(probs - 1e-11)]
            high = np.append(points, math.inf)[least.searchsorted(probs - 1e-11)]
            estimate = frames[name]["estimate"].to_numpy()
            bounds.append(np.column_stack([np.minimum(low, estimate), np.maximum(high, estimate)]))
        bounds.append(bounds[0] - bounds[1][:, ::-1])
        for name, bound, own in zip(CURVES, bounds, rows, strict=True):
            frames[name].loc[own, columns] = bound[own]


def mend_rare_risks(
    frames: dict[str, pd.DataFrame], arms: tuple[Arm, Arm], values: FloatArray, level: float
) -> None:
    """Wilson's intervals for two means of a binary outcome, and Newcombe's for their difference."""
    estimates, errors = np.array([frames[n][["estimate", "se"]].iloc[0] for n in CURVES[:2]]).T
    unit = values[1] - values[0]
    risks, rows = ((estimates - values[0]) / unit).clip(0, 1), [a.effective_rows for a in arms]
    if (np.minimum(risks, 1 - risks) * rows).min() >= _FEW_EVENTS:
        return
    spreads = risks * (1 - risks)
    varies = (errors > 0) & (spreads > 1e-12)
    sizes = np.divide(spreads, (errors / unit) ** 2, out=np.array(rows), where=varies)
    pull = scipy.special.ndtri((1 + level) / 2) ** 2 / sizes
    reach = np.sqrt(pull * spreads + pull**2 / 4)
    below, above = (unit * (reach + s * pull * (risks - 0.5)) / (1 + pull) for s in (1, -1))
    both = errors @ errors
    shared = frames["difference"]["se"].iloc[0] / math.sqrt(both) if both else 1.0
    joined = shared * np.hypot([below[0], above[0]], [above[1], below[1]])
    for name, (down, up) in zip(CURVES, [*zip(below, above, strict=True), joined], strict=True):
        frame = frames[name]
        frame["lower"], frame["upper"] = frame["estimate"] - down, frame["estimate"] + up
