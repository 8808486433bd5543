"""The difference within bins of a covariate, and whether each bin is significant by itself."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...._base.ranks import mass_ranks, tally, tally_whole
from ...._base.text import number
from ...._base.types import BoolArray, FloatArray
from ...._data.formula import Variable
from ...._inference.search import floored, penalties
from ...._inference.terms import ratios
from ..problem.definition import Problem
from ..problem.indexes import Score
from .boxes import FEWEST_ROWS
from .regions import Subgroup
from .terms import BoxTerms

_MOST_BINS, MOST_LEVELS = 30, 20
#: A cell is blank where it has less exposure than this; a row of two equal groups has a quarter.
LEAST_EXPOSURE = 1.5


@dataclass(frozen=True, eq=False)
class Judge:
    """Holds what is drawn to the scan's own rule: z, less a penalty, above the critical value.

    The regions are only the few strongest subgroups, and others may be significant too.
    """

    problem: Problem
    terms: BoxTerms
    n_covariates: int
    #: Infinite where the scan itself finds nothing.
    critical_value: float

    def significant(
        self, cell: Any, weights: FloatArray, columns: Sequence[int], peers: int
    ) -> BoolArray:
        """Lines of `weights` on the cells, by columns that each have so many `peers`."""
        terms, count, design = self.terms, weights.shape[1], self.problem.design
        if math.isinf(self.critical_value):
            return np.zeros((len(weights), len(columns)), bool)
        sums = np.transpose([np.bincount(cell, terms.values(j), count) for j in columns])
        variances = np.transpose([design.variances(terms.noise(j), cell, count) for j in columns])
        shares = np.bincount(cell, terms.exposure, count) / terms.exposure.sum()
        expected = np.outer(weights**2 @ shares, variances.sum(axis=0))
        z = ratios(weights @ sums, np.sqrt(floored(weights**2 @ variances, expected)))
        rivals = self.n_covariates / (weights @ shares).clip(1e-9, 1)
        enough = weights @ np.bincount(cell, minlength=count) >= FEWEST_ROWS / 2
        scores = z - penalties(rivals, np.array([peers]))
        return enough[:, None] & (z > 0) & (scores > self.critical_value)


class Cells:
    """Bins of one covariate, and each bin's weights on the bins around it."""

    def __init__(self, problem: Problem, terms: BoxTerms, covariate: Variable) -> None:
        self.covariate, self.terms = covariate, terms
        values, cell = tally(covariate.values)
        bins = np.arange(len(values))
        if len(values) > _MOST_BINS:  # narrow where the groups overlap
            share = np.bincount(cell, terms.exposure) / terms.exposure.sum()
            places = mass_ranks(0.8 * share + 0.2 * np.bincount(cell) / len(cell))
            bins = tally_whole(places * _MOST_BINS)[1]
        self.bin, firsts = bins[cell], np.flatnonzero(np.diff(bins, prepend=-1))
        self.ticks = {
            number(covariate.levels[j]): j
            for j in range(len(covariate.levels))[
                :: 1 + len(values) // 8 * (len(values) > MOST_LEVELS)
            ]
        }
        gaps = np.diff(values)
        self.pad = gaps.min() / 2
        self.edges = np.concatenate(
            [
                [values[0] - self.pad],
                (values[:-1] + gaps / 2)[firsts[1:] - 1],
                [values[-1] + self.pad],
            ]
        )
        if isinstance(covariate, Score):
            self.edges = self.edges.clip(0, 1)
        exposure = np.bincount(self.bin, terms.exposure)
        self.smoother = np.eye(len(exposure))
        if covariate.kind != "categorical" and len(values) > 6:
            rows = terms.exposure.sum() * (4 if problem.kind == "groups" else 1)
            ranks, reach = mass_ranks(exposure), np.clip(1.6 * rows**-0.35, 0.05, 0.5)
            self.smoother = np.maximum(1 - np.abs(ranks - ranks[:, None]) / reach, 0)
        self.exposure = self.smoother @ exposure
        self.shown = self.exposure >= min(LEAST_EXPOSURE, self.exposure.max())
        if problem.groups is not None:  # both groups must be seen in the bin, or close on each side
            for member in (problem.groups.treated, ~problem.groups.treated):
                seen = np.bincount(self.bin, member) > 0
                between = np.append(False, seen[:-1]) & np.append(seen[1:], False)
                self.shown &= seen | (between & (covariate.kind != "categorical"))

    def means(self, columns: Iterable[int]) -> FloatArray:
        """Bins by columns, and missing where the groups do not overlap."""
        sums = np.column_stack([np.bincount(self.bin, self.terms.values(j)) for j in columns])
        return self.smoother @ sums / np.where(self.shown, self.exposure, np.nan)[:, None]

    def significant(self, judge: Judge, columns: Sequence[int], peers: int) -> BoolArray:
        return self.shown[:, None] & judge.significant(self.bin, self.smoother, columns, peers)

    def span(self, region: Subgroup) -> tuple[Any, Any]:
        """The region's stretches, as their left and their right ends."""
        if not region.bounds:
            return self.edges[:1], self.edges[-1:]
        values = region.bounds[0][1]
        if self.covariate.kind == "categorical":
            return values - 0.5, values + 0.5
        return np.maximum(values[:1] - self.pad, self.edges[0]), np.minimum(
            values[-1:] + self.pad, self.edges[-1]
        )

    def columns(self) -> dict[str, Any]:
        columns: dict[str, Any] = {"x_low": self.edges[:-1], "x_high": self.edges[1:]}
        if levels := self.covariate.levels:
            columns["level"] = [
                number(levels[round(at)]) for at in (self.edges[:-1] + self.edges[1:]) / 2
            ]
        return columns
