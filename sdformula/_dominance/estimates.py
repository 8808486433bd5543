"""A fit's curves with their bands, as a frame for the treated, the controls and the difference."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._resampling import Resampler
from .._types import FloatArray
from .bands import CURVES, bands, invert_bands, pointwise_critical, tail_floors
from .discrete import THRESHOLDS, invert_distribution_bands, is_discrete, mend_rare_risks
from .fit import Fit
from .influence import Distribution, Lorenz, Mean, Quantile
from .options import Target
from .safeguards import reassigned_criticals
from .thresholds import choose_thresholds

Frames = dict[str, pd.DataFrame]
_BOUNDS = ["lower", "upper", "uniform_lower", "uniform_upper"]
_OPEN = (-math.inf, math.inf)
#: The draws behind bounds that need a far quantile of them.
_LEAST_DRAWS = 999


@dataclass(frozen=True, eq=False)
class Estimates:
    fit: Fit
    resampler: Resampler
    level: float

    def distribution(self, points: FloatArray, order: int) -> Frames:
        fit, most = self.fit, 1.0 if order == 1 else math.inf
        treated, control = (Distribution(arm, points, order, fit.knots) for arm in fit.arms)
        floors = tail_floors(fit.arms, points, order)
        frames = bands(treated, control, fit.multipliers, self.resampler, self.level, floors)
        return _clipped(frames, most)

    def quantile(self, probs: FloatArray) -> Frames:
        fit = self.fit
        treated, control = pair = [Quantile(arm, probs, fit.knots) for arm in fit.arms]
        frames = bands(treated, control, fit.multipliers, self.resampler, self.level)
        invert_bands(frames, (treated, control))
        inverted, discrete = [], is_discrete(fit.arms)
        for frame, curves in zip(frames.values(), ([treated], [control], pair), strict=True):
            irregular = ~np.all([each.regular for each in curves], axis=0)
            frame.loc[irregular, "se"] = np.nan
            frame["mass_point"] = np.any([each.on_mass_point for each in curves], axis=0)
            inverted.append(irregular | discrete)
        if inverted[-1].any():
            points = choose_thresholds(fit.arms, THRESHOLDS)[0]
            resampler = self.resampler.in_place(_LEAST_DRAWS)
            # The difference's band needs both arms' at once.
            shares = Estimates(fit, resampler, (1 + self.level) / 2).distribution(points, 1)
            reach = pointwise_critical(fit.freedom, self.level)
            for each in shares.values():
                each["lower"], each["upper"] = (
                    each["estimate"] + s * each["se"] for s in (-reach, reach)
                )
            invert_distribution_bands(frames, shares, points, probs, inverted, fit.arms)
        return frames

    def lorenz(self, probs: FloatArray) -> Frames:
        fit = self.fit
        treated, control = (Lorenz(arm, probs, fit.knots) for arm in fit.arms)
        least = self._least(Target("lorenz", 1, _OPEN, probs), probs)
        frames = bands(treated, control, fit.multipliers, self.resampler, self.level, None, least)
        debts = any(arm.values[0] < 0 for arm in fit.arms)
        return frames if debts else _clipped(frames, 1.0)

    def mean(self) -> Frames:
        fit, resampler = self.fit, self.resampler.in_place(_LEAST_DRAWS)
        treated, control = map(Mean, fit.arms)
        frames = bands(treated, control, fit.multipliers, resampler, self.level)
        values = np.union1d(fit.arms[0].values, fit.arms[1].values)
        if len(values) == 2:
            mend_rare_risks(frames, fit.arms, values, self.level)
        # The mean is the largest outcome less the integral of the distribution function up to it.
        elif (
            least := self._least(Target("distribution", 2, _OPEN, None), values[-1:])
        ) is not None:
            for name, (above, below) in zip(CURVES, least, strict=True):
                frame = frames[name]
                frame["lower"] = np.minimum(frame["lower"], frame["estimate"] - below * frame["se"])
                frame["upper"] = np.maximum(frame["upper"], frame["estimate"] + above * frame["se"])
        for frame in frames.values():  # one point's band is its interval
            frame["uniform_lower"], frame["uniform_upper"] = frame["lower"], frame["upper"]
        return frames

    def _least(self, target: Target, points: FloatArray) -> FloatArray | None:
        resampler = self.resampler.in_place(_LEAST_DRAWS)
        return reassigned_criticals(self.fit, target, points, resampler, self.level)


def _clipped(frames: Frames, most: float) -> Frames:
    """Keep bounds to possible values, but never on the wrong side of an imputed estimate."""
    for name, frame in frames.items():
        estimate, least = frame[["estimate"]].to_numpy(), -most if name == "difference" else 0.0
        limits = estimate.clip(max=least), estimate.clip(min=most)
        frame[_BOUNDS] = frame[_BOUNDS].to_numpy().clip(*limits)
    return frames
