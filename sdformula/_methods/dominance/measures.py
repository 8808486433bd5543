"""Inequality, poverty and the chance of doing better, as differences between a fit's arms."""

import contextlib
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._base.errors import SmallSampleWarning
from ..._base.ranks import at_or_below, runs, stable_order
from ..._base.record import current, decide, explain, warn
from ..._base.text import in_words
from ..._base.types import FloatArray
from ..._inference.families import Member
from ..._inference.numbers import Numbers
from ..._inference.resampler import Resampler
from ..._results.account import account_of
from .arms import Arm, is_discrete
from .complier_estimates import estimates_of
from .compliers import take_up
from .fit import Fit
from .functionals import Functionals, Measured, Undefined, differentiated
from .means import LEVEL, mean_effect, mean_pvalue
from .terms import MeanDifferences

COLUMNS = ["treated", "control", "estimate", "se", "lower", "upper", "pvalue"]
INDEXES = ("sd", "gini", "theil", "atkinson", "p90_p10", "top_10", "bottom_40")
POVERTY = ("poverty_rate", "poverty_gap", "poverty_severity")
WIN, VIOLATION, HELPED, HARMED = JOINT = (
    "win_probability",
    "violation_ratio",
    "helped_at_least",
    "harmed_at_least",
)
#: The quantiles of the arms' mixture at which the distribution functions' band is computed.
_BAND = np.array([0.03, 0.1, 0.22, 0.36, 0.5, 0.64, 0.78, 0.9, 0.97])
#: Below each Pareto exponent of a tail, the intervals of these measures are in doubt.
_IN_DOUBT = {2.0: ("mean", *INDEXES[:4], *INDEXES[5:]), 2.5: ("sd", "theil")}


@dataclass(frozen=True, eq=False)
class Measures:
    fit: Fit
    resampler: Resampler
    level: float

    def table(self, poverty_line: float | None) -> pd.DataFrame:
        fit, arms, left_out = self.fit, [Functionals(arm) for arm in self.fit.arms], {}
        names, found = [*INDEXES, *POVERTY * (poverty_line is not None)], {}
        if ordinal := len(fit.sample.outcomes[0].scale) > 2:
            reason = "it needs distances, and the outcome is an ordered category"
            left_out = dict.fromkeys(["mean", *names, VIOLATION], reason)
        for name in () if ordinal else names:
            try:
                found[name] = [
                    each.poverty(poverty_line, POVERTY.index(name))  # type: ignore[arg-type]
                    if name in POVERTY
                    else getattr(each, name)()
                    for each in arms
                ]
            except Undefined as reason_:
                left_out[name] = str(reason_)
        gap = _Gap(fit)
        rows, band = self._rows(found | {WIN: gap.wins()}, gap.points)
        rows |= gap.bounded(*band)
        if not ordinal:
            rows = {"mean": self._mean()} | rows
            _check_tails(fit.arms, rows)
        smooth = all(each.has_smooth_deciles for each in arms) and not is_discrete(fit.arms)
        if "p90_p10" in rows and not smooth:
            reason = "the outcome is discrete there, or its rows are few"
            decide("bounds of p90_p10", "from those of the deciles", reason)
            rows["p90_p10"][3:] = math.nan, *self._decile_bounds(), math.nan
        if VIOLATION in rows and math.isnan(rows[VIOLATION][2]):
            left_out.setdefault(VIOLATION, "the two distributions are the same")
        _record(left_out)
        table = _frame({name: row for name, row in rows.items() if name not in left_out})
        table.attrs["left_out"] = left_out
        return table

    def chance(self) -> dict[str, float]:
        """The row of `win_probability` alone."""
        row = self._rows({WIN: _Gap(self.fit).wins()})[0][WIN]
        return dict(zip(COLUMNS[2:], row[2:], strict=True))

    def of(self, function: Callable[..., Any]) -> pd.DataFrame:
        name = getattr(function, "__name__", "")
        name = name if name.isidentifier() else "function"
        found = [differentiated(function, arm) for arm in self.fit.arms]
        (first, _), (second, _) = found
        if not any(np.isnan(influence[0]) for _, influence in found):
            return _frame({name: self._rows({"": found})[0][""]})
        warn(
            SmallSampleWarning,
            "The function does not move smoothly with the weights, as a maximum or a quantile on a "
            "mass point does not, so it has no standard error. For quantiles use qte().",
        )
        return _frame({name: [first, second, first - second, *[math.nan] * 4]})

    def _mean(self) -> list[float]:
        row = tested = mean_effect(self.fit, self.resampler, self.level)
        if abs(self.level - LEVEL) > 1e-12:
            tested = mean_effect(self.fit, self.resampler)
        return [*(row[name] for name in COLUMNS[:-1]), mean_pvalue(tested, self.fit)]

    def _rows(
        self, found: dict[str, list[Measured]], points: Any = ()
    ) -> tuple[dict[str, list[float]], FloatArray]:
        """Of the smooth measures; and how far the band of F1 - F0 reaches down and up at points."""
        fit, count = self.fit, len(found)
        lines = [[pair[j][1] for pair in found.values()] for j in (0, 1)]
        values = np.array([[value for value, _ in pair] for pair in found.values()])
        scales = fit.multipliers.scales
        ones = np.ones(fit.sample.nobs)
        terms = [_influences(fit.arms, lines, np.asarray(points))]
        terms += [take_up(fit.offer, fit.arms[0].member)] if fit.offer else []  # type: ignore[list-item]
        members = [Member(each, ones if scales is None else scales, ones) for each in terms]
        numbers = Numbers(members, fit.design, fit.freedom)
        gaps = values[:, 0] - values[:, 1]
        # A share that no row moves may still be off by a few rows' weight.
        unseen = max(arm.heavy_weight for arm in fit.arms) * fit.design.corrected
        floors = unseen * np.isin([*found], (WIN, *POVERTY))
        nulls = gaps - 0.5 * np.isin([*found], WIN)
        below, above, pvalues = numbers.intervals(slice(count), nulls, floors, self.level)
        columns = *values.T, gaps, numbers.errors[:count], gaps + below, gaps + above, pvalues
        rows = dict(zip(found, np.transpose(columns).tolist(), strict=True))
        if WIN in rows:
            rows[WIN][:2], rows[WIN][4:6] = [math.nan] * 2, np.clip(rows[WIN][4:6], 0, 1).tolist()
        at = slice(count, count + len(points))
        return rows, numbers.band(at, unseen, self.resampler, self.level) if len(points) else ones[
            :0
        ]

    def _decile_bounds(self) -> list[float]:
        """Those of the difference in ratios that follow from the bounds of all four deciles."""
        estimates = estimates_of(self.fit, self.resampler, (1 + self.level) / 2)
        frames, ratios = estimates.quantile(np.array([0.1, 0.9])), []
        for name in ("treated", "control"):
            low, high = frames[name][["uniform_lower", "uniform_upper"]].to_numpy()
            ratios.append([max(high[0] / low[1], 1), high[1] / low[0] if low[0] > 0 else math.inf])
        return [ratios[0][0] - ratios[1][1], ratios[0][1] - ratios[1][0]]


def _influences(arms: tuple[Arm, Arm], lines: list[list[FloatArray]], points: FloatArray) -> Any:
    """Terms from each arm's influence functions at its values, then from indicators at points."""
    width, starts = len(lines[0]) + len(points), (0, len(arms[0].values))
    table = np.zeros((width, starts[1] + len(arms[1].values) + 1))
    places = np.full(len(arms[0].outcome), table.shape[1] - 1)
    for arm, own, start in zip(arms, lines, starts, strict=True):
        rows = np.flatnonzero(arm.member)
        order = stable_order(outcome := arm.outcome[rows])
        rows, cells = rows[order], runs(outcome, order)[1]
        places[rows], part = start + cells, table[:, start : start + len(arm.values)]
        part[: len(own)], part[len(own) :] = own, arm.values <= points[:, None]
        part -= (part @ np.bincount(cells, arm.weight[rows]))[:, None]
    by_row = table.take(places, axis=1)
    return MeanDifferences(arms, lambda rows: by_row[:, rows])


class _Gap:
    """F1 - F0 at every value; turned round where less of the outcome is better."""

    def __init__(self, fit: Fit) -> None:
        self.arms, self.sign = fit.arms, -1 if fit.settings.get("better") == "lower" else 1
        self.values = np.union1d(*(arm.values for arm in fit.arms))
        first, second = self.levels = [arm.integrated(self.values, 1) for arm in fit.arms]
        self.mixture = np.maximum.accumulate((first + second) / 2).clip(0, 1)
        last = max(len(self.values) - 2, 0)
        self.at = np.unique(self.mixture.searchsorted(_BAND).clip(max=last))
        self.points = self.values[self.at]

    def wins(self) -> list[Measured]:
        """As a difference, whose second part is 0. Each arm's influence is its rank in the other."""
        ranks = []
        for arm, other in zip(self.arms, self.levels[::-1], strict=True):
            at, levels = at_or_below(self.values, arm.values), np.append(0, other)
            ranks.append(self.sign * ((levels[at] + levels[at - 1]) / 2 - 0.5))
        chance = float(np.clip(0.5 + self.arms[0].masses @ ranks[0], 0, 1))
        return [(chance, ranks[0]), (0.0, ranks[1])]

    def bounded(self, below: FloatArray, above: FloatArray) -> dict[str, list[float]]:
        """The three measures that are not smooth, from how far the band reaches at `points`.

        Between and beyond those points the band follows the binomial standard deviation.
        """
        gaps, shape = self.levels[0] - self.levels[1], np.sqrt(self.mixture * (1 - self.mixture))
        known, unit = self.mixture[self.at], shape[self.at].clip(min=1e-9)
        edges = [
            gaps + shape * np.interp(self.mixture, known, reach.clip(-2, 2) / unit)
            for reach in (below, above)
        ]
        # From here on, a positive gap is a loss.
        gaps, low, high = (self.sign * each for each in (gaps, *edges[:: self.sign]))
        widths, found = np.diff(self.values, append=self.values[-1]), {}
        with np.errstate(invalid="ignore"):
            found[VIOLATION] = [
                (each.clip(min=0) @ widths) / (np.abs(each) @ widths) for each in (gaps, low, high)
            ]
        found[HELPED] = [-each.min() for each in (gaps, high[self.at], low)]
        found[HARMED] = [each.max() for each in (gaps, low[self.at], high)]
        rows = {name: np.clip(each, 0, 1) + 0.0 for name, each in found.items()}
        return {
            name: [math.nan, math.nan, estimate, math.nan, lower, upper, math.nan]
            for name, (estimate, lower, upper) in rows.items()
        }


def tail_exponent(arm: Arm) -> float:
    """Hill's (1975) estimate of the Pareto exponent, from the largest 2 sqrt(n) distinct outcomes."""
    count = min(round(2 * math.sqrt(arm.counts.sum())), len(arm.values) // 4)
    top = arm.values[-count - 1 :]
    if count < 5 or top[0] <= 0:
        return math.inf
    return 1 / float(np.average(np.log(top[1:] / top[0]), weights=arm.counts[-count:]))


def _check_tails(arms: Iterable[Arm], shown: Iterable[str]) -> None:
    exponent, name = min((tail_exponent(arm), arm.name) for arm in arms)
    with contextlib.suppress(StopIteration):
        names = next(names for limit, names in _IN_DOUBT.items() if exponent < limit)
        warn(
            SmallSampleWarning,
            f"The outcome has a very long upper tail for {name} (a Pareto exponent of about "
            f"{exponent:.1f}). A sample misses much of such a tail, so the intervals of "
            f"{in_words(each for each in names if each in shown)} may be too narrow.",
        )


def _record(left_out: dict[str, str]) -> None:
    for name, reason in left_out.items():
        decide("measures", f"{name} left out", reason)
    explain(
        "statistic",
        "Measures of inequality and poverty are those of the estimated distributions, with "
        "intervals by the delta method (Donald and Hsu 2014). The violation ratio (Leshno and Levy "
        "2002) and the least shares helped and harmed (Makarov 1982) take their limits from a "
        "uniform band of the distribution functions' difference.",
    )


def _frame(rows: dict[str, list[float]]) -> pd.DataFrame:
    table = pd.DataFrame(np.array([*rows.values()]), pd.Index([*rows], name="measure"), COLUMNS)
    table.attrs = account_of(current()) | {"warnings": [text for _, text in current().warnings]}
    return table
