"""Whether an arm's distribution is worse or better anywhere, and whether it is so throughout.

This package's own method. The largest plain difference of two distribution functions sees neither
a small shift nor a tail. So a few thresholds and averages of them are studentised, and the largest
counts, less a penalty for its rivals. Outcomes are turned so that more is better.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from .._base.arguments import ALPHA
from .._base.record import OWN, decide, explain
from .._base.types import FloatArray
from .._data.design import Design
from .._inference.corrections import without_skewness
from .._inference.families import Family, holm
from .._inference.resampler import Resampler
from .._inference.search import Column, Columns, Search
from .._inference.terms import Rows
from .._methods.dominance.arms import Arm
from .._methods.dominance.options import CENTRAL
from .._methods.dominance.terms import MeanDifferences
from .fit import Effect

CROSSING, NOTHING, UNDEFINED = "crossing", "no difference shown", "not defined"
#: For a difference that a weak instrument shows, without its sign.
UNSIGNED = "direction unknown"
PVALUES = ("pvalue_worse", "pvalue_better", "pvalue_dominates", "pvalue_dominated")
#: Thresholds reach into a tail while this many rows lie beyond them.
_ROWS_IN_TAIL = 15
#: Of the outcome's range, the standard error below which all is rounding.
_ROUNDING = 1e-9


class Turned:
    """An outcome of which more is better, on a scale from 0 to 1, with its columns by order."""

    def __init__(self, effect: Effect) -> None:
        self.outcome, self.sign = effect.outcome, effect.sign
        self.values = self.sign * self.outcome.values
        ordered, n = np.sort(self.values), len(self.values)
        self.unit = float(ordered[-1] - ordered[0]) or 1.0
        self.middle = ordered[(np.array(CENTRAL) * n).astype(int)]
        weights = effect.fit.design.weights  # heavy rows are rare, so a tail needs more rows
        least = _ROWS_IN_TAIL * n * np.sum(weights**3) / (weights @ weights) / weights.sum()
        self.columns = {
            order: Columns.of(
                self.outcome.name, ordered, n, order, rows_in_tail=round(least)
            ).led_by_shift(ordered)
            for order in ((1,) if len(self.outcome.scale) > 2 else (1, 2))
        }
        self.tails = self.columns[1].first_and_tails(ordered)

    def at(self, order: int, rows: Rows) -> FloatArray:
        """The tested columns by rows, and then the thresholds that bound the middle."""
        y, columns = self.values[rows], self.columns[order]
        gaps = self.ends(order)[:, None] - y
        ends = gaps >= 0 if order == 1 else gaps.clip(min=0)
        return np.vstack([columns.at(y).T, ends]) / (1 if order == 1 else self.unit)

    def ends(self, order: int) -> FloatArray:
        """Of the middle, short of the value at which all curves meet."""
        return self.middle.clip(*self.columns[order].thresholds[[0, -1]])

    def shown(self, column: Column) -> list[Any]:
        """The column's least and greatest threshold, as the user knows the outcome."""
        return [
            self.outcome.shown(v)
            for v in sorted([self.sign * column.low + 0.0, self.sign * column.high + 0.0])
        ]


def dominance_rows(
    effects: Sequence[Effect],
    outcomes: dict[str, Turned],
    order: int,
    design: Design,
    resampler: Resampler,
) -> list[dict[str, Any]]:
    """For each effect: the verdict, the four p-values, and where the evidence is strongest."""
    blank = {"verdict": UNDEFINED, **dict.fromkeys(PVALUES, math.nan)}
    blank |= {"worse_at": None, "better_at": None}
    tested = [each for each in effects if order in outcomes[each.outcome.name].columns]
    found = dict(zip(tested, _tested(tested, outcomes, order, design, resampler), strict=True))
    return [found.get(each, blank) for each in effects]


def _tested(
    effects: Sequence[Effect],
    outcomes: dict[str, Turned],
    order: int,
    design: Design,
    resampler: Resampler,
) -> list[dict[str, Any]]:
    if not effects:
        return []
    turned = [outcomes[each.outcome.name] for each in effects]
    members = [
        each.member(MeanDifferences(each.fit.arms, functools.partial(own.at, order)))
        for each, own in zip(effects, turned, strict=True)
    ]
    family = Family(members, design)
    # As in a score test, no z can pass the root of the number of rows.
    errors = np.maximum(
        family.floored_errors, np.abs(family.estimate) / math.sqrt(family.n) + _ROUNDING
    )
    peers = [np.append(own.columns[order].peers, [np.inf] * 2) for own in turned]
    freedom = np.repeat([min(each.fit.freedom, 1e12) for each in effects], [*map(len, peers)])
    freedom = np.minimum(freedom, family.freedom)
    charges = 0.4 * np.log(np.concatenate(peers))
    searches = [
        Search(sign * family.estimate, errors, family.n, charges, sign * family.skewness, freedom)
        for sign in (1, -1)
    ]
    somewhere = family.one_sided(searches, resampler)
    parts = zip(effects, turned, family.split(errors), family.split(family.skewness), strict=True)
    throughout = np.array([_throughout(*each, order) for each in parts]).T
    _explain(order)

    rows = []
    pvalues = np.vstack([somewhere, *map(holm, throughout)]).T
    scores = zip(*(family.split(search.scores) for search in searches), strict=True)
    for effect, own, four, both in zip(effects, turned, pvalues, scores, strict=True):
        if len(effect.fit.thresholds) < 2:
            decide("statistic", "0, as is every draw", "a variable is constant")
            four = np.ones(4)
        worse, better = (own.shown(own.columns[order].tested[each.argmax()]) for each in both)
        found = dict(zip(PVALUES, four.tolist(), strict=True))
        rows.append({"verdict": _verdict(*four), **found, "worse_at": worse, "better_at": better})
    return rows


def _throughout(
    effect: Effect, turned: Turned, errors: FloatArray, skewness: FloatArray, order: int
) -> list[float]:
    """The p-values of the smallest t-ratio over the middle: for the arm, and for the controls."""
    tested, ends = turned.columns[order].tested, turned.ends(order)
    single = [j for j, each in enumerate(tested) if each.low == each.high] + [-2, -1]
    known, first = np.unique([*(tested[j].low for j in single[:-2]), *ends], return_index=True)
    arms = [_turned_arm(arm, turned.sign) for arm in effect.fit.arms]
    points = np.concatenate([ends, *(a.values[slice(*a.values.searchsorted(ends))] for a in arms)])
    points.sort()
    gaps = arms[0].integrated(points, order) - arms[1].integrated(points, order)
    errors, skewness = (np.interp(points, known, v[single][first]) for v in (errors, skewness))
    ratios = gaps / errors / (1 if order == 1 else turned.unit)
    least = [without_skewness(sign * ratios, sign * skewness).min() for sign in (-1, 1)]
    return scipy.special.stdtr(min(effect.fit.freedom, 1e12), -np.array(least)).tolist()


def _turned_arm(arm: Arm, sign: float) -> Arm:
    return arm if sign > 0 else replace(arm, values=-arm.values[::-1], masses=arm.masses[::-1])


def _verdict(worse: float, better: float, dominates: float, dominated: float) -> str:
    is_worse, is_better = (each <= ALPHA / 2 + 1e-12 for each in (worse, better))
    if is_worse == is_better:
        return CROSSING if is_worse else NOTHING
    word, whole = ("worse", dominated) if is_worse else ("better", dominates)
    return f"{word} {'throughout' if whole <= ALPHA else 'in part'}"


def _explain(order: int) -> None:
    explain(
        "statistic",
        f"Dominance was tested in both directions, at the first and second order, by {OWN} "
        "statistic: the largest studentised difference at a few thresholds and averages of them, "
        "less a penalty for their number, with draws that are recentred where the null clearly "
        "holds. Dominance over the middle 80% was tested by the smallest t-ratio (Kaur, Rao and "
        "Singh 1994).",
    )
