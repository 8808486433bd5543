"""The growth incidence curve (Ravallion and Chen 2003): quantile effects on the logarithm."""

import math
from dataclasses import replace

import numpy as np

from ..._base.errors import DataError
from ..._base.record import decide
from ..._base.types import FloatArray
from ..._inference.bands import CURVES, Frames
from .arms import mass_points
from .estimates import Estimates


def growth(estimates: Estimates, probs: FloatArray) -> Frames:
    """Both quantiles, and as their "difference" the ratio less 1, where both are positive."""
    fit = estimates.fit
    places = [(arm, arm.quantile_positions(probs)) for arm in fit.arms]
    quantiles = np.array([arm.values[at] for arm, at in places])
    (defined,) = np.nonzero(quantiles.min(axis=0) > 0)
    if not len(defined):
        raise DataError(
            "A relative effect needs both quantiles to be positive, and those of "
            f"{fit.outcome_name!r} are not, up to the probability {probs[-1]:g}. Omit relative=."
        )
    if len(defined) < len(probs):
        choice = f"none at {len(probs) - len(defined)} of {len(probs)} probabilities"
        decide("relative effects", choice, "a quantile is not positive there")
    least = min(arm.values[arm.values > 0][0] for arm in fit.arms)

    def logarithm(y: FloatArray) -> FloatArray:
        """It is 0 at the least positive outcome, and mirrored below that to keep the order."""
        return np.sign(y - least) * np.log1p(np.abs(y - least) / least)

    logs = replace(estimates, fit=fit.rescaled(logarithm)).quantile(probs[defined])
    effect, debts = logs["difference"], fit.arms[0].values[0] < 0
    effect["estimate"] = quantiles[0, defined] / quantiles[1, defined] - 1
    effect["se"] *= 1 + effect["estimate"]
    for low, high in (("lower", "upper"), ("uniform_lower", "uniform_upper")):
        # Where a quantile may be zero, the ratio may be zero too, or have no limit.
        treated, control = (logs[name][low] < 0 for name in CURVES[:2])
        with np.errstate(over="ignore"):
            lower, upper = np.expm1(effect[[low, high]].to_numpy()).T
        effect[low] = np.where(treated, -math.inf if debts else -1, lower)
        effect[high] = np.where(control, math.inf, upper)
    effect = effect.set_axis(defined).reindex(range(len(probs)))
    effect["mass_point"] = np.any([mass_points(arm)[at] for arm, at in places], axis=0)
    arms = (effect.assign(estimate=each) for each in quantiles)
    return dict(zip(CURVES, [*arms, effect], strict=True))
