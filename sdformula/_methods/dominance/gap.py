"""The measures of two distributions together, which follow from the gap between them."""

import numpy as np

from ..._base.ranks import tally
from ..._base.types import FloatArray
from .fit import Fit
from .functionals import Functionals, Measured

WIN, VIOLATION = "win_probability", "violation_ratio"
#: The quantiles of the arms' mixture at which the gap's band is computed.
_BAND = np.array([0.04, 0.15, 0.31, 0.5, 0.69, 0.85, 0.96])


class Gap:
    """F1 - F0 at every value. The measures are turned round where less of the outcome is better."""

    def __init__(self, fit: Fit) -> None:
        self.sign = -1 if fit.settings.get("better") == "lower" else 1
        self.values, at = tally(np.concatenate([arm.values for arm in fit.arms]))
        parts = zip(np.split(at, [len(fit.arms[0].values)]), fit.arms, strict=True)
        self.masses = [np.bincount(own, arm.masses, len(self.values)) for own, arm in parts]
        self.levels = [each.cumsum() for each in self.masses]
        self.mixture = np.maximum.accumulate((self.levels[0] + self.levels[1]) / 2).clip(0, 1)
        self.at = np.unique(self.mixture.searchsorted(_BAND).clip(max=max(len(self.values) - 2, 0)))
        self.points = self.values[self.at]

    def wins(self, arms: list[Functionals]) -> list[Measured]:
        """As a difference whose second part is 0. An arm's influence is its rank in the other."""
        chance = self.masses[0] @ self.levels[1] - self.masses[0] @ self.masses[1] / 2
        ranks = []
        for arm, levels, masses in zip(arms, self.levels[::-1], self.masses[::-1], strict=True):
            at = self.values.searchsorted(arm.points)
            ranks.append(self.sign * (levels[at] - masses[at] / 2))
        return [(float(np.clip(0.5 + self.sign * (chance - 0.5), 0, 1)), ranks[0]), (0.0, ranks[1])]

    def bounded(self, band: FloatArray) -> dict[str, FloatArray]:
        """The measures that are not smooth, each with its limits.

        `band` is how far the gap's band reaches down and up at `points`. Between and beyond those
        it follows the binomial standard deviation.
        """
        losses = self.sign * (self.levels[0] - self.levels[1])
        shape = np.sqrt(self.mixture * (1 - self.mixture))
        losses[np.abs(losses) < 1e-12], losses[-1], shape[-1] = 0, 0, 0
        reaches = self.sign * band.clip(-2, 2)[:: self.sign] / shape[self.at].clip(min=1e-9)
        low, high = (losses + shape * np.interp(self.values, self.points, each) for each in reaches)
        widths = np.diff(self.values, append=self.values[-1])
        with np.errstate(invalid="ignore"):
            nets = [(each @ widths) / (np.abs(each) @ widths) for each in (losses, low, high)]
        found = {
            VIOLATION: [(1 + net) / 2 for net in nets],
            "helped_at_least": [-each.min() for each in (losses, high[self.at], low)],
            "harmed_at_least": [each.max() for each in (losses, low[self.at], high)],
        }
        return {name: np.clip(each, 0, 1) + 0.0 for name, each in found.items()}
