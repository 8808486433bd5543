"""A fit's curves with their bands, as a frame for the treated, the controls and the difference."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._base.record import OWN, decide, explain
from ..._base.types import BoolArray, FloatArray
from ..._inference.bands import CURVES, Frames, bands, pointwise_critical, widen
from ..._inference.corrections import significant_skewness
from ..._inference.resampler import Resampler
from ..._inference.terms import Augmented, Difference, Terms
from .arms import Arm, choose_thresholds, is_discrete, probes_of
from .contrast import THRESHOLDS
from .fit import Fit
from .options import Target
from .reassignment import Pool, ReassignedCurves
from .terms import Distribution, Lorenz, Mean, Quantile

_BOUNDS = ["lower", "upper", "uniform_lower", "uniform_upper"]
_OPEN = (-math.inf, math.inf)
#: The draws behind bounds that need a far quantile of them.
_LEAST_DRAWS = 999
#: The expected count that a cell can have and still be empty once in a thousand samples.
_UNSEEN_ROWS = 7
#: An unseen row weighs as those in its tail do: the outer tenth of the rows, and at least so many.
_TAIL_ROWS = 50
#: So few rows tend to lack the heaviest, so their weight counts this many times.
_TAIL_MARGIN = 3
#: With fewer rows than this at one of its two values, a binary outcome gets Wilson's intervals.
_FEW_EVENTS = 30


@dataclass(frozen=True, eq=False)
class Estimates:
    fit: Fit
    resampler: Resampler
    level: float

    def distribution(self, points: FloatArray, order: int) -> Frames:
        fit, most = self.fit, 1.0 if order == 1 else math.inf
        treated, control = (Distribution(arm, points, order, fit.knots) for arm in fit.arms)
        frames = self._bands(treated, control)
        if fit.design.corrected:
            least = min(arm.values[0] for arm in fit.arms)
            first, second = (
                _room_for_unseen(arm, points, curve.estimate, order, least)
                for arm, curve in zip(fit.arms, (treated, control), strict=True)
            )
            rooms = first, second, np.maximum(first, second[::-1])
            for frame, room in zip(frames.values(), rooms, strict=True):
                widen(frame, *room)
        return _clipped(frames, most)

    def quantile(self, probs: FloatArray) -> Frames:
        fit = self.fit
        treated, control = pair = [Quantile(arm, probs, fit.knots) for arm in fit.arms]
        frames = self._bands(treated, control)
        invert_bands(frames, (treated, control))
        inverted, discrete = [], is_discrete(fit.arms)
        for frame, curves in zip(frames.values(), ([treated], [control], pair), strict=True):
            irregular = ~np.all([each.regular for each in curves], axis=0)
            frame.loc[irregular, "se"] = np.nan
            frame["mass_point"] = np.any([each.on_mass_point for each in curves], axis=0)
            inverted.append(irregular | discrete)
        if inverted[-1].any():
            choice = f"{inverted[-1].sum()} of {len(probs)} from the distribution functions' bands"
            decide("quantile bounds", choice, "the outcome is discrete there, or its rows are few")
            explain(
                "corrections",
                "Bounds for quantiles on mass points invert the bands of the distribution "
                "functions (Chernozhukov, Fernández-Val, Melly and Wüthrich 2020).",
            )
            points = choose_thresholds(fit.arms, THRESHOLDS)[0]
            resampler = self.resampler.in_place(_LEAST_DRAWS)
            # The difference's band needs both arms' at once.
            shares = Estimates(fit, resampler, (1 + self.level) / 2).distribution(points, 1)
            for each, freedom in zip(shares.values(), self._freedoms, strict=True):
                reach = pointwise_critical(freedom, self.level)
                each["lower"], each["upper"] = (
                    each["estimate"] + s * each["se"] for s in (-reach, reach)
                )
            invert_distribution_bands(frames, shares, points, probs, inverted, fit.arms)
        return frames

    def lorenz(self, probs: FloatArray) -> Frames:
        fit = self.fit
        treated, control = (Lorenz(arm, probs, fit.knots) for arm in fit.arms)
        frames = self._bands(treated, control)
        least = self._reassigned(Target("lorenz", 1, _OPEN, probs), probs, "Lorenz curves")
        for frame, (below, above) in zip(frames.values(), least, strict=False):
            widen(frame, below * frame["se"], above * frame["se"])
        debts = any(arm.values[0] < 0 for arm in fit.arms)
        return frames if debts else _clipped(frames, 1.0)

    def mean(self) -> Frames:
        fit = self.fit
        frames = self._quick._bands(*map(Mean, fit.arms))
        values = np.union1d(fit.arms[0].values, fit.arms[1].values)
        if len(values) == 2 and fit.design.corrected:
            _wilson_intervals(frames, fit.arms, values, pointwise_critical(fit.freedom, self.level))
        elif not _is_left_to_student(fit):
            # The mean is the largest outcome less the integral of F up to it.
            least = self._reassigned(Target("distribution", 2, _OPEN, None), values[-1:], "means")
            for frame, (above, below) in zip(frames.values(), least, strict=False):
                widen(frame, below * frame["se"], above * frame["se"], "")
        for frame in frames.values():  # one point's band is its interval
            frame["uniform_lower"], frame["uniform_upper"] = frame["lower"], frame["upper"]
        return frames

    @property
    def _quick(self) -> "Estimates":
        """For a few points, whose draws are not worth handing to threads."""
        return replace(self, resampler=self.resampler.in_place(_LEAST_DRAWS))

    @property
    def _freedoms(self) -> tuple[float, ...]:
        return *(self.fit.arm_freedoms or [self.fit.freedom] * 2), self.fit.freedom

    def _bands(self, treated: Terms, control: Terms) -> Frames:
        fit, pair = self.fit, Difference(treated, control)
        if fit.unseen is not None:  # each group's unseen rows belong to its own curve
            first, second = ((fit.unseen - 1) * ~arm.member for arm in fit.arms)
            pair = Difference(Augmented(treated, pair, first), Augmented(control, pair, -second))
        multipliers, corrected = replace(fit.multipliers, scales=fit.scales), fit.design.corrected
        return bands(pair, multipliers, self._freedoms, self.resampler, self.level, corrected)

    def _reassigned(self, target: Target, points: FloatArray, what: str) -> Any:
        """Where a band needs them: the standard errors below and above, for each of its curves."""
        pool = Pool.of(self.fit, target, probes_of(points, 41))
        reason = self.fit.design.corrected and max(pool.reasons_to_reassign(self.fit))
        if not reason:
            return ()
        decide("reassignment", f"widens the bounds of the {what}", reason)
        explain(
            "corrections",
            f"Because {reason}, {OWN} reassignment of the groups widened the bounds of the {what}.",
        )
        curves, resampler = (
            ReassignedCurves.of(pool, self.fit),
            self.resampler.in_place(_LEAST_DRAWS),
        )
        largest = resampler.run(curves.largest_ratios, curves.block_size, stream="reassignments")
        return np.quantile(largest, (1 + self.level) / 2, axis=0)


def _is_left_to_student(fit: Fit) -> bool:
    """Whether few whole clusters were assigned, whose totals are no more skewed than by chance."""
    design, y = fit.design, fit.arms[0].outcome
    if math.isinf(fit.freedom) or not design.assigns_clusters(fit.arms[0].member):
        return False
    means = np.where(fit.arms[0].member, *(arm.weight @ y for arm in fit.arms))
    (totals,) = design.totals((design.weights * (y - means))[None])
    return not (significant_skewness(totals) or significant_skewness(-totals))


def _clipped(frames: Frames, most: float) -> Frames:
    """Keep bounds to possible values, but never on the wrong side of an imputed estimate."""
    for name, frame in frames.items():
        estimate, least = frame[["estimate"]].to_numpy(), -most if name == "difference" else 0.0
        limits = estimate.clip(max=least), estimate.clip(min=most)
        frame[_BOUNDS] = frame[_BOUNDS].to_numpy().clip(*limits)
    return frames


def _room_for_unseen(
    arm: Arm, points: FloatArray, estimate: FloatArray, order: int, least: float
) -> FloatArray:
    """How far a band must reach below and above, so that each tail may hold a few rows' mass.

    Beyond an arm's last row its standard error vanishes, yet those rows could have been missed.
    `least` is the least outcome in either arm.
    """
    low, high = _UNSEEN_ROWS * _tail_weights(arm)
    if order == 1:
        return np.array([estimate - (1 - high), low - estimate]).clip(min=0)
    room = low * _unseen_height(arm, points, order, least) - estimate
    return np.array([np.zeros(len(points)), room.clip(min=0)])


def _unseen_height(arm: Arm, points: FloatArray, order: int, least: float) -> FloatArray:
    """What a unit of mass below the arm's least outcome may add to its integrated curve.

    It may lie as far below as the lowest tenth reach above, or as the other arm has been seen to
    go. No sample bounds how far, so the height dies away exponentially and is not cut off.
    """
    above = points - arm.values[0]
    tenth = arm.values[arm.quantile_positions(np.array([0.1]))[0]] - arm.values[0]
    depth = max(tenth, arm.values[0] - least)
    height = (depth + above.clip(0, tenth)) ** (order - 1) / math.factorial(order - 1)
    return height * np.exp(above.clip(max=0) / depth) if depth else height


def _tail_weights(arm: Arm) -> FloatArray:
    """`heavy_weight` among the arm's lowest rows and among its highest, but never above its own."""
    y, weights = arm.outcome[arm.weight != 0], np.abs(arm.weight[arm.weight != 0])
    count = min(max(len(y) // 10, _TAIL_ROWS), len(y))
    low, high = np.partition(y, [count - 1, -count])[[count - 1, -count]]
    own = [(part**3).sum() / (part @ part) for part in (weights[y <= low], weights[y >= high])]
    return np.minimum(_TAIL_MARGIN * np.array(own), arm.heavy_weight)


def invert_bands(frames: Frames, quantiles: tuple[Quantile, Quantile]) -> None:
    """Carry uniform bands through the quantile functions themselves, not along their tangents.

    That frees an arm's band from the density estimate, and skews it as the outcome is skewed. The
    difference's band stretches with the arms', each by its share of the variance.
    """
    sides = {"uniform_lower": -1.0, "uniform_upper": 1.0}
    variances = np.array([frames[name]["se"] ** 2 for name in CURVES[:2]])
    shares = variances / variances.sum(axis=0).clip(min=1e-300)
    stretch = np.zeros((2, *shares.shape))
    for j, quantile in enumerate(quantiles):
        frame, arm = frames[CURVES[j]], quantile.distribution.arm
        for side, (column, sign) in enumerate(sides.items()):
            width = np.abs(frame[column].to_numpy() - quantile.estimate)
            moved = (width > 0) & quantile.regular
            probs = quantile.probs[moved] - sign * width[moved] / quantile.slope[moved]
            bound = arm.values[arm.quantile_positions(probs)]
            # The last outcome is a bound only if some rows are sure to lie beyond the quantile.
            tail = (quantile.probs if sign < 0 else 1 - quantile.probs)[moved]
            unbounded = (np.abs(probs - 0.5) > 0.5) & (tail * arm.effective_rows < _UNSEEN_ROWS)
            bound[unbounded] = sign * np.inf
            frame.loc[moved, column] = bound
            stretch[side, j, moved] = np.abs(bound - quantile.estimate[moved]) / width[moved]
    effect = frames["difference"]
    for side, column in enumerate(sides):
        factor = np.sqrt(shares[0] * stretch[side, 0] ** 2 + shares[1] * stretch[1 - side, 1] ** 2)
        effect[column] = effect["estimate"] + factor * (effect[column] - effect["estimate"])
    for frame in frames.values():
        frame["uniform_lower"] = np.minimum(frame["uniform_lower"], frame["lower"])
        frame["uniform_upper"] = np.maximum(frame["uniform_upper"], frame["upper"])


def invert_distribution_bands(
    frames: Frames,
    shares: Frames,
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


def _wilson_intervals(
    frames: Frames, arms: tuple[Arm, Arm], values: FloatArray, critical: float
) -> None:
    """Wilson's intervals for two means of a binary outcome, and Newcombe's for their difference."""
    estimates, errors = np.array([frames[n][["estimate", "se"]].iloc[0] for n in CURVES[:2]]).T
    unit = values[1] - values[0]
    risks, rows = ((estimates - values[0]) / unit).clip(0, 1), [a.effective_rows for a in arms]
    if (np.minimum(risks, 1 - risks) * rows).min() >= _FEW_EVENTS:
        return
    decide(
        "intervals for risks", "Wilson's and Newcombe's", f"a group has under {_FEW_EVENTS} events"
    )
    explain(
        "corrections",
        "With few events, risks have the intervals of Wilson (1927) and Newcombe (1998).",
    )
    spreads = risks * (1 - risks)
    varies = (errors > 0) & (spreads > 1e-12)
    sizes = np.divide(spreads, (errors / unit) ** 2, out=np.array(rows), where=varies)
    pull = critical**2 / sizes
    reach = np.sqrt(pull * spreads + pull**2 / 4)
    below, above = (unit * (reach + s * pull * (risks - 0.5)) / (1 + pull) for s in (1, -1))
    both = errors @ errors
    shared = frames["difference"]["se"].iloc[0] / math.sqrt(both) if both else 1.0
    joined = shared * np.hypot([below[0], above[0]], [above[1], below[1]])
    for name, (down, up) in zip(CURVES, [*zip(below, above, strict=True), joined], strict=True):
        frame = frames[name]
        frame["lower"], frame["upper"] = frame["estimate"] - down, frame["estimate"] + up
