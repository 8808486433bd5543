"""The test with controls: local slopes, studentised. This package's own method.

In each window of the covariate's ranks, the rank and the outcome's columns both lose their
regression on the controls' selected series. Under the null their products have a mean of at most
zero, up to the product of the two regressions' errors. Draws put random signs on the rows.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import ndtri

from .._errors import DataError
from .._formula import Sample, Variable
from .._ranks import mid_ranks
from .._regression.adjustment import distribution_basis, restoring_scales
from .._regression.bases import Span, legendre, orthonormal_basis
from .._regression.blocks import with_group_slopes, with_logarithms
from .._regression.confounding import check_confounding
from .._regression.selection import select_series
from .._regression.thresholds import clear_slack
from .._report import label_text
from .._resampling import Resampler, draws_per_block
from .._sampling import Design, Multipliers
from .._types import BoolArray, FloatArray, IntArray
from .columns import Columns
from .options import Options
from .scans import Profile
from .strata import Stratum
from .windows import FEWEST_ROWS, Windows

MOST_SCALES, SCALES_IN_SUBGROUPS = 6, 2
#: Subgroups come from this many controls, each cut at its median or into this many levels.
MOST_SPLIT, MOST_LEVELS = 8, 6
#: A window needs this many rows for each term.
ROWS_PER_TERM = 4
#: Past this many rows, each takes a fixed random sign and joins one of this many folds.
_FOLDS = 1024


@dataclass(frozen=True)
class Slopes(Profile):
    """Each window is the rows from its start to its stop."""

    spans: IntArray
    differences: FloatArray

    def rows(self, window: int) -> IntArray:
        return np.arange(*self.spans[window])

    def difference(self, window: int, order: int) -> float:
        return float(self.differences[window])


@dataclass(frozen=True)
class SignDraws:
    #: A line of length 1 for each window and column, and what its draws are lowered by.
    terms: NDArray[np.float32]
    offsets: FloatArray

    def __call__(self, generator: np.random.Generator, size: int) -> FloatArray:
        signs = Multipliers(self.terms.shape[1], "signs")(generator, size)
        return (signs @ self.terms.T - self.offsets).max(axis=1) + 1e-5  # ties count as larger


def by_slopes(
    sample: Sample, design: Design, options: Options, resampler: Resampler
) -> tuple[list[Slopes], FloatArray, dict[str, Any], list[str]]:
    """The profiles of all rows and of each subgroup, the null draws, the settings and warnings."""
    x = sample.covariates.variables()[0].values * options.signs[0]
    keys = [v.values for v in (*sample.conditions.factors, *sample.outcomes)]
    order = np.lexsort([*keys, x])  # the order of the user's rows cannot change a draw
    sample, design = sample.take(order), design.take(order)
    search = _Search(sample, x[order], design, options, resampler)
    groups = [("", {}, np.ones(sample.nobs, bool)), *_subgroups(sample.conditions.factors)]
    found = [search.profile(*group, rivals=len(groups) - 1) for group in groups]
    found = [each for each in found if each.statistic > -np.inf]
    if not found:
        raise DataError(
            f"In no window of {sample.covariates.factors[0].name!r} do both it and "
            f"{sample.outcomes[0].name!r} vary, once any controls are held fixed."
        )
    task = SignDraws(np.vstack(search.terms), np.concatenate(search.offsets))
    draws = resampler.run(task, draws_per_block(sum(task.terms.shape), 250))
    if not sample.conditions:
        return found, draws, {}, []
    warnings = check_confounding(sample.conditions.factors, *search.leading_residuals())
    return found, draws, {"added_terms": search.added}, warnings


def _subgroups(controls: list[Variable]) -> Iterator[tuple[str, dict[str, Any], BoolArray]]:
    """A fall in some rows could hide behind a rise in the others."""
    for control in [each for each in controls if np.ptp(each.values)][:MOST_SPLIT]:
        name, values = control.name, control.values
        levels, counts = np.unique(values, return_counts=True)
        if control.kind == "categorical" or len(levels) <= MOST_LEVELS:
            for level in levels[np.argsort(-counts, kind="stable")[:MOST_LEVELS]]:
                label = control.label(level)
                yield f"{name} = {label_text(label)}", {name: label}, values == level
        else:
            cut = min(np.quantile(values, 0.5, method="lower"), levels[-2])
            for sign, inside in (("<=", values <= cut), (">", values > cut)):
                ends = values[inside].min(), values[inside].max()
                cell = dict(
                    zip((f"{name}_low", f"{name}_high"), map(control.label, ends), strict=True)
                )
                yield f"{name} {sign} {label_text(control.label(cut))}", cell, inside


class _Search:
    """Fits the windows of one group of rows after another, and keeps what the draws need."""

    def __init__(
        self, sample: Sample, x: FloatArray, design: Design, options: Options, resampler: Resampler
    ) -> None:
        self.x, self.design, self.n = x, design, sample.nobs
        outcome, weights = sample.outcomes[0], design.weights
        basis = orthonormal_basis(sample.conditions.columns(), self.n, weights)
        if ROWS_PER_TERM * len(basis.kept) > self.n:
            raise DataError(
                f"Each term of the controls needs {ROWS_PER_TERM} rows, and they make "
                f"{len(basis.kept):,} for {self.n:,} rows. Merge categories, or use fewer controls."
            )
        if _is_determined(x, sample.conditions.factors, Span.of(basis, weights, 0)):
            raise DataError(
                f"{sample.covariates.factors[0].name!r} is a function of the controls, so it "
                "cannot move while they are held fixed. Leave out a control that it is made from."
            )
        self.added: tuple[str, ...] = ()
        self.shown = outcome.values
        if basis.kept:
            targets = [outcome, Variable(sample.covariates.factors[0].name, x)]
            controls, given = sample.conditions.factors, len(basis.kept)
            scores = ndtri([mid_ranks(target.values) for target in targets])
            for block in (with_logarithms, with_group_slopes):
                basis = block(basis, controls, scores, weights)
            series = select_series(basis, controls, design, targets)
            self.added, basis = basis.kept[given:] + series.added, series.basis
            for target in targets:
                basis = distribution_basis(basis, target, design, self.n // 4)
            self.shown = _less_controls(outcome.values, x, basis.columns)
        self.basis = np.ascontiguousarray(basis.columns)
        self.columns = Columns.of(outcome.values, options.definition)
        self.values = self.columns.at(outcome.values, options.definition.order)
        self.values -= self.values.mean(axis=0)
        self.units = np.abs(self.values).max(axis=0).clip(min=1e-300)
        self.values /= self.units
        self.signs = design.multipliers("signs")(resampler.generator("folds"), 1)[0]
        self.terms: list[NDArray[np.float32]] = []
        self.offsets: list[FloatArray] = []

    def leading_residuals(self) -> FloatArray:
        """Of the first column, which averages the thresholds, and of the covariate's rank."""
        both = np.array([self.values[:, 0], mid_ranks(self.x)])
        return both - both @ self.basis @ self.basis.T / self.n

    def profile(self, label: str, cell: dict[str, Any], inside: BoolArray, rivals: int) -> Slopes:
        rows = np.flatnonzero(inside)
        ranks, width = mid_ranks(self.x[rows]), self.basis.shape[1]
        fewest = max(FEWEST_ROWS, ROWS_PER_TERM * (width + 1))
        windows = _windows(len(rows) / fewest, SCALES_IN_SUBGROUPS if label else MOST_SCALES)
        edges = np.hstack(
            [windows.points - windows.bandwidths, windows.points + windows.bandwidths]
        )
        spans = np.searchsorted(ranks, edges)
        process, differences = np.full(len(spans), -np.inf), np.zeros(len(spans))
        thresholds = np.zeros((len(spans), 2))
        for window in np.sort(np.unique(spans, axis=0, return_index=True)[1]):
            part = slice(*spans[window])
            size = part.stop - part.start
            if size < (fewest if label or window else 3):
                continue
            z, changes, terms = self._fitted(rows[part], ranks[part])
            if (usable := np.isfinite(z)).any():
                count = np.array([self.n / size * (rivals if label else 1)])
                penalties = self.columns.penalties(count)[0]
                best = np.argmax(z - penalties)
                process[window], differences[window] = (z - penalties)[best], changes[best]
                thresholds[window] = self.columns.ends[best]
                # Windows in which the null is clearly slack drop out of the draws.
                slack = clear_slack(z, self.n)
                self.terms.append(terms[usable])
                self.offsets.append((penalties - slack)[usable])
        stratum = Stratum(
            label,
            next(iter(cell.values())) if len(cell) == 1 else label,
            self.x[rows, None],
            self.shown[rows],
            self.design.take(rows),
            rows,
            cell,
        )
        return Slopes(stratum, windows, process, thresholds, spans, differences)

    def _fitted(self, rows: IntArray, ranks: FloatArray) -> tuple[FloatArray, FloatArray, Any]:
        """Each column's t statistic, its change from low to high ranks, and its draws' terms."""
        basis = self.basis[rows]
        sizes, axes = np.linalg.eigh(basis.T @ basis)
        kept = sizes > 1e-9 * sizes[-1]
        basis = basis @ (axes[:, kept] / np.sqrt(sizes[kept]))
        centred = ranks - ranks.mean()
        rank, terms = centred - basis @ (centred @ basis), self.values[rows]
        terms -= basis @ (basis.T @ terms)
        spread, spreads = rank @ rank, np.einsum("ic,ic->c", terms, terms)
        usable = (spreads > 1e-14) & (spread > 1e-8 * (centred @ centred) + 1e-20)
        sums = rank @ terms
        terms *= (rank * restoring_scales(np.einsum("ip,ip->i", basis, basis)))[:, None]
        own = np.einsum("ic,ic->c", terms, terms)
        # The few rows that move the rank most may all lack a rare event, and so hide its variance.
        expected = spread * spreads / max(len(rows) - kept.sum(), 1)
        errors = np.sqrt(np.maximum(own, (own + 2 * expected) / 3) + 1e-300)
        folds = min(self.n, _FOLDS)
        pooling = sparse.csc_array(
            (self.signs[rows], rows % folds, np.arange(len(rows) + 1)), (folds, len(rows))
        )
        pooled = (pooling @ terms).T
        pooled /= np.linalg.norm(pooled, axis=1, keepdims=True).clip(min=1e-300)
        changes = 2 * sums * self.units / max(np.abs(rank).sum(), 1e-300)
        return np.where(usable, sums / errors, -np.inf), changes, pooled.astype(np.float32)


def _is_determined(x: FloatArray, controls: list[Variable], span: Span) -> bool:
    """Whether the sorted x is linear in the controls, or moves strictly with one of them."""
    scaled, steps = x / np.abs(x).max(), np.sign(np.diff(x))
    together = (np.sign(np.diff(control.values)) for control in controls)
    return bool(span.residuals(scaled).std() < 1e-7 * scaled.std()) or any(
        (each == steps).all() or (each == -steps).all() for each in together
    )


def _windows(room: float, most_scales: int) -> Windows:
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
    columns = np.column_stack([controls, *legendre(mid_ranks(x), 3)])
    slopes = np.linalg.lstsq(columns.T @ columns, y @ columns, rcond=1e-10)[0]
    return y - controls[:, 1:] @ slopes[1 : controls.shape[1]]
