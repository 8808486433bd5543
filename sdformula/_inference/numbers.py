"""Intervals, with p-values that agree with them, for numbers whose terms have long tails."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from .._base.record import decide
from .._base.types import FloatArray
from .._data.design import Design
from .bands import LEAST_FREEDOM
from .families import Family, Member, fieller
from .resampler import Resampler, simulated_critical_value
from .terms import draw, gaussian_process, ratios

#: The mean of |Z|^3 for a standard normal Z.
_NORMAL_CUBES = math.sqrt(8 / math.pi)


class Numbers:
    """The first member's points. A second member is an estimated share that divides them all."""

    def __init__(self, members: Sequence[Member], design: Design, freedom: float) -> None:
        self.family = family = Family(members, design)
        self.errors = np.sqrt(family.variances)
        self.freedom = np.full(family.width, min(freedom, 1e12))
        #: The skewness that widens the lower bounds, and the upper.
        self.leans = np.zeros((2, family.width))
        self.crosses, self.of_share = np.zeros(family.width), 0.0
        if design.corrected:
            own = family.freedom.clip(min=LEAST_FREEDOM)
            self.freedom = np.minimum(self.freedom, own)
            # Two groups' long tails cancel in the skewness, yet a sample may miss either. So each
            # side takes the cubes of its own terms, beyond those of as many normal terms.
            units = design.units().max() + 1 if not design.independent else family.n
            tails = (family.absolute_skewness - _NORMAL_CUBES / math.sqrt(units)).clip(min=0)
            sides = np.array([-family.skewness, family.skewness])
            self.leans = np.maximum(sides, (tails + sides) / 2).clip(0, 1) / 6
            reason = "a t-ratio is not normal where few rows carry its standard error"
            decide("intervals", "widened by each measure's skewness and kurtosis", reason)
        if len(members) > 1:
            relative = self.errors[-1] / family.estimate[-1]
            self.crosses, self.of_share = (
                family.correlation[-1] * self.errors * relative,
                relative**2,
            )

    def intervals(
        self, at: slice, gaps: FloatArray, floors: FloatArray, level: float
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Both bounds less the estimates; and the p-values of nulls that lie `gaps` below those.

        An interval reaches at least -log(1 - level) `floors` either way, as in the rule of three.
        """
        below, above = self._bounds(at, scipy.special.ndtri((1 + level) / 2), floors, level)
        variances = self.errors[at] ** 2 + gaps * (2 * self.crosses[at] + gaps * self.of_share)
        sizes = ratios(np.abs(gaps), np.sqrt(variances.clip(min=0)))
        if self.of_share:  # no interval is bounded at a level at which the share may be zero
            sizes = sizes.clip(max=self.of_share**-0.5)
        # The critical value at which a bound, c + lean (2 c^2 + 1), just reaches the null.
        lean = np.where(gaps > 0, self.leans[0, at], self.leans[1, at])
        rest = (sizes - lean).clip(min=0)
        tails = scipy.special.stdtr(
            self.freedom[at], -2 * rest / (1 + np.sqrt(1 + 8 * lean * rest))
        )
        pvalues = np.where((variances > 0) | (floors == 0) | (gaps == 0), 2 * tails, 0.0)
        return (
            below,
            above,
            np.maximum(pvalues, np.exp(-ratios(np.abs(gaps), floors)) * (floors > 0)),
        )

    def band(self, at: slice, floor: float, resampler: Resampler, level: float) -> FloatArray:
        """The bounds, less the estimates, of a band that holds at all these points."""
        process = gaussian_process(self.family.correlation[at, at])
        largest = draw(process, _largest_size, resampler.in_place(999), 1024)
        return self._bounds(at, min(simulated_critical_value(largest, 1 - level), 8), floor, level)

    def _bounds(self, at: slice, critical: float, floors: Any, level: float) -> FloatArray:
        moments, least = (
            (self.errors[at] ** 2, self.crosses[at], self.of_share),
            -math.log1p(-level),
        )
        student = scipy.special.stdtrit(self.freedom[at], scipy.special.ndtr(critical))
        sides = student + self.leans[:, at] * (2 * student**2 + 1)  # after Cornish and Fisher
        below, above = (fieller(0.0, 1.0, moments, each)[j] for j, each in enumerate(sides))
        return np.array([np.minimum(below, -least * floors), np.maximum(above, least * floors)])


def _largest_size(draws: FloatArray) -> FloatArray:
    return np.abs(draws).max(axis=1)
