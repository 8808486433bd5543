"""Intervals and bands for the compliers that hold however weak the instrument.

Each estimate is a ratio with the compliers' share below the line. Its bounds are the values that
a test of the offer's effect would not reject (Anderson and Rubin 1949), which are Fieller's. They
are infinite where that share may be zero.
"""

import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import scipy

from ..._base.record import OWN, decide, explain
from ..._base.types import FloatArray
from ..._inference.bands import CURVES, Frames, pointwise_critical, uniform_criticals
from ..._inference.families import fieller
from ..._inference.resampler import Resampler
from ..._inference.terms import Difference, Stack, Terms, covariance, pooled_influence, ratios
from .arms import Arm, choose_thresholds, is_discrete, mass_points
from .compliers import as_estimated, take_up
from .estimates import Estimates
from .fit import Fit
from .options import Target
from .terms import Distribution, Mean

#: For quantiles, the variance of a distribution function is interpolated from this many points.
_VARIANCE_POINTS = 48


def estimates_of(fit: Fit, resampler: Resampler, level: float) -> Estimates:
    return (Estimates if fit.offer is None else ComplierEstimates)(fit, resampler, level)


class ComplierEstimates(Estimates):
    @functools.cached_property
    def first_stage(self) -> Difference:
        return take_up(self.fit.assigned, self.fit.arms[0].member)

    @functools.cached_property
    def offer_effect(self) -> pd.Series:
        """The offer's own effect on the mean."""
        offer = Estimates(self.fit.assigned, self.resampler, self.level)
        return offer.mean()["difference"].iloc[0]

    def distribution(self, points: FloatArray, order: int) -> Frames:
        first, second = map(as_estimated, self.fit.arms)
        own = replace(self, fit=replace(self.fit, arms=(first, second)))
        return Estimates.distribution(own, points, order)

    def mean(self) -> Frames:
        """With the critical values of the offer's effect, so that the two exclude zero together."""
        means, offer = [Mean(arm) for arm in self.fit.arms], self.offer_effect
        frames = Estimates._bands(self._quick, *means)
        for side in ("lower", "upper") if offer["se"] else ():
            gap, critical = frames["difference"], (offer[side] - offer["estimate"]) / offer["se"]
            gap[side] = gap["estimate"] + critical * gap["se"]
        for frame in frames.values():
            frame["uniform_lower"], frame["uniform_upper"] = frame["lower"], frame["upper"]
        return self._as_ratios(frames, *means)

    def quantile(self, probs: FloatArray) -> Frames:
        """Each arm's bounds invert its distribution function's, which needs no density."""
        fit, count = self.fit, len(probs)
        grid = choose_thresholds(fit.assigned.arms, _VARIANCE_POINTS)[0]
        arms = [_Inverted(arm, probs, grid, fit.knots) for arm in fit.arms]
        terms = Stack(Stack(arms[0].curve, arms[1].curve), self.first_stage)
        joint = covariance(terms, fit.multipliers)
        joint[-1] /= self.first_stage.estimate
        joint[:, -1] /= self.first_stage.estimate
        own = np.split(np.arange(len(joint) - 1), [len(arms[0].curve.points)])
        for arm, at in zip(arms, own, strict=True):
            arm.take_variances(joint[at, at], joint[at, -1], joint[-1, -1])

        # Standard errors are those that the intervals imply (Woodruff 1952).
        pointwise = pointwise_critical(fit.freedom, self.level)
        errors = np.array([arm.reach(pointwise).mean(axis=0) / pointwise for arm in arms])
        on_mass = np.array([arm.on_mass_point for arm in arms])
        errors[on_mass | np.isinf(errors) | (errors == 0)] = np.nan
        at = np.concatenate([each[arm.at] for arm, each in zip(arms, own, strict=True)])
        inverse = ratios(1.0, np.sqrt(joint[at, at]))
        correlations = joint[np.ix_(at, at)] * np.outer(inverse, inverse)
        between = np.diag(correlations, count)
        smooth = ~np.isnan(errors).any(axis=0)
        scales = np.where(smooth, errors, 1.0).ravel()
        largest = uniform_criticals(
            correlations * np.outer(scales, scales), self.resampler, self.level
        )
        uniform = scipy.special.stdtrit(min(fit.freedom, 1e12), scipy.special.ndtr(largest))

        # The difference's bounds join the arms' (Zou and Donner 2008); on steps they add up.
        joining = np.where(smooth & (not is_discrete(fit.arms)), between, -1.0)
        reaches = [
            arms[0].reach,
            arms[1].reach,
            lambda c: _joined(arms[0].reach(c), arms[1].reach(c)[::-1], joining),
        ]
        estimates = [arms[0].estimate, arms[1].estimate, arms[0].estimate - arms[1].estimate]
        columns = [*errors, _joined(errors[0], errors[1], between)], [*on_mass, on_mass.any(axis=0)]
        frames = {}
        for name, estimate, reach, critical, se, mass in zip(
            CURVES, estimates, reaches, uniform, *columns, strict=True
        ):
            table = {"estimate": estimate, "se": se}
            for prefix, each in (("", pointwise), ("uniform_", max(critical, pointwise))):
                below, above = reach(each)
                table |= {f"{prefix}lower": estimate - below, f"{prefix}upper": estimate + above}
            frames[name] = pd.DataFrame(table | {"mass_point": mass})
        _record_quantiles(int((joining == -1).sum()), count)
        return frames

    def _bands(self, treated: Terms, control: Terms) -> Frames:
        return self._as_ratios(super()._bands(treated, control), treated, control)

    def _as_ratios(self, frames: Frames, treated: Terms, control: Terms) -> Frames:
        """Turn each bound, which lies so many standard errors away, into Fieller's."""
        terms, share = Stack(Stack(treated, control), self.first_stage), self.first_stage.estimate
        products: Any = sum(
            part @ part[-1] for part in pooled_influence(terms, self.fit.multipliers)
        )
        (first, second), variance = np.split(products[:-1] / share, 2), products[-1] / share[0] ** 2
        for frame, crosses in zip(frames.values(), (first, second, first - second), strict=True):
            estimate, errors = frame["estimate"].to_numpy(), frame["se"].to_numpy()
            for j, column in enumerate(("lower", "upper", "uniform_lower", "uniform_upper")):
                critical = ratios(frame[column].to_numpy() - estimate, errors)
                bounds = fieller(0.0, 1.0, (errors**2, crosses, variance), critical)
                frame[column] = estimate + bounds[j % 2]
        return frames

    def _reassigned(self, target: Target, points: FloatArray, what: str) -> Any:
        """Nobody knows who the compliers are, so they cannot be reassigned."""
        return ()


class _Inverted:
    """One arm's quantiles, with the bounds that follow from those of its distribution function."""

    def __init__(self, arm: Arm, probs: FloatArray, grid: FloatArray, knots: FloatArray) -> None:
        positions, self.arm, self.probs = arm.quantile_positions(probs), as_estimated(arm), probs
        self.estimate, self.on_mass_point = arm.values[positions], mass_points(arm)[positions]
        points, at = np.unique(np.append(self.estimate, grid), return_inverse=True)
        #: Where the quantiles and the grid are among the curve's points.
        self.at, self.grid = np.split(at, [len(probs)])
        self.curve = Distribution(self.arm, points, 1, knots)

    def take_variances(self, variances: FloatArray, crosses: FloatArray, of_share: float) -> None:
        """Of the curve, with the share's relative error, and of that error.

        What is interpolated is the numerator's, which is smooth in the outcome's rank.
        """
        levels, ordered, grid = self.curve.estimate, np.sort(self.arm.outcome), self.grid
        ranks = [ordered.searchsorted(y, "right") for y in (self.arm.values, self.curve.points)]
        known = variances + levels * (2 * crosses + levels * of_share), crosses + levels * of_share
        first, second = (np.interp(ranks[0], ranks[1][grid], each[grid]) for each in known)
        self.covariance = first, second, of_share

    def reach(self, critical: float) -> FloatArray:
        """How far the bounds lie below the estimates, and above."""
        arm, probs = self.arm, self.probs - 1e-11
        least, most = fieller(np.cumsum(arm.masses), 1.0, self.covariance, critical)
        if np.isinf(least[0]):
            return np.full((2, len(probs)), math.inf)
        # The last outcome is a bound only if several rows share it.
        values = arm.values.copy()
        values[[0, -1]] = np.where(arm.counts[[0, -1]] > 1, values[[0, -1]], [-math.inf, math.inf])
        rising = np.maximum.accumulate(most), np.minimum.accumulate(least[::-1])[::-1]
        low, high = (values[each[:-1].searchsorted(probs)] for each in rising)
        return np.abs([np.minimum(low - self.estimate, 0), np.maximum(high - self.estimate, 0)])


def _joined(first: FloatArray, second: FloatArray, correlation: FloatArray) -> FloatArray:
    """The error of a difference, from those of its parts."""
    with np.errstate(invalid="ignore"):
        squares = (first**2 + second**2 - 2 * correlation * first * second).clip(min=0)
    return np.where(np.isinf(first + second), math.inf, np.sqrt(squares))


def _record_quantiles(steps: int, count: int) -> None:
    explain(
        "corrections",
        f"Bounds for the compliers' quantiles are {OWN}: they invert the Anderson-Rubin bounds of "
        "each distribution function, as Woodruff (1952) does for surveys, and are joined for the "
        "difference as by Zou and Donner (2008).",
    )
    if steps:
        choice = f"{steps} of {count} differences by adding the arms' widths"
        decide("quantile bounds", choice, "the outcome is discrete there, or a bound is infinite")
