"""Each row's moment at a few outcome columns, with what its variance and its draws need."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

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
    """Arrays of rows by columns, in units of `scales`. A positive sum speaks against the null."""

    columns: list[Column]
    scales: FloatArray
    values: FloatArray
    #: Rows: a box's sum of the values, over its sum of these, estimates the difference there.
    exposure: FloatArray
    #: Terms whose squares add up to the variance: as the rows have it, and for two groups also as
    #: it would be with the groups assigned afresh.
    own: FloatArray
    reassigned: FloatArray | None = None
    #: For a picture: all the thresholds, and the rows' values at them (in the outcome's units).
    thresholds: FloatArray | None = None
    at_thresholds: FloatArray | None = None


def terms_of(problem: Problem, assignment: Assignment | None) -> Terms:
    weights, thresholds, mixture = problem.design.weights, None, None
    if problem.order:
        thresholds, mixture, columns = _outcome_columns(problem)
        sides = [ramp(thresholds - y[:, None], problem.order - 1) for y in problem.outcomes]
    elif problem.kind == "moments":
        columns = [Column(name) for name in problem.names]
        sides = [np.column_stack(problem.outcomes)]
    else:
        columns, sides = [Column(problem.outcome_name)], [-y[:, None] for y in problem.outcomes]
    g = sides[0] - sides[1] if problem.kind == "pair" else sides[0]
    del sides

    factors, exposure, spreads = weights, weights, None
    if assignment is not None:
        spreads = np.sqrt(assignment.chances * (1 - assignment.chances))
        exposure, factors = weights * spreads**2, weights * assignment.residuals
        restoring = _remove_fit(g, problem, assignment, exposure)
    mixed = g if mixture is None else g @ mixture
    scales = np.abs(mixed).max(axis=0)
    scales[scales == 0] = 1
    mixed = mixed / scales
    values = own = mixed * factors[:, None]
    reassigned = None
    if spreads is not None:
        own = values * restoring[:, None]
        reassigned = mixed * (weights * spreads * restoring)[:, None]
    g *= factors[:, None]
    return Terms(columns, scales, values, exposure, own, reassigned, thresholds, g)


def _remove_fit(
    g: FloatArray, problem: Problem, assignment: Assignment, exposure: FloatArray
) -> FloatArray:
    """Subtract g's pooled regression in place, and return the factors that restore its variance.

    What is left is orthogonal to the propensity's terms, so estimating q has no effect on the sums.
    """
    n, outcome = len(g), problem.sample.outcomes[0]
    rows = int(4 * exposure.sum())
    basis = distribution_basis(assignment.basis, outcome, problem.design, rows).columns
    inverse = np.linalg.pinv(weighted_gram(basis, exposure) * n, 1e-10, hermitian=True).astype(
        float
    )
    g -= exposure @ g / exposure.sum()
    size = np.abs(g).max(axis=0)
    for _ in range(2):  # the second pass removes the rounding of the first
        g -= basis @ (inverse @ (basis.T @ (g * exposure[:, None])))
    g[np.abs(g) <= 1e-9 * size] = 0  # what the covariates determine is no evidence
    return restoring_scales(exposure * quadratic_forms(basis, inverse))


def _outcome_columns(problem: Problem) -> tuple[FloatArray, FloatArray, list[Column]]:
    """The thresholds, and the weights (thresholds by columns) that make the columns of them."""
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
    return thresholds, np.array(list(found)).T, list(found.values())
