"""Who gained, who lost, and who did better or worse than average, all true at once.

Gains and losses come from the scan, on the outcome's normal scores and its two tails, so a long
tail costs them no power. Comparisons with the average scan each row's term in the mean effect. One
set of draws serves all the findings, for every outcome and arm, and another all the intervals.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.arguments import ALPHA
from .._base.record import OWN, explain
from .._base.types import BoolArray, FloatArray
from .._data.design import Design
from .._data.formula import Variable
from .._inference.families import fieller
from .._inference.multipliers import Multipliers
from .._inference.resampler import Resampler, simulated_critical_value, simulated_pvalue
from .._inference.search import Column
from .._inference.terms import Difference
from .._methods.conditional.scan.boxes import grids
from .._methods.conditional.scan.regions import rows_inside
from .._methods.conditional.scan.statistic import DrawnRows, Scan
from .._methods.conditional.scan.terms import BoxTerms
from .._methods.dominance.compliers import take_up
from .._methods.dominance.terms import Mean
from .dominance import Turned
from .fit import Effect, measured

FINDINGS = ("lost", "gained", "below average", "above average")
#: The most subgroups for each finding. They share no rows.
_MOST = 3
#: A comparison with the average is charged as much as a tail, so the ranks keep most of the level.
_AVERAGE_PEERS = 8


@dataclass(frozen=True, eq=False)
class Subgroup:
    effect: Effect
    finding: str
    #: Each covariate that bounds it, with its distinct values there.
    bounds: list[tuple[Variable, FloatArray]]
    #: For a gain or a loss that was seen in a tail: which one, and its thresholds.
    tail: tuple[str, list[Any]] | None
    #: The rows, the mean effect with its bounds, and the p-value.
    figures: dict[str, float]


def find_subgroups(
    effects: Sequence[Effect],
    outcomes: dict[str, Turned],
    covariates: list[Variable],
    design: Design,
    resampler: Resampler,
) -> list[Subgroup]:
    searches = [_Search(each, outcomes[each.outcome.name], design) for each in effects]
    rows = DrawnRows(design, grids(covariates), [t for each in searches for t in each.terms])
    scans = [each.scan(rows) for each in searches]
    draws = rows.draws([s for pair in scans for s in pair], resampler, resampler.n_resamples)
    counted = sum(int(np.isfinite(each.penalties[:, 0]).sum()) for each in scans[0][0].boxes)
    explain(
        "regions",
        f"Subgroups were sought by {OWN} multiscale scan, after Dümbgen and Spokoiny (2001), among "
        f"{counted:,} defined by one or two covariates. The findings were held to the "
        "largest score in draws with random signs, so that all hold at once with 95% confidence. "
        "So were their intervals (Fieller 1954).",
    )
    pairs = zip(searches, scans, strict=True)
    found = [[*search.shown(*pair, draws)] for search, pair in pairs]
    if not any(found):
        return []
    means = [each.of_means(rows) for each in searches]
    critical = simulated_critical_value(rows.draws(means, resampler, resampler.n_resamples), ALPHA)
    return [
        search.with_effect(*each, scan, critical)
        for search, scan, own in zip(searches, means, found, strict=True)
        for each in own
    ]


class _Search:
    """One effect's terms, over all the rows of the study."""

    def __init__(self, effect: Effect, turned: Turned, design: Design) -> None:
        self.effect, self.turned, self.design = effect, turned, design
        mean = Difference(*map(Mean, measured(effect.reported).arms))
        self.estimate, self.influence = float(mean.estimate[0]), mean.influence(slice(None))[0]
        #: Each row's part in the population, or in the estimated number of its compliers.
        self.target = effect.target
        if effect.compliers is not None:
            share = take_up(effect.fit, effect.compliers.arms[0].member)
            self.target = effect.target + share.influence(slice(None))[0] / share.estimate
        y, columns = turned.values, turned.tails
        # A positive sum is a loss.
        ranks = effect.scanned(lambda rows: columns.at(y[rows]), columns.tested)
        self.terms = ranks, effect.spread(self._of_mean())

    def _of_mean(self) -> BoxTerms:
        """Against the average. A positive sum is worse."""
        effect, active = (
            self.effect,
            self.effect.fit.arms[0].member | self.effect.fit.arms[1].member,
        )
        factors = np.where(active, effect.weights, effect.target).clip(min=1e-30) * len(active)
        residuals = -effect.sign * self.influence / factors
        scale = np.abs(self.influence).max() or 1.0
        tested = (residuals / scale).astype(np.float32)[:, None]
        own = factors * effect.scales
        return BoxTerms(
            [Column(effect.outcome.name, peers=_AVERAGE_PEERS)],
            np.array([scale]),
            tested,
            np.empty((len(tested), 0), np.float16),
            factors,
            self.target,
            own,
            own * np.sqrt(effect.fresh),
            {},
            active,
            contrasted=True,
        )

    def scan(self, rows: DrawnRows) -> tuple[Scan, Scan]:
        return Scan(self.terms[0], rows, True, True), Scan(self.terms[1], rows, False, True)

    def of_means(self, rows: DrawnRows) -> Scan:
        return Scan(replace(self.terms[1], contrasted=False), rows, False, True, recentred=False)

    def shown(
        self, ranks: Scan, averages: Scan, draws: FloatArray
    ) -> Iterator[tuple[Subgroup, int, int]]:
        """The subgroups without their effects, each with its grid and its box."""
        critical, scans = simulated_critical_value(draws, ALPHA), [ranks] * 2 + [averages] * 2
        for finding, scan, sign in zip(FINDINGS, scans, [1, -1] * 2, strict=True):
            for grid, box, column in _apart(scan, sign, critical):
                sides, tail = scan.boxes[grid].grid.sides(box), None
                if column:
                    end = "lower" if (column == 1) == (self.effect.sign > 0) else "upper"
                    tail = end, self.turned.shown(scan.terms.columns[column])
                bounds = [(x, np.unique(x.values[rows & scan.active])) for x, rows in sides]
                pvalue = simulated_pvalue(scan.boxes[grid].scores[box, column], draws)
                yield Subgroup(self.effect, finding, bounds, tail, {"pvalue": pvalue}), grid, box

    def with_effect(
        self, subgroup: Subgroup, grid: int, box: int, means: Scan, critical: float
    ) -> Subgroup:
        boxes = means.boxes[grid]
        inside = rows_inside(boxes.grid.sides(box), len(means.active))
        error, penalty = float(boxes.errors[box, 0]), float(boxes.penalties[box, 0])
        figures = self._mean_effect(inside, error * means.terms.scales[0], critical + penalty)
        rows = int((inside & means.active).sum())
        return replace(subgroup, figures={"rows": rows, **figures, **subgroup.figures})

    def _mean_effect(self, inside: BoolArray, error: float, critical: float) -> dict[str, float]:
        """The overall effect, plus the box's sum of terms over its share of the population."""
        influence, target, scales = (
            self.effect.everywhere(each) * inside
            for each in (self.influence, self.target, self.effect.scales)
        )
        lines = np.array([influence * scales, target])
        chunks = Multipliers.of(self.design, "normal").pool(lambda at: lines[:, at].copy(), 2**16)
        covariance: Any = sum(chunk @ chunk.T for chunk in chunks)
        top, bottom = float(influence.sum()), float(target.sum())
        if not bottom:  # the population has no such rows
            return {"estimate": math.nan, "lower": -math.inf, "upper": math.inf}
        if math.isinf(error):  # nothing varies there
            error, critical = 0.0, 0.0
        moments = max(covariance[0, 0], error**2), covariance[0, 1], covariance[1, 1]
        lower, upper = (self.estimate + fieller(top, bottom, moments, critical)).tolist()
        return {"estimate": self.estimate + top / bottom, "lower": lower, "upper": upper}


def _apart(scan: Scan, sign: int, critical: float) -> Iterator[tuple[int, int, int]]:
    """Significant boxes of this sign that share no rows, each with its grid and its column.

    The box with the largest z is the likeliest to hold the whole effect and little else. A tail is
    named only where the first column does not show the finding too.
    """
    merits = {}
    for j, each in enumerate(scan.boxes):
        shown = (each.scores > critical) & (each.signs == sign)
        if shown.any():
            merits[j] = np.where(shown, each.scores + each.penalties, -np.inf)
    for _ in range(_MOST):
        # Rounding keeps a box that two grids hold with the earlier and simpler one.
        j = max(merits, key=lambda j: merits[j].max().round(5), default=-1)
        if j < 0 or merits[j].max() == -np.inf:
            return
        box, column = divmod(int(merits[j].argmax()), merits[j].shape[1])
        yield j, box, column if merits[j][box, 0] == -np.inf else 0
        taken = rows_inside(scan.boxes[j].grid.sides(box), len(scan.active))
        if taken.all():
            return
        for k, merit in merits.items():
            merit[scan.boxes[k].grid.counts(taken) > 0.5] = -np.inf
