"""Each row's moment at a few outcome columns, with what its variance and its draws need."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._regression.adjustment import distribution_basis, restoring_scales
from ..._regression.bases import quadratic_forms, weighted_gram
from ..._types import FloatArray
from ..assignment import Assignment
from ..moments import ramp
from ..problem import Problem

#: Thresholds lie at sixteenths of the outcome, and halve further into the tails while this many
#: rows lie beyond.
_STEPS, _ROWS_IN_TAIL, _MOST_TAIL_STEPS = 16, 40, 5
#: From this many rows every sixteenth is a column of its own, and not every other one.
_ALL_STEPS_FROM = 20_000
_CHUNK = 2048


@dataclass(frozen=True)
class Column:
    """A threshold, the average over several, a mean or a moment."""

    name: str
    low: float = math.nan
    high: float = math.nan
    #: How many columns of its kind there are.
    peers: int = 1


@dataclass(frozen=True, eq=False)
class Terms:
    """Row i's moment in column c is factors[i] * parts[i, c] * scales[c]."""

    columns: list[Column]
    scales: FloatArray
    #: Rows by columns, and then by any thresholds that only the plot shows.
    parts: NDArray[np.float32]
    factors: FloatArray
    #: A box's sum of moments, over its sum of these, estimates the difference there.
    exposure: FloatArray
    #: The factors whose terms' squares add up to the variance: as the rows have it, and for two
    #: groups also as it would be with the groups assigned afresh.
    own: FloatArray
    reassigned: FloatArray | None
    #: Each threshold's place in `parts`.
    thresholds: dict[float, int]

    @functools.cached_property
    def tested(self) -> NDArray[np.float32]:
        return np.ascontiguousarray(self.parts[:, : len(self.columns)])

    def values(self, column: int) -> FloatArray:
        """The rows' moments, in the outcome's units. A positive sum speaks against the null."""
        return self.factors * self.parts[:, column] * self.scales[column]

    def noise(self, column: int) -> FloatArray:
        """The same for a standard error."""
        return self.own * self.parts[:, column] * self.scales[column]


def terms_of(problem: Problem, assignment: Assignment | None) -> Terms:
    weights, n = problem.design.weights, problem.sample.nobs
    names = problem.names if problem.kind == "moments" else [problem.outcome_name]
    columns, thresholds, places = [Column(name) for name in names], np.empty(0), []
    mixture = np.eye(len(columns))
    if problem.order:
        thresholds, mixture, columns = _outcome_columns(problem)
        places = [int(np.flatnonzero(line == 1)[0]) for line in mixture]

    def raw(rows: slice) -> FloatArray:
        outcomes = np.array([y[rows] for y in problem.outcomes])
        if problem.kind == "moments":
            return outcomes.T
        g = -outcomes[..., None]
        if problem.order:
            g = ramp(thresholds + g, problem.order - 1)
        return (g[0] - g[1] if problem.kind == "pair" else g[0]) @ mixture

    chunks = [slice(start, start + _CHUNK) for start in range(0, n, _CHUNK)]
    factors = own = exposure = weights
    reassigned = None
    residuals: Callable[[slice], FloatArray] = raw
    if assignment is not None:
        spreads = np.sqrt(assignment.chances * (1 - assignment.chances))
        exposure, factors = weights * spreads**2, weights * assignment.residuals
        residuals, scales, restoring = _less_fit(raw, chunks, problem, assignment, exposure)
        own, reassigned = factors * restoring, weights * spreads * restoring
    else:
        scales = np.max([np.abs(raw(rows)).max(axis=0) for rows in chunks], axis=0)
    scales[scales == 0] = 1  # single precision has a narrow range, so each column is scaled
    parts = np.empty((n, len(scales)), np.float32)
    for rows in chunks:
        parts[rows] = residuals(rows) / scales
    shown = dict(zip(thresholds.tolist(), places, strict=True))
    return Terms(columns, scales, parts, factors, exposure, own, reassigned, shown)


def _less_fit(
    g: Callable[[slice], FloatArray],
    chunks: list[slice],
    problem: Problem,
    assignment: Assignment,
    exposure: FloatArray,
) -> tuple[Callable[[slice], FloatArray], FloatArray, FloatArray]:
    """g less its pooled regression; g's size; and factors that restore the variance taken.

    What is left is orthogonal to the propensity's terms, so estimating q has no effect on the sums.
    """
    outcome, rows = problem.sample.outcomes[0], int(4 * exposure.sum())
    basis = distribution_basis(assignment.basis, outcome, problem.design, rows).columns
    inverse = np.linalg.pinv(weighted_gram(basis, exposure) * len(basis), 1e-10, hermitian=True)
    origin = g(slice(exposure.argmax(), exposure.argmax() + 1))
    slopes, size = np.zeros((basis.shape[1], origin.shape[1])), 0 * origin[0]
    for chunk in chunks:
        part = g(chunk) - origin
        slopes += inverse @ ((basis[chunk].T * exposure[chunk]) @ part)
        size = np.maximum(size, np.abs(part).max(axis=0))

    def residuals(chunk: slice) -> FloatArray:
        left = g(chunk) - origin - basis[chunk] @ slopes
        return left * (np.abs(left) > 1e-7 * size)  # what the covariates determine is no evidence

    return (
        residuals,
        size.copy(),
        restoring_scales(exposure * quadratic_forms(basis, inverse.astype(float))),
    )


def _outcome_columns(problem: Problem) -> tuple[FloatArray, FloatArray, list[Column]]:
    """The thresholds, and the weights (thresholds by columns) that make the columns of them.

    After those columns come the thresholds that are not one already.
    """
    pooled, (low, high) = np.sort(np.concatenate(problem.outcomes)), problem.y_range
    inside = pooled[(pooled >= low) & (pooled <= high)]
    # Order 1 says nothing at the largest outcome, and higher orders nothing at the least.
    useful = inside[inside < pooled[-1]] if problem.order == 1 else inside[inside > pooled[0]]
    useful = useful if len(useful) else inside
    n = problem.sample.nobs

    def at(probs: Any) -> FloatArray:
        return inside[(np.asarray(probs) * len(inside)).astype(int)].clip(useful[0], useful[-1])

    central = at(np.arange(1, _STEPS) / _STEPS)
    depth = int(np.clip(math.log2(len(inside) / _STEPS / _ROWS_IN_TAIL), 0, _MOST_TAIL_STEPS))
    tails = 0.5 ** np.arange(1, depth + 1) / _STEPS
    singles = [central[:: 1 if n >= _ALL_STEPS_FROM else 2], at(tails), at(1 - tails)]
    if problem.order > 1 or high < pooled[-1]:  # the means, or the end of the range
        singles.append(useful[-1:])
    if len(values := np.unique(useful)) <= _STEPS:
        singles = [values]
    thresholds = np.unique(np.concatenate([central, *singles]))

    found: dict[tuple[float, ...], Column] = {}
    sets = [(central, 1), *((central[start : start + 7], 2) for start in (0, 4, 8))]
    single = np.unique(np.concatenate(singles))
    for members, peers in [*sets, *((single[[j]], len(single)) for j in range(len(single)))]:
        shares = np.bincount(np.searchsorted(thresholds, members), minlength=len(thresholds)) / len(
            members
        )
        column = Column(problem.outcome_name, float(members[0]), float(members[-1]), peers)
        found.setdefault(tuple(shares), column)
    rest = [line for line in map(tuple, np.eye(len(thresholds))) if line not in found]
    return thresholds, np.array([*found, *rest]).T, list(found.values())
