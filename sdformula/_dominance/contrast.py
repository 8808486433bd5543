"""What a test compares: two curves whose difference the null keeps at or below zero."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import BlindSpotWarning, warn
from .._sampling.thinning import Thinning, thin
from .._types import FloatArray
from .arms import Arm
from .checks import check_rejection
from .draws import (
    GaussianProcess,
    InfluenceProcess,
    Process,
    StepProcess,
    covariance,
    rows_per_chunk,
    standard_errors,
)
from .fit import Fit
from .importance import importance
from .influence import Difference, Quantile, curve_of
from .options import Target
from .pointwise import Errors
from .thresholds import MAX_EXACT_ROWS, probes_of, within

#: About how many unrelated stretches a distribution function has.
_STRETCHES = 3
#: The share of the rows at a threshold for which the usual thinning keeps enough.
_ACTIVE_SHARE = 0.05


class Contrast:
    """The curves of `dominant` and `other`, and their difference, positive against the null.

    The dominant arm has the lower distribution function, but the higher quantile and Lorenz curves.
    """

    def __init__(self, fit: Fit, dominant: Arm, other: Arm, target: Target) -> None:
        self.fit, self.dominant, self.other, self.target = fit, dominant, other, target
        #: What the user asked for, which `target` may stand in for; and probabilities left out.
        self.asked, self.left_out = target, np.empty(0)
        self.warnings: list[str] = []
        if target.probs is None:
            self.points = within(fit.thresholds, fit.outcome_name, *target.y_range)
        elif target.name == "quantile":
            self.points = self._regular(target.probs)
        else:
            self.points = target.probs
        self.difference = self.at(self.points)
        self.estimate = self.difference.estimate

    @property
    def curves(self) -> tuple[FloatArray, FloatArray]:
        """The dominant arm's curve, then the other's."""
        pair = self.difference.first.estimate, self.difference.second.estimate
        return pair if self.target.probs is None else pair[::-1]

    def violations(self, sign: float) -> FloatArray:
        """How far each point speaks against the null, or with `sign` = -1 against its opposite."""
        return sign * self.estimate

    def errors(
        self, points: FloatArray, joint: bool = False, kept: Thinning | None = None
    ) -> Errors:
        rows = np.array([self.dominant.effective_rows, self.other.effective_rows])
        in_order = rows if self.target.probs is None else rows[::-1]
        return Errors(self.fit, self.at(points), in_order, joint, kept)

    def settings(self) -> dict[str, Any]:
        """What was compared, and where."""
        settings: dict[str, Any] = {"target": self.asked.name, "order": self.target.order}
        if self.asked.probs is not None:
            probs = self.asked.probs if self.target.probs is None else self.points
            settings |= {"probs": (float(probs[0]), float(probs[-1])), "n_probs": len(probs)}
        if self.target.probs is None:
            span = tuple(map(self.fit.sample.outcomes[0].shown, self.points[[0, -1]]))
            settings |= {"y_range": span, "n_thresholds": len(self.points)}
        return settings

    def doubts(self, pvalue: float, ways: str, sign: float = 1.0) -> list[str]:
        """`ways` names the null draws. Reassignment needs no normal approximation."""
        if "reassignment" in ways:
            return []
        peak = self.points[self.violations(sign).argmax()]
        return check_rejection(self.fit.arms, self.target, peak, pvalue)

    def measure(self) -> FloatArray:
        """Weights that integrate over the points: exactly for steps, and else by trapezoids."""
        if len(self.points) == 1:
            return np.ones(1)
        gaps = np.diff(self.points)
        if self.target.probs is not None:  # stretches on mass points do not count
            index = np.searchsorted(self.target.probs, self.points)
            gaps = np.diff(self.target.probs)[index[:-1]]
        elif self.target.order == 1:
            return np.append(gaps, 0.0)
        return (np.append(gaps, 0.0) + np.append(0.0, gaps)) / 2

    @functools.cached_property
    def largest_error(self) -> float:
        """The largest standard error of the difference, over a few dozen of the points."""
        probes = probes_of(self.points, 33)
        return float(standard_errors(self.at(probes), self.fit.multipliers).max())

    @functools.cached_property
    def widest_influences(self) -> FloatArray:
        """Each row's influence on the difference, where among a few points it varies most."""
        probes, n = probes_of(self.points), self.fit.sample.nobs
        widest = probes[[standard_errors(self.at(probes), self.fit.multipliers).argmax()]]
        curve = self.at(widest)
        step = rows_per_chunk(curve.width)
        return np.hstack([curve.influence(slice(at, at + step))[0] for at in range(0, n, step)])

    @functools.cached_property
    def importance(self) -> FloatArray:
        """Each row's part in the variance of the difference. They add up to 1."""
        shares = importance(
            self.fit.arms, self.target.distribution_order != 1 and self.target.name != "quantile"
        )
        if self.fit.groups is not None or not (squares := self.widest_influences**2).any():
            return shares
        return (shares + squares / squares.sum()) / 2

    @property
    def thinning_factor(self) -> float:
        """Paired outcomes that nearly agree differ at few rows for any threshold, and need more."""
        if self.fit.groups is not None or self.target.distribution_order != 1:
            return 1.0
        squares = self.widest_influences**2
        active = squares.sum() ** 2 / max(squares @ squares, 1e-300) / len(squares)
        return max(_ACTIVE_SHARE / max(active, 1e-9), 1.0)

    def thinned(self, generator: np.random.Generator, most: int) -> Thinning:
        most = round(most * self.thinning_factor)
        return thin(self.fit.design, np.sqrt(self.importance), generator, most)

    @property
    def freedom(self) -> float:
        """The largest gap of two distribution functions rests on several variances, not on one."""
        order, one = self.target.distribution_order, self.fit.design.block_length > 1
        # In a time series one slow factor, such as volatility, may move them all.
        several = min(len(self.points) - 1, _STRETCHES) if order == 1 and not one else 1
        return self.fit.freedom * max(several, 1)

    def process(self, by_row: bool = False) -> Process:
        """The fastest way to draw; `by_row` demands one that takes a multiplier for each row."""
        fit, size = self.fit, len(self.points)
        multipliers = replace(fit.multipliers, freedom=self.freedom)
        stepwise = self.target.probs is None
        # The covariance costs rows times points squared, and frees the draws from the rows.
        most = min(fit.sample.nobs / 2, 600 if fit.sample.nobs <= MAX_EXACT_ROWS else np.inf)
        if not by_row and size <= most and (fit.adjusted or not stepwise):
            return GaussianProcess(covariance(self.difference, multipliers), self.freedom)
        if not stepwise:
            return InfluenceProcess(self.difference, multipliers)
        merge = fit.groups is not None and fit.design.independent and not (by_row or fit.adjusted)
        arms, order = (self.dominant, self.other), self.target.order
        return StepProcess(arms, self.points, order, fit.knots, multipliers, merge)

    def at(self, points: FloatArray, *arms: Arm) -> Difference:
        """The same difference at other points, and optionally of other arms."""
        arms = arms or (self.dominant, self.other)
        first, second = (curve_of(arm, self.target, points, self.fit.knots) for arm in arms)
        return Difference(first, second) if self.target.probs is None else Difference(second, first)

    def _regular(self, probs: FloatArray) -> FloatArray:
        first, second = (Quantile(arm, probs, self.fit.knots) for arm in self.fit.arms)
        regular = first.regular & second.regular
        found = (
            f"a quantile of {self.fit.outcome_name} falls on a mass point or an isolated or "
            "extreme value, where it has no standard error. target='distribution' needs none."
        )
        if not regular.all():
            lost = self.left_out = probs[~regular]
            where = f"{len(lost)} of probs, between {lost[0]:g} and {lost[-1]:g}"
            self.warnings.append(
                warn(BlindSpotWarning, f"The test leaves out {where}: there {found}")
            )
        return probs[regular]
