"""The regressions behind the local slopes: one in each window, in all rows and in subgroups."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray
from scipy import sparse

from ..._adjustment.bases import Basis, Span, legendre_lines, orthonormal_basis
from ..._adjustment.selection import (
    distribution_basis,
    location_score,
    select_series,
    several_amounts,
    with_group_slopes,
    with_logarithms,
)
from ..._base.errors import DataError
from ..._base.ranks import mid_ranks
from ..._base.record import decide, note
from ..._base.text import number
from ..._base.threads import combined, for_each, mapped, threads_for
from ..._base.types import BoolArray, FloatArray, IntArray
from ..._data.design import Design
from ..._data.formula import Sample, Variable
from ..._inference.confounding import check_confounding
from ..._inference.corrections import hc2
from ..._inference.regions import Side, between
from ..._inference.search import (
    Columns,
    Search,
    floored,
    penalties,
)
from .large import FEWEST_KEPT, are_enough, kept_chances, residual_sums
from .options import Options
from .profiles import Profile
from .strata import Stratum
from .windows import FEWEST_ROWS, Windows, fixed_windows

MOST_SCALES, SCALES_IN_SUBGROUPS = 6, 2
#: Each control is cut into subgroups: at its median, or into this many levels at most.
MOST_LEVELS = 6
#: A window needs this many rows for each term.
ROWS_PER_TERM = 4
_MOST_TIED_LEVELS = 60


class Determined(DataError):
    """The covariate is a function of the controls."""


@dataclass(frozen=True)
class Slopes(Profile):
    """Each window is the rows from its start to its stop."""

    spans: IntArray
    differences: FloatArray
    axis: int

    def own(self, covariates: list[Variable], options: Options) -> tuple[list[Variable], Options]:
        return [covariates[self.axis]], options.along(self.axis)

    def rows(self, window: int) -> IntArray:
        return np.arange(*self.spans[window])

    def difference(self, window: int, order: int) -> float:
        return float(self.differences[window])


class _Subgroup(NamedTuple):
    inside: BoolArray
    cell: dict[Side, Any]
    #: Such as "age <= 40", in the data's names and in the user's words.
    label: str
    title: str


def _subgroups(controls: list[Variable]) -> Iterator[_Subgroup]:
    """A fall in some rows could hide behind a rise in the others."""
    for control in (each for each in controls if np.ptp(each.values)):
        name, values = control.name, control.values
        levels, counts = np.unique(values, return_counts=True)
        if control.kind == "categorical" or len(levels) <= MOST_LEVELS:
            order = np.argsort(-counts, kind="stable")
            # Equally common levels are taken together or not at all, whatever their labels.
            fewest = counts[order[:MOST_LEVELS][-1]]
            fewest += np.count_nonzero(counts >= fewest) > _MOST_TIED_LEVELS
            if (taken := np.count_nonzero(counts >= fewest)) < len(levels):
                choice = f"the {taken} commonest levels of {name}"
                decide("subgroups", choice, f"it has {len(levels):,}")
                note(f"Of the {len(levels):,} levels of {name}, {taken} are also tested apart.")
            for level in levels[order[:taken]]:
                label = control.label(level)
                words = f"{name} = {number(label)}", control.group(label)
                yield _Subgroup(values == level, {(name, ""): label}, *words)
        else:
            cut = min(np.quantile(values, 0.5, method="lower"), levels[-2])
            for sign, inside in (("<=", values <= cut), (">", values > cut)):
                ends = values[inside].min(), values[inside].max()
                cell = between(name, *map(control.label, ends))
                side = f"{sign} {number(control.label(cut))}"
                yield _Subgroup(inside, cell, f"{name} {side}", f"{control.title} {side}")


class WindowFits:
    """Fits the windows of one group of rows after another, and keeps what the draws need."""

    #: 1 tests the options' null, and -1 its opposite.
    ways: tuple[int, ...] = (1,)
    #: In a large sample, the columns for which a window takes all its rows if a few will not do.
    needed = slice(None)
    #: Whether a column's expected variance may change with the controls.
    follows_spread = False

    def __init__(
        self,
        sample: Sample,
        axis: int,
        design: Design,
        options: Options,
        pooling: Any,
        selected: Basis | None = None,
    ) -> None:
        """`pooling` takes the rows, with their signs, to their folds. The controls' terms may have
        been `selected` already.
        """
        self.axis, self.options, self.n = axis, options, sample.nobs
        x = sample.covariates.variables()[axis].values * options.signs[0]
        self.order = order = np.argsort(x, kind="stable")
        if axis:  # the rows come sorted by the first
            sample, design, x = sample.take(order), design.take(order), x[order]
        self.x, self.design, self.pooling = x, design, pooling[:, order] if axis else pooling
        self.unit = None if design.independent else design.units()
        if self.unit is not None:
            self.unit_pooling = self.pooling[:, np.unique(self.unit, return_index=True)[1]]
        others = sample.covariates.variables()
        name, outcome, weights = others.pop(axis).name, sample.outcomes[0], design.weights
        self.names = outcome.name, name
        self.controls = controls = [*others, *sample.conditions.factors]
        basis = orthonormal_basis([*others, *sample.conditions.columns()], self.n, weights)
        if ROWS_PER_TERM * len(basis.kept) > self.n:
            raise DataError(
                f"Each term of the controls needs {ROWS_PER_TERM} rows, and they make "
                f"{len(basis.kept):,} for {self.n:,} rows. Merge categories, or use fewer controls."
            )
        if _is_determined(x, controls, Span.of(basis, weights, 0)):
            raise Determined(
                f"{name!r} is a function of the controls, so it "
                "cannot move while they are held fixed. Leave out a control that it is made from."
            )
        self.added: tuple[str, ...] = ()
        self.shown = outcome.values
        #: The covariate on the scale on which the controls' terms fit it; None for its ranks.
        self.score: FloatArray | None = None
        if basis.kept:
            targets = [outcome, Variable(name, x)]
            if selected is None:
                selected, self.added = _selected(basis, controls, targets, design)
            basis = selected
            self.score = location_score(targets[1], Span.of(basis, weights, 0), {}).values
            # A window of x cuts across the controls' fit of x, so curves in that fit matter most.
            basis = distribution_basis(basis, targets[1], design, self.n)
            basis = distribution_basis(basis, outcome, design, self.n // 4)
            self.shown = _less_controls(self.shown_of(outcome), x, basis.columns)
        columns = basis.columns
        self.basis: FloatArray = np.empty(columns.shape)  # with the terms of a row side by side
        for_each(lambda rows: np.copyto(self.basis[rows], columns[rows]), *columns.shape)
        self.columns = self.columns_of(outcome)
        self.values, self.units = _scaled_values(self.columns, outcome.values)
        if design.weighted:
            left = self.values - self.basis @ ((self.basis.T * weights) @ self.values) / self.n
            self.noise = weights**2 @ left**2 / self.n
        self.terms: list[NDArray[np.float32]] = []
        self.offsets: list[FloatArray] = []
        self.n_slack = 0
        both = np.array([self.values[:, 0], mid_ranks(x)])
        #: Residuals of the first column, which averages the thresholds, and of x's rank.
        self.leading = both - (both * weights) @ self.basis @ self.basis.T / self.n
        self.chances = kept_chances(design, self.values, self.leading[1])

    def columns_of(self, outcome: Variable) -> Columns:
        return self.options.definition.columns(outcome)

    def shown_of(self, outcome: Variable) -> FloatArray:
        """The scale on which a plot takes out the controls' part."""
        return outcome.values

    def windows_of(self, room: float, most_scales: int) -> Windows:
        return dyadic_windows(room, most_scales)

    def charges_of(self, span: IntArray, rows: int, groups: int) -> FloatArray:
        """By column, a window's penalty, in one of so many groups of so many rows."""
        return penalties(self.n / (span[1] - span[0]) * groups, self.columns.peers)

    def check(self) -> bool:
        """Warn, and say so, where the controls are visibly not held fixed."""
        return check_confounding(self.controls, self.leading[0], self.leading[1], self.design)

    def done(self) -> "WindowFits":
        """Let go of the largest arrays, which the draws do not need."""
        del self.basis, self.values
        return self

    def profiles(self) -> list[list[Slopes]]:
        """For each of the `ways`, those of all rows and of each subgroup that has a slope."""
        groups = [_Subgroup(np.ones(self.n, bool), {}, "", ""), *_subgroups(self.controls)]
        found = zip(*(self._group(group, rivals=len(groups) - 1) for group in groups), strict=True)
        return [[each for each in way if each.statistic > -np.inf] for way in found]

    def _group(self, group: _Subgroup, rivals: int) -> list[Slopes]:
        """For each of the `ways`."""
        rows, cell, label = np.flatnonzero(group.inside), group.cell, group.label
        ranks, width = mid_ranks(self.x[rows], self.design.weights[rows]), self.basis.shape[1]
        fewest = max(FEWEST_ROWS, ROWS_PER_TERM * (width + 1))
        windows = self.windows_of(len(rows) / fewest, SCALES_IN_SUBGROUPS if cell else MOST_SCALES)
        if (bandwidth := self.options.bandwidth) is not None:
            windows = fixed_windows(self.x[rows, None], bandwidth, self.options.signed_points)
        elif not cell:
            choice = f"from 1/2 to 1/{1 / windows.bandwidths.min():.0f} of the ranks"
            decide("bandwidth", choice, f"a window needs {fewest} rows for its {width} terms")
        edges = windows.points + windows.bandwidths * [-1, 1]
        spans = np.searchsorted(ranks if windows.on_ranks else self.x[rows], edges)
        scores = ranks if self.score is None else self.score[rows]
        process = np.full((len(self.ways), len(spans)), -np.inf)
        differences, thresholds = np.zeros(process.shape), np.zeros((*process.shape, 2))
        kept = np.zeros(0, np.intp)
        if self.chances is not None:
            sums = residual_sums(self.basis, self.values, self.design.weights, rows, scores, spans)
            kept = np.flatnonzero(self.chances[rows])

        def fitted(window: int) -> Any:
            part, few = slice(*spans[window]), kept[slice(*kept.searchsorted(spans[window]))]
            enough = len(few) >= max(FEWEST_KEPT, 10 * fewest)
            fit = self._fitted(rows[few], scores[few], sums[window]) if enough else None
            return fit or self._fitted(rows[part], scores[part])

        sizes = spans[:, 1] - spans[:, 0]
        tested = [
            window
            for window in np.sort(np.unique(spans, axis=0, return_index=True)[1])
            if sizes[window] >= (3 if sizes[window] == self.n else fewest)
        ]
        fits = mapped(fitted, tested, threads_for(self.n))
        for window, (sums_of, errors, skewness, changes, terms) in zip(tested, fits, strict=True):
            if (usable := np.isfinite(errors)).any():
                charges = self.charges_of(spans[window], len(rows), rivals if cell else 1)
                charges, offsets = np.where(usable, charges, np.inf), []
                for j, way in enumerate(self.ways):
                    lean = None if skewness is None else way * skewness
                    search = Search(way * sums_of, errors, self.n, charges, lean)
                    best = search.scores.argmax()
                    process[j, window], differences[j, window] = (
                        search.scores[best],
                        way * changes[best],
                    )
                    thresholds[j, window] = self.columns.ends[best]
                    offsets.append(search.offsets[usable])
                    self.n_slack += int(np.count_nonzero(search.slack))
                self.terms.append(terms[usable])
                self.offsets.append(np.array(offsets))
        stratum = Stratum(
            label,
            next(iter(cell.values())) if len(cell) == 1 else label,
            self.x[rows, None],
            self.shown[rows],
            self.design.take(rows),
            self.order[rows],
            cell,
            group.title,
        )
        turned = {1: (stratum, windows)}
        if -1 in self.ways:
            turned[-1] = replace(stratum, x=-stratum.x), replace(windows, points=1 - windows.points)
        return [
            Slopes(*turned[way], process[j], thresholds[j], spans, differences[j], self.axis)
            for j, way in enumerate(self.ways)
        ]

    def _fitted(
        self, rows: IntArray, scores: FloatArray, totals: FloatArray | None = None
    ) -> tuple[Any, ...] | None:
        """By column: the sum, its standard error and skewness, the change from low to high scores,
        and the draws' terms.

        With `totals`, the sums of a whole window, `rows` are those kept of it; None if too few.
        """
        design, unit_weight = self.design.take(rows), self.design.weights[rows].mean()
        chances: Any = 1.0 if totals is None or self.chances is None else self.chances[rows]
        roots = np.sqrt(design.weights / chances)
        basis, terms = self.basis.take(rows, axis=0), self.values.take(rows, axis=0)
        basis *= roots[:, None]
        terms *= roots[:, None]
        sizes, axes = np.linalg.eigh(basis.T @ basis)
        kept = sizes > 1e-9 * sizes[-1]
        basis = basis @ (axes[:, kept] / np.sqrt(sizes[kept]))
        centred = (scores - scores.mean()) * roots
        rank = centred - basis @ (centred @ basis)
        terms -= basis @ (basis.T @ terms)
        squares = terms * terms
        spreads = np.ones(len(rows)) @ squares
        usable = (spreads > 1e-14) & (rank @ rank > 1e-8 * (centred @ centred) + 1e-20)
        sums = rank @ terms if totals is None else totals[0] / unit_weight
        varying = 0.0
        if self.follows_spread:
            varying = basis @ ((rank**2 * design.weights / roots) @ basis) / roots @ squares
        factors = rank * hc2(design.leverage(basis, rank)) * np.sqrt(chances)
        own = factors**2 @ squares
        if totals is not None:
            noise = ((1 - chances) * np.square(factors**2)) @ np.square(squares, out=squares)
            usable &= (enough := are_enough(own, noise, spreads, totals[1] / unit_weight))
            if not enough[self.needed].all():
                return None
        folds = self.pooling.data[rows] * factors, self.pooling.indices[rows]
        shape = self.pooling.shape[0], len(rows)
        pooled = (sparse.csc_array((*folds, np.arange(len(rows) + 1)), shape) @ terms).T
        if self.unit is not None or design.weighted:
            terms *= factors[:, None]
        if (
            self.unit is not None
        ):  # rows keep the cluster or the block that they have in the whole sample
            units = [
                np.bincount(self.unit[rows], column, self.unit_pooling.shape[1])
                for column in terms.T
            ]
            own = np.square(centred_totals := self.design.centred(np.array(units))).sum(axis=1)
            if design.strata is not None:
                pooled = (self.unit_pooling @ centred_totals.T).T
        drawn = np.einsum("cf,cf->c", pooled, pooled)
        # The few rows that move the rank most may all lack a rare event, and so hide its variance.
        expected = (rank**2 @ design.weights) * spreads / max(roots @ roots - kept.sum(), 1)
        if design.weighted:  # and it may lack the heavy rows, which the whole sample shows
            typical = (rank @ rank) * self.noise / unit_weight
            expected = np.maximum(expected, typical)
        expected = np.maximum(expected, varying)
        errors, skewness = np.sqrt(floored(own, expected) + 1e-300), None
        if design.weighted:  # a window that misses its heavy rows looks both falling and steady
            centred = terms - terms.mean(axis=0)
            centred /= errors
            skewness = np.einsum("ic,ic,ci->c", centred, centred, centred.T * np.sqrt(chances))
        pooled /= np.sqrt(drawn[:, None]).clip(min=1e-300)
        changes = 2 * sums * self.units / max(np.abs(rank) @ roots, 1e-300)
        return sums, np.where(usable, errors, np.inf), skewness, changes, pooled.astype(np.float32)


def _scaled_values(columns: Columns, y: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Rows by columns, centred and within -1 and 1; and each column's unit."""
    values = np.empty((len(y), len(columns.tested)))

    def totals(rows: slice) -> FloatArray:
        values[rows] = columns.at(y[rows])
        return values[rows].sum(axis=0)

    def reach(rows: slice) -> FloatArray:
        values[rows] -= means
        return np.abs(values[rows]).max(axis=0)

    means = combined(totals, *values.shape) / len(y)
    units = combined(reach, *values.shape, np.maximum).clip(min=1e-300)
    for_each(lambda rows: np.divide(values[rows], units, out=values[rows]), *values.shape)
    return values, units


def _selected(
    basis: Basis, controls: list[Variable], targets: list[Variable], design: Design
) -> tuple[Basis, tuple[str, ...]]:
    """With the terms that predict the targets, and their names."""
    given = len(basis.kept)
    if several_amounts(controls) or any(v.kind == "categorical" for v in controls):
        scores = scipy.special.ndtri([mid_ranks(target.values) for target in targets])
        for block in (with_logarithms, with_group_slopes):
            basis = block(basis, controls, scores, design.weights)
    series = select_series(basis, controls, design, targets)
    return series.basis, basis.kept[given:] + series.added


def _is_determined(x: FloatArray, controls: list[Variable], span: Span) -> bool:
    """Whether the sorted x is linear in the controls, or moves strictly with one of them."""
    scaled, steps = x / np.abs(x).max(), np.sign(np.diff(x))
    together = (np.sign(np.diff(control.values)) for control in controls)
    return bool(span.residuals(scaled).std() < 1e-7 * scaled.std()) or any(
        (each == steps).all() or (each == -steps).all() for each in together
    )


def dyadic_windows(room: float, most_scales: int) -> Windows:
    """All the ranks, then halves, quarters and so on, each a quarter of a width apart."""
    scales = int(np.clip(1 + math.log2(max(room, 1)), 1, most_scales))
    halves = 0.5 ** np.arange(1, scales + 1)
    points = [np.arange(h, 1 - h + 1e-9, h / 2) for h in halves]
    widths = np.repeat(halves, [len(each) for each in points])
    return Windows(np.concatenate(points)[:, None], widths[:, None], on_ranks=True)


def _less_controls(y: FloatArray, x: FloatArray, controls: FloatArray) -> FloatArray:
    """For the plot: y less the controls' part in its regression on them and on a cubic in x."""
    if len(np.unique(y)) == 2:
        y = (y == y.max()).astype(float)
    parts = controls, legendre_lines(mid_ranks(x), 3).T
    gram = np.block([[first.T @ second for second in parts] for first in parts])
    slopes = np.linalg.lstsq(gram, np.concatenate([y @ part for part in parts]), rcond=1e-10)[0]
    return y - controls[:, 1:] @ slopes[1 : controls.shape[1]]
