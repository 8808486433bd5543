"""The test of an instrument (Kitagawa 2015; Mourifié and Wan 2017), by the scan.

The compliers' share of any range of the outcome cannot be negative. So in no subgroup may the offer
lower the chance of being treated with such an outcome, nor raise that of being untreated with it.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.arguments import ALPHA
from .._base.errors import InstrumentWarning
from .._base.ranks import mass_ranks
from .._base.record import OWN, current, decide, explain, keep, keep_decisions, trial, warn
from .._base.text import ends_apart, in_words, shown_pvalue
from .._base.types import FloatArray
from .._data.design import Design
from .._data.formula import Sample, Variable
from .._inference.regions import MOST_REGIONS, STILL_NOTABLE, Region, region_table
from .._inference.resampler import Resampler
from .._inference.search import Column
from .._methods.calls import Finding, conclude
from .._methods.conditional.scan.boxes import Grid, everyone, grids
from .._methods.conditional.scan.regions import Subgroup, bounds, find_regions
from .._methods.conditional.scan.statistic import DrawnRows, Scan
from .._methods.conditional.scan.terms import BoxTerms
from .._methods.wording import points
from .._results.plotting import BLUE, ORANGE, Panel, layer, panel
from .._results.result import TestResult
from .fit import Effect

_CELLS = 16
_ALL = [(a, a + w) for w in (8, 4, 2, 1) for a in range(0, _CELLS - w + 1, max(w // 2, 1))]
#: Ranges of the outcome, in sixteenths. A subgroup of two covariates has the first list's, one of a
#: single covariate the second's too, and the whole sample all of them.
_WINDOWS = (
    [(0, 16), (0, 4), (12, 16)],
    [(0, 8), (8, 16), (4, 8), (8, 12), (0, 2), (14, 16)],
    [(0, 6), (10, 16), (0, 3), (13, 16), *_ALL],
)


def validity_test(
    effects: Sequence[Effect],
    covariates: list[Variable],
    sample: Sample,
    design: Design,
    resampler: Resampler,
) -> TestResult:
    """The result has the study's record so far, and the study takes the test's decisions."""
    so_far = current()
    with trial() as own:
        found = _finding(effects, covariates, design, resampler)
    with trial():
        keep(so_far)
        keep(own)
        result = conclude(found, sample, design, resampler)
    keep_decisions(own, "validity")
    so_far.sentences += [("regions", sentence) for _, sentence in own.sentences]
    if result.pvalue <= ALPHA:
        warn(
            InstrumentWarning,
            f"The instrument fails its test (p = {shown_pvalue(result.pvalue)}), so the effects "
            f"need not be the treatment's. {found.evidence} See validity().",
        )
    return result


class _Windows:
    """One outcome's columns: being in an arm, with an outcome in a range of that arm's ranks."""

    def __init__(self, effect: Effect) -> None:
        self.effect, self.arms = effect, effect.reported.arms
        # Each row's cell: the treated's sixteenths, and then the others'. Ties share one.
        cells, self.cells = [], np.empty(len(self.arms[0].outcome), np.uint8)
        for j, arm in enumerate(self.arms):
            cells.append((mass_ranks(arm.counts) * _CELLS).astype(np.intp))
            at = arm.values.searchsorted(arm.outcome[arm.member])
            self.cells[arm.member] = j * _CELLS + cells[j][at]
        found: dict[tuple[int, int, int], tuple[Column, FloatArray]] = {}
        #: How many columns there are, up to each list of windows.
        self.counts = []
        for windows in _WINDOWS:
            for (start, stop), (j, arm) in itertools.product(windows, enumerate(self.arms)):
                first, last = cells[j].searchsorted([start, stop]).tolist()
                # All the untreated say the same as all the treated.
                if first < last and (j == 0 or last - first < len(arm.values)):
                    line = np.zeros(2 * _CELLS)
                    line[j * _CELLS :][start:stop] = 1 if j else -1
                    low, high = arm.values[[first, last - 1]].tolist()
                    column = Column(arm.name, low, high, _peers(start, stop))
                    found.setdefault((j, first, last), (column, line))
            self.counts.append(len(found))
        columns, lines = zip(*found.values(), strict=True)
        by_cell = np.array(lines).T
        self.terms = effect.scanned(lambda rows: by_cell[self.cells[rows]], list(columns))

    def first(self, count: int) -> BoxTerms:
        terms = self.terms
        tested = np.ascontiguousarray(terms.tested[:, :count])
        return replace(
            terms, columns=terms.columns[:count], scales=terms.scales[:count], tested=tested
        )


def _peers(start: int, stop: int) -> int:
    """The like windows in both arms. A shift or a spread shows at an end, so those are favoured."""
    return 2 if start == 0 or stop == _CELLS else 2 * _CELLS // (stop - start)


@dataclass(frozen=True, eq=False)
class _Failure:
    windows: _Windows
    region: Subgroup
    score: float

    @property
    def outcome(self) -> Variable:
        return self.windows.effect.outcome

    @property
    def description(self) -> str:
        column, effect = self.region.column, self.windows.effect
        low, high = ends_apart(*map(self.outcome.shown, (column.low, column.high)))
        where = f"= {low}" if column.low == column.high else f"{low} to {high}"
        size = abs(self.region.difference)
        lowers = (column.name == self.windows.arms[0].name) == (self.region.difference > 0)
        arm = next(each for each in self.windows.arms if each.name == column.name)
        return (
            f"{self.region.place}: the offer ({effect.fit.title(effect.fit.arms[0])}) "
            f"{'lowers' if lowers else 'raises'} the share with {effect.reported.title(arm)} and "
            f"{self.outcome.title} {where} by {points(size)}"
        )

    def row(self) -> Region:
        region = self.region
        return Region(
            {side: end for bound in region.bounds for side, end in bounds(*bound).items()},
            self.outcome.shown(region.column.low),
            self.outcome.shown(region.column.high),
            int(region.inside.sum()),
            region.difference,
            region.pvalue,
            self.description,
        )


def _finding(
    effects: Sequence[Effect], covariates: list[Variable], design: Design, resampler: Resampler
) -> Finding:
    outcomes, whole = [_Windows(each) for each in effects], everyone(len(design.weights))
    boxes = grids(covariates) if covariates else [Grid(whole, whole, 1)]
    rows = DrawnRows(design, boxes, [each.terms for each in outcomes])
    scans: list[tuple[_Windows, Scan]] = []
    draws = np.full(resampler.n_resamples, -np.inf)
    for j, sides in enumerate((2, 1, 0)):
        if own := [k for k, grid in enumerate(boxes) if grid.n_sides == sides]:
            part = rows.within(own)
            added = [(each, Scan(each.first(each.counts[j]), part, True)) for each in outcomes]
            # The seed gives every part the same signs.
            drawn = part.draws([scan for _, scan in added], resampler, resampler.n_resamples)
            scans, draws = added + scans, np.maximum(draws, drawn)
    failures, fit = _failures(scans, draws), effects[0].fit
    best, tested = failures[0], sum(int(scan.counts[0]) for _, scan in scans)
    decide("thresholds", f"{outcomes[0].counts[-1]} ranges of the outcome", "ties share a range")
    explain(
        "statistic",
        "The instrument was tested by the inequalities of Kitagawa (2015) and Mourifié and Wan "
        f"(2017), with {OWN} multiscale scan over {tested:,} subgroups and ranges of the outcome.",
    )
    evidence = f"Strongest for {best.description}."
    if best.region.difference <= 0:
        evidence = "None: no subgroup stands out against the null."
    named = {"outcome": [each.outcome.name for each in failures]}
    named["arm"] = [each.region.column.name for each in failures]
    sides_ = [side for x in covariates for side in bounds(x, x.values[:1])]
    return Finding(
        method="Test of the instrument (Kitagawa 2015; multiscale scan)",
        hypotheses=_hypotheses(effects, covariates),
        claim=f"the instrument, {fit.title(fit.arms[0])}, is not valid",
        statistic=max(scan.statistic for _, scan in scans),
        draws=draws,
        settings={"offer": fit.arms[0].name, "method": "scan", "n_comparisons": tested},
        location={"outcome": best.outcome.name, "arm": best.region.column.name}
        | {"y_low": best.row().outcome_low, "y_high": best.row().outcome_high},
        evidence=evidence,
        panels=(_panel(best, design),),
        regions=region_table([each.row() for each in failures], sides_, **named),
        group_sizes={arm.name: int(arm.member.sum()) for arm in fit.arms},
        group_titles={arm.name: fit.title(arm) for arm in fit.arms},
    )


def _failures(scans: list[tuple[_Windows, Scan]], draws: FloatArray) -> list[_Failure]:
    """The clearest, and other notable ones that differ from it in their rows, arm or outcome."""
    candidates = [
        _Failure(windows, region, -np.inf if k else scan.statistic)
        for windows, scan in scans
        for k, region in enumerate(find_regions(scan, draws))
    ]
    found: list[_Failure] = []
    for each in sorted(candidates, key=lambda each: (each.region.pvalue, -each.score)):
        notable = each.region.pvalue <= STILL_NOTABLE
        if not found or (notable and not any(_repeats(each, other) for other in found)):
            found.append(each)
    return found[:MOST_REGIONS]


def _repeats(first: _Failure, second: _Failure) -> bool:
    a, b = first.region, second.region
    alike = first.windows is second.windows and a.column.name == b.column.name
    meet = a.column.low <= b.column.high and b.column.low <= a.column.high
    return bool(
        alike and meet and 4 * (a.inside & b.inside).sum() > min(a.inside.sum(), b.inside.sum())
    )


def _hypotheses(effects: Sequence[Effect], covariates: list[Variable]) -> tuple[str, str]:
    offer, (treated, control) = effects[0].fit.arms[0].name, effects[0].reported.arms
    outcomes = in_words((each.outcome.name for each in effects), 4)
    given = f" given {in_words((x.name for x in covariates), 4)}" * bool(covariates)
    return (
        f"{offer} is a valid instrument: it is as good as random{given}, turns nobody away from "
        f"{treated.name}, and changes {outcomes} only through that.",
        f"For some range of outcomes{', in some subgroup' * bool(covariates)}, {offer} lowers the "
        f"share with {treated.name}, or raises the share with {control.name}.",
    )


def _panel(failure: _Failure, design: Design) -> Panel:
    """Where the evidence is strongest, the compliers' implied share of each narrowest range."""
    windows, inside = failure.windows, failure.region.inside
    terms, scale = windows.terms, 1 / max(float(windows.terms.exposure @ inside), 1e-300)
    table: dict[str, list[Any]] = {
        name: [] for name in ("arm", "rank", "estimate", "lower", "upper")
    }
    for arm in windows.arms:
        own = [(j, c) for j, c in enumerate(terms.columns) if c.name == arm.name]
        ranks, reached = np.append(0, arm.counts.cumsum()) / arm.counts.sum(), -np.inf
        for j, column in sorted(own, key=lambda each: (each[1].high, -each[1].low)):
            if column.low > reached:
                reached, at = column.high, arm.values.searchsorted([column.low, column.high])
                estimate = -float(terms.values(j) @ inside) * scale
                error = design.sum_variances((terms.noise(j) * inside)[None])[0] ** 0.5 * scale
                row = (
                    arm.name,
                    ranks[at + np.arange(2)].mean(),
                    *(estimate + z * error for z in (0, -1.96, 1.96)),
                )
                for column_, value in zip(table.values(), row, strict=True):
                    column_.append(value)
    layers = []
    for arm, color in zip(windows.arms, (BLUE, ORANGE), strict=True):
        look: dict[str, Any] = {"where": ("arm", arm.name), "color": color}
        layers.append(layer("intervals", "shares", "rank", "lower", "upper", alpha=0.5, **look))
        look |= {"marker": "o", "markersize": 4, "label": windows.effect.reported.title(arm)}
        layers.append(layer("line", "shares", "rank", "estimate", **look))
    labels = f"rank of {failure.outcome.title} in the arm", "implied share, with 95% interval"
    title = f"Compliers' shares, which cannot be negative: {failure.region.place}"
    return panel(title, labels, {"shares": table}, layers, zero_line=True)
