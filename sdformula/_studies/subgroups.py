"""Who gained, who lost, and who did better or worse than average, all true at once.

Gains and losses come from the scan, on the outcome's normal scores and its two tails, so a long
tail costs them no power. Comparisons with the average scan each row's term in the mean effect. One
set of draws serves them all, with the intervals, for every outcome and arm.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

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
from .._methods.conditional.scan.terms import BoxTerms, group_terms
from .._methods.dominance.terms import Mean
from .dominance import ALPHA, Turned
from .fit import Effect, measured

FINDINGS = ("lost", "gained", "below average", "above average")
#: The most subgroups for each finding. They share no rows.
_MOST = 3
#: The penalty of the two columns of the mean: for its intervals, and against the average.
_MEAN_PEERS = 4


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
        f"{counted:,} defined by one or two covariates. Findings and their intervals (Fieller "
        "1954) were held to the largest score in draws with random signs, so all hold at once with "
        "95% confidence.",
    )
    pairs = zip(searches, scans, strict=True)
    return [found for search, pair in pairs for found in search.subgroups(*pair, draws)]


class _Search:
    """One effect's terms, over all the rows of the study."""

    def __init__(self, effect: Effect, turned: Turned, design: Design) -> None:
        self.effect, self.turned, self.design = effect, turned, design
        mean = Difference(*map(Mean, measured(effect.fit).arms))
        self.estimate, self.influence = float(mean.estimate[0]), mean.influence(slice(None))[0]
        self.terms = self._spread(self._of_ranks()), self._spread(self._of_mean())

    def _of_ranks(self) -> BoxTerms:
        """A positive sum is a loss."""
        fit, y, columns = self.effect.fit, self.turned.values, self.turned.columns[1]
        assert fit.scores is not None
        columns, surprises = columns.first_and_tails(), fit.arms[0].member - fit.scores
        found = group_terms(
            lambda rows: columns.at(y[rows]),
            columns.tested,
            self.effect.basis,
            fit.scores,
            surprises,
            fit.design,
        )
        return replace(found, active=fit.arms[0].member | fit.arms[1].member)

    def _of_mean(self) -> BoxTerms:
        """The mean's terms twice: as they are, and against the average. Positive is worse."""
        effect, active = (
            self.effect,
            self.effect.fit.arms[0].member | self.effect.fit.arms[1].member,
        )
        factors = np.where(active, effect.weights, effect.target).clip(min=1e-30) * len(active)
        residuals = -effect.sign * self.influence / factors
        scale = np.abs(self.influence).max() or 1.0
        tested = (residuals / scale).astype(np.float32)[:, None].repeat(2, axis=1)
        own = factors * effect.scales
        return BoxTerms(
            [Column(effect.outcome.name, peers=_MEAN_PEERS)] * 2,
            np.full(2, scale),
            tested,
            np.empty((len(tested), 0), np.float16),
            factors,
            effect.target,
            own,
            own * np.sqrt(effect.fresh),
            {},
            active,
            np.array([False, True]),
        )

    def _spread(self, terms: BoxTerms) -> BoxTerms:
        names = ("tested", "factors", "exposure", "own", "reassigned", "active")
        return replace(terms, **{name: self._everywhere(getattr(terms, name)) for name in names})

    def _everywhere(self, values: Any) -> Any:
        """With zeros for the rows that lack the outcome."""
        if (places := self.effect.places) is None:
            return values
        spread = values[places]
        spread[places < 0] = 0
        return spread

    def scan(self, rows: DrawnRows) -> tuple[Scan, Scan]:
        return Scan(self.terms[0], rows, True, True), Scan(self.terms[1], rows, False, True)

    def subgroups(self, ranks: Scan, means: Scan, draws: FloatArray) -> Iterator[Subgroup]:
        critical = simulated_critical_value(draws, ALPHA)
        for finding, scan, sign in zip(
            FINDINGS, [ranks] * 2 + [means] * 2, [1, -1] * 2, strict=True
        ):
            for grid, box, column in _apart(scan, sign, critical):
                sides = scan.boxes[grid].grid.sides(box)
                inside = rows_inside(sides, len(scan.active))
                error, penalty = (
                    float(each[box, 0])
                    for each in (means.boxes[grid].errors, means.boxes[grid].penalties)
                )
                figures = self._mean_effect(
                    inside, error * means.terms.scales[0], critical + penalty
                )
                pvalue = simulated_pvalue(scan.boxes[grid].scores[box, column], draws)
                tail = None
                if scan is ranks and column:
                    end = "lower" if (column == 1) == (self.effect.sign > 0) else "upper"
                    tail = end, self.turned.shown(scan.terms.columns[column])
                yield Subgroup(
                    self.effect,
                    finding,
                    [(x, np.unique(x.values[rows & scan.active])) for x, rows in sides],
                    tail,
                    {"rows": int((inside & scan.active).sum()), **figures, "pvalue": pvalue},
                )

    def _mean_effect(self, inside: BoolArray, error: float, critical: float) -> dict[str, float]:
        """The overall effect, plus the box's sum of terms over its share of the population."""
        influence, target, scales = (
            self._everywhere(each) * inside
            for each in (self.influence, self.effect.target, self.effect.scales)
        )
        lines = np.array([influence * scales, target])
        chunks = Multipliers.of(self.design, "normal").pool(lambda at: lines[:, at].copy(), 2**16)
        covariance: Any = sum(chunk @ chunk.T for chunk in chunks)
        top, bottom = float(influence.sum()), float(target.sum())
        if not bottom:  # the population has no such rows
            return {"estimate": math.nan, "lower": -math.inf, "upper": math.inf}
        if math.isinf(error):  # nothing varies there
            error, critical = 0.0, 0.0
        covariance[0, 0] = max(covariance[0, 0], error**2)
        lower, upper = (self.estimate + each for each in fieller(top, bottom, covariance, critical))
        return {"estimate": self.estimate + top / bottom, "lower": lower, "upper": upper}


def _apart(scan: Scan, sign: int, critical: float) -> Iterator[tuple[int, int, int]]:
    """Significant boxes of this sign that share no rows, each with its grid and its column.

    By z alone the first would be the likeliest to hold the whole effect, but chance would often
    narrow it. By the score it would often be wider than need be. So half the penalty counts.
    """
    merits = {}
    for j, each in enumerate(scan.boxes):
        shown = (each.scores > critical) & (each.signs == sign)
        if scan.terms.contrasts is not None:
            shown &= scan.terms.contrasts
        if shown.any():
            merits[j] = np.where(shown, each.scores + each.penalties / 2, -np.inf)
    for _ in range(_MOST):
        # Rounding keeps a box that two grids hold with the earlier and simpler one.
        j = max(merits, key=lambda j: merits[j].max().round(5), default=-1)
        if j < 0 or merits[j].max() == -np.inf:
            return
        box, column = divmod(int(merits[j].argmax()), merits[j].shape[1])
        yield j, box, column
        taken = rows_inside(scan.boxes[j].grid.sides(box), len(scan.active))
        if taken.all():
            return
        for k, merit in merits.items():
            merit[scan.boxes[k].grid.counts(taken) > 0.5] = -np.inf
