"""Each row's moment at a few outcome columns, with what its variance and its draws need."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...._adjustment.bases import quadratic_forms, weighted_gram
from ...._adjustment.selection import distribution_basis
from ...._base.record import decide
from ...._base.threads import combined, for_each
from ...._base.types import BoolArray, FloatArray
from ...._data.design import Design
from ...._inference.corrections import hc2
from ...._inference.search import Column, Columns
from ..problem.assignment import Assignment, cluster_leverage
from ..problem.definition import Problem

#: About how many numbers a row has while its terms are made.
_WIDTH = 32


@dataclass(frozen=True, eq=False)
class BoxTerms:
    """Row i's moment in column c is factors[i] * tested[i, c] * scales[c]."""

    columns: list[Column]
    scales: FloatArray
    #: Rows by columns; and rows by the further columns, thresholds that only the plot shows.
    tested: NDArray[np.float32]
    further: NDArray[np.float16]
    factors: FloatArray
    #: A box's sum of moments, over its sum of these, estimates the difference there.
    exposure: FloatArray
    #: The factors whose terms' squares add up to the variance: as the rows have it, and for two
    #: groups also as it would be with the groups assigned afresh.
    own: FloatArray
    reassigned: FloatArray | None
    #: Each threshold's column.
    thresholds: dict[float, int]
    #: The rows that have terms, where some do not.
    active: BoolArray | None = None
    #: Whether the sum over a box is taken less the box's share of the sum over all rows.
    contrasted: bool = False

    def part(self, column: int) -> NDArray[Any]:
        beyond = column - len(self.columns)
        return self.tested[:, column] if beyond < 0 else self.further[:, beyond]

    def values(self, column: int) -> FloatArray:
        """The rows' moments, in the outcome's units. A positive sum speaks against the null."""
        return self.factors * self.part(column) * self.scales[column]

    def noise(self, column: int) -> FloatArray:
        """The same for a standard error."""
        return self.own * self.part(column) * self.scales[column]


def terms_of(problem: Problem, assignment: Assignment | None) -> BoxTerms:
    n = problem.sample.nobs
    names = problem.names if problem.kind == "moments" else [problem.outcome_name]
    columns, shown, outcome = [Column(name) for name in names], {}, None
    if problem.order:
        pooled = np.concatenate(problem.outcomes)
        outcome = Columns.of(problem.outcome_name, pooled, n, problem.order, problem.y_range)
        places = [int(np.flatnonzero(line == 1)[0]) for line in outcome.mixture]
        columns, shown = outcome.tested, dict(zip(outcome.thresholds.tolist(), places, strict=True))

    def raw(rows: slice) -> FloatArray:
        if problem.kind == "moments":
            return np.array([y[rows] for y in problem.outcomes]).T
        g = [outcome.at(y[rows], True) if outcome else -y[rows, None] for y in problem.outcomes]
        return g[0] - g[1] if problem.kind == "pair" else g[0]

    if assignment is None:
        scales = combined(lambda rows: np.abs(raw(rows)).max(axis=0), n, _WIDTH, np.maximum)
        weights, tabulated = problem.design.weights, _tabulated(raw, scales, len(columns), n)
        return BoxTerms(columns, *tabulated, weights, weights, weights, None, shown)
    chances, weights = assignment.chances, problem.design.weights
    basis = outcome_terms(problem, assignment, weights * np.sqrt(chances * (1 - chances)) ** 2)
    found = group_terms(raw, columns, basis, chances, assignment.residuals, problem.design)
    return replace(found, thresholds=shown)


def group_terms(
    g: Callable[[slice], FloatArray],
    columns: list[Column],
    basis: FloatArray,
    chances: FloatArray,
    surprises: FloatArray,
    design: Design,
) -> BoxTerms:
    """(D - q) times what the basis leaves of g, for chances q and `surprises` D - q."""
    spreads = np.sqrt(chances * (1 - chances))
    exposure, factors = design.weights * spreads**2, design.weights * surprises
    residuals, scales, restoring = _less_fit(g, basis, exposure, factors, design)
    own, reassigned = factors * restoring, design.weights * spreads * restoring
    del spreads, restoring
    tabulated = _tabulated(residuals, scales, len(columns), len(basis))
    return BoxTerms(columns, *tabulated, factors, exposure, own, reassigned, {})


def _tabulated(
    values: Callable[[slice], FloatArray], scales: FloatArray, count: int, n: int
) -> tuple[FloatArray, NDArray[np.float32], NDArray[np.float16]]:
    """The scales, the first `count` columns and the further ones."""
    scales[scales == 0] = 1  # single precision has a narrow range, so each column is scaled
    tested = np.empty((n, count), np.float32)
    further = np.empty((n, len(scales) - count), np.float16)

    def write(rows: slice) -> None:
        tested[rows], further[rows] = np.hsplit(values(rows) / scales, [count])

    for_each(write, n, _WIDTH)
    return scales, tested, further


def outcome_terms(problem: Problem, assignment: Assignment, exposure: FloatArray) -> FloatArray:
    """The columns on which g is regressed."""
    outcome, rows = problem.sample.outcomes[0], int(4 * exposure.sum())
    return distribution_basis(assignment.basis, outcome, problem.design, rows).columns


def _less_fit(
    g: Callable[[slice], FloatArray],
    basis: FloatArray,
    exposure: FloatArray,
    factors: FloatArray,
    design: Design,
) -> tuple[Callable[[slice], FloatArray], FloatArray, FloatArray]:
    """g less its pooled regression; g's size; and factors that restore the variance taken.

    What is left is orthogonal to the propensity's terms, so estimating q has no effect on the sums.
    """
    inverse = np.linalg.pinv(weighted_gram(basis, exposure) * len(basis), 1e-10, hermitian=True)
    origin = g(slice(exposure.argmax(), exposure.argmax() + 1))

    def sums(chunk: slice) -> tuple[FloatArray, FloatArray]:
        part = g(chunk) - origin
        return inverse @ np.dot(basis[chunk].T * exposure[chunk], part), np.abs(part).max(axis=0)

    slopes, size = combined(
        sums, len(basis), _WIDTH, lambda a, b: (a[0] + b[0], np.maximum(a[1], b[1]))
    )

    def residuals(chunk: slice) -> FloatArray:
        left = g(chunk) - origin - basis[chunk] @ slopes
        return left * (np.abs(left) > 1e-7 * size)  # what the covariates determine is no evidence

    leverage = exposure * quadratic_forms(basis, inverse.astype(float))
    if design.clusters is not None:
        leverage = np.maximum(leverage, cluster_leverage(design, basis, exposure, factors))
    decide(
        "standard errors", "residuals scaled by 1 / sqrt(1 - leverage)", "the outcome was regressed"
    )
    return residuals, size.copy(), hc2(leverage)
