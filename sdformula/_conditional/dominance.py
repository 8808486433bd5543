"""The test of conditional stochastic dominance."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import check_choice, check_flag, check_integer, check_range
from .._design import Design, read_design
from .._errors import ArgumentError, DataError, warn
from .._formula import Sample, read_sample
from .._groups import is_paired, read_groups, read_pair
from .._propensity import PropensityChoice, read_propensity
from .._report import number
from .._resampling import Multipliers, Resampler
from .._result import TestResult
from .._types import Data, FloatArray, PerRow, Progress, Range, Rng, Workers
from .assignment import Assignment, GroupWeights, fit_assignment, skewness
from .indexes import MAX_DIRECTIONS, choose_indexes, index_expression
from .moments import Moment, choose_thresholds, group_moment, paired_moment, single_moment
from .procedure import (
    Problem,
    RowWeights,
    Wording,
    check_recenter,
    choose_grid,
    rows_in_range,
    run_test,
    within,
)

MAX_ORDER = 10
#: Below this skewness of the summed moment, multipliers alone reject too often.
_SKEWED = -0.1


def conditional_dominance_test(
    formula: str,
    data: Data,
    *,
    order: int = 1,
    target: Literal["distribution", "mean"] = "distribution",
    treated: Any = None,
    dominant: Any = None,
    propensity: str | float | ArrayLike = "series",
    center: bool = True,
    ties: Literal["mid", "max"] = "mid",
    x_range: Range | None = None,
    y_range: Range | None = None,
    grid: Literal["auto", "exact"] | int = "auto",
    index: str | ArrayLike = "projections",
    n_directions: int = 64,
    recenter: Literal["selective"] | None = None,
    weights: PerRow | None = None,
    cluster: PerRow | None = None,
    block_length: int | Literal["auto"] | None = None,
    n_resamples: int = 999,
    rng: Rng = None,
    workers: Workers = None,
    progress: Progress = "auto",
    missing: Literal["drop", "raise"] = "drop",
) -> TestResult:
    """Test that one outcome distribution dominates another at every value of the covariates.

    The null is dominance, so a small p-value is evidence that it fails somewhere. The test is
    Delgado and Escanciano's (2013), and needs no bandwidth.

    Parameters
    ----------
    formula : str
        ``"earn ~ age | treat"`` compares two groups, and ``"after + before ~ age"`` two outcomes
        on the same rows (the null is that the first dominates). Formulas run as Python code.
    data : data frame, mapping of columns or path
        The variables that the formula names.
    order : int
        The order of dominance, from 1 to 10.
    target : {"distribution", "mean"}
        Compare whole conditional distributions, or only their means.
    treated : label, optional
        The treated group; by default the later label (1, True, the last category).
    dominant : label, optional
        The group, or the paired outcome, that dominates under the null; by default the treated.
    propensity : str, float or array_like
        The model for P(treated) given the covariates: "series" (a logit on polynomials in their
        ranks), "logit", "probit", "constant", or a formula such as ``"~ age + educ"``. Known
        probabilities are a number, a column's name or values.
    center : bool
        Subtract the pooled mean from the groups' moment, which adds power. The paper does not.
    ties : {"mid", "max"}
        Give tied covariates their mid-rank, or the paper's largest rank, under which the rows at
        the largest value never count.
    x_range : (low, high), optional
        Keep only the rows whose covariate lies in this range.
    y_range : (low, high), optional
        Compare the distributions only at the observed outcomes in this range.
    grid : "auto", "exact" or int
        Use every distinct value, or this many quantile bins of the covariate and the outcome.
        "auto" is exact up to 100,000 rows times directions (30,000 from order 2), then uses 256.
    index : str or array_like
        How to reduce several covariates: "projections" (the mean statistic over random
        directions), "mave" (a fitted single index), "propensity", an expression such as
        ``"age + 2 * educ"``, or directions as rows of coefficients in the covariates' own units.
    n_directions : int
        The number of random directions.
    recenter : "selective", optional
        Let the null draws keep the slack that the data clearly show. It adds power where
        dominance holds strictly for most covariate values. For orders 1 and 2, and the mean.
    weights : str or array_like, optional
        Sampling weights, as a column's name or values.
    cluster : str or array_like, optional
        Each row's cluster, as a column's name or values.
    block_length : int or "auto", optional
        For rows in time order, the length of the blocks over which multipliers are dependent.
    n_resamples : int
        The number of null draws.
    rng : int, numpy.random.Generator or None
        The seed. Passing the result's `seed` repeats a run.
    workers : int, concurrent.futures.Executor or None
        Threads (by default one for each core) or an executor. The result does not depend on it.
    progress : bool or "auto"
        Show a progress bar; "auto" does on long runs in a terminal or notebook.
    missing : {"drop", "raise"}
        What to do with rows that lack a value.

    Returns
    -------
    TestResult
        Its `location` has the outcome `y` and the covariate `x` of the largest gap, and the
        stretch from `x_low` to `x_high` that gives rise to it.

    Examples
    --------
    Could the controls of the NSW experiment have earned at least as much, at every age?

    >>> import sdformula as sd
    >>> nsw = sd.datasets.nsw()
    >>> result = sd.conditional_dominance_test("earn ~ age | treat", nsw, dominant=0, rng=1)
    >>> round(result.statistic, 4), result.pvalue < 0.05
    (0.0949, True)
    """
    resampler = Resampler(n_resamples, rng, workers, progress)
    order = check_integer("order", order, 1, MAX_ORDER)
    mean = check_choice("target", target, ("distribution", "mean")) == "mean"
    if mean and (order != 1 or y_range is not None):
        raise ArgumentError(
            "order and y_range describe distributions; omit them for target='mean'."
        )
    outcome_range = check_range("y_range", y_range)
    center = check_flag("center", center)
    check_choice("ties", ties, ("mid", "max"))
    n_directions = check_integer("n_directions", n_directions, 1, MAX_DIRECTIONS)
    selective = check_recenter(recenter, order)
    choice = read_propensity(propensity)

    sample = read_sample(
        formula,
        data,
        missing=missing,
        terms={"propensity": choice.terms, "index": index_expression(index)},
        per_row={"propensity": choice.per_row, "weights": weights, "cluster": cluster},
    )
    paired = is_paired(sample)
    sample, notes = rows_in_range(sample, x_range)
    if paired:
        sides = _pair(sample, treated, dominant, choice, block_length)
    else:
        sides = _groups(sample, treated, dominant, choice, block_length, ties)
    design, assignment = sides.design, sides.assignment
    scores = None if assignment is None else assignment.scores
    indexes = choose_indexes(sample, index, n_directions, design.weights, resampler, scores)
    bins = choose_grid(grid, sample.nobs * len(indexes), order)
    moment = _moment(sides, mean, order, center, outcome_range, bins)

    settings: dict[str, Any] = {"order": order, "target": target} | sides.settings
    warnings: list[str] = []
    row_weights = design.weights
    null_weights: dict[str, RowWeights] = {
        "multipliers": _PairedWeights(design.weights, design.multipliers("mammen"))
    }
    if assignment is not None:
        row_weights = design.weights * assignment.residuals
        null_weights, warnings = _group_draws(assignment, design, moment)
        settings["center"] = center
        notes += assignment.notes
    if order > 2:
        notes.append(
            "From order 3 the null is tested on the observed range of outcomes only, so the "
            "conditions beyond it, such as that on the means, are not part of it."
        )
    for name, limits in (("x_range", x_range), ("y_range", y_range)):
        settings[name] = None if limits is None else check_range(name, limits)

    scope = indexes.scope + within("x_range", x_range)
    problem = Problem(
        sample=sample,
        design=design,
        indexes=indexes,
        moments={sides.outcome: moment},
        has_thresholds=not mean,
        row_weights=row_weights,
        null_weights=null_weights,
        ties=ties,
        grid=bins,
        recenter=selective,
    )
    claim = _Claim(sides, 0 if mean else order)
    wording = Wording(
        method="Conditional dominance test (Delgado and Escanciano 2013)",
        null_hypothesis=claim.null(scope, within("y_range", y_range)),
        alternative_hypothesis=claim.alternative(),
        finding=claim.finding,
        settings=settings,
        notes=notes,
        warnings=warnings,
        group_sizes=sides.sizes,
    )
    return run_test(problem, wording, resampler)


@dataclass(frozen=True, eq=False)
class _Sides:
    """What is compared: the side that dominates under the null comes first."""

    outcomes: list[FloatArray]
    outcome: str
    names: tuple[str, str]
    design: Design
    assignment: Assignment | None
    sizes: dict[str, int]
    settings: dict[str, Any]


def _pair(
    sample: Sample, treated: Any, dominant: Any, choice: PropensityChoice, block_length: Any
) -> _Sides:
    if choice.model != "series":
        raise ArgumentError(
            "propensity= models two groups, and paired outcomes have none; omit it."
        )
    first, second = read_pair(sample, treated, dominant)
    return _Sides(
        [first.values, second.values],
        f"{first.name}, {second.name}",
        (first.name, second.name),
        read_design(sample, block_length),
        None,
        {},
        {"dominant": first.name},
    )


def _groups(
    sample: Sample,
    treated: Any,
    dominant: Any,
    choice: PropensityChoice,
    block_length: Any,
    ties: str,
) -> _Sides:
    outcome = sample.outcomes[0]
    values = outcome.numbers("The outcome")
    groups = read_groups(sample, treated, dominant)
    design = read_design(sample, block_length, groups.treated)
    assignment = fit_assignment(sample, groups, choice, design, ties)
    high, low = (f"{outcome.name} for {groups.describe(label)}" for label in groups.labels)
    settings = {"treated": groups.treated_label, "dominant": groups.labels[0]} | assignment.settings
    return _Sides([values], outcome.name, (high, low), design, assignment, groups.sizes(), settings)


def _moment(
    sides: _Sides, mean: bool, order: int, center: bool, y_range: tuple[float, float], bins: Any
) -> Moment:
    first, weights = sides.outcomes[0], sides.design.weights
    pooled = np.concatenate(sides.outcomes)
    if np.ptp(pooled) == 0:
        raise DataError(
            f"The outcome ({sides.outcome}) is constant, so there is nothing to compare."
        )
    if mean and sides.assignment is None:
        return single_moment(sides.outcomes[1] - first)
    if mean:
        return single_moment(center * np.average(first, weights=weights) - first)
    thresholds = choose_thresholds(pooled, y_range, bins, order)
    if sides.assignment is None:
        return paired_moment(first, sides.outcomes[1], order, thresholds)
    return group_moment(first, weights, order, thresholds, center)


@dataclass(frozen=True, eq=False)
class _PairedWeights:
    weights: FloatArray
    multipliers: Multipliers

    def __call__(self, generator: np.random.Generator, size: int) -> list[FloatArray]:
        draws = self.multipliers(generator, size)
        draws *= self.weights
        return [draws]


def _group_draws(
    assignment: Assignment, design: Design, moment: Moment
) -> tuple[dict[str, RowWeights], list[str]]:
    """The ways to draw under the null, and the warnings that go with them."""
    weights = design.weights if design.weighted else None
    multipliers = design.multipliers("mammen")
    draws: dict[str, RowWeights] = {"multipliers": GroupWeights(assignment, weights, multipliers)}
    warnings = list(assignment.warnings)
    # A small dominant group that happens to miss a long upper tail has both a low mean and a low
    # variance, and multipliers see only that variance. Reassigning the groups sees the tail.
    # The threshold where the moment varies most decides: the median at order 1, and else the top.
    median = int(np.abs(moment.ends / len(moment.rows) - 0.5).argmin())
    top = moment.at(median if moment.order == 1 else len(moment.thresholds) - 1)
    if skewness(assignment, design.weights, top - top.mean()) < _SKEWED:
        if design.independent:
            draws["reassignment"] = GroupWeights(assignment, weights, multipliers, reassign=True)
        else:
            warnings.append(
                warn(
                    "The outcome is skewed and the groups are unequal in size, so the p-value may "
                    "be too small."
                )
            )
    return draws, warnings


@dataclass(frozen=True)
class _Claim:
    """The hypotheses in words. Order 0 stands for the mean."""

    sides: _Sides
    order: int

    def null(self, scope: str, outcomes: str) -> str:
        high, low = self.sides.names
        if not self.order:
            return f"The mean of {high} is at least that of {low}, {scope}."
        limits = f", at the observed outcomes{outcomes}" if outcomes else ""
        return f"{high} dominates {low} at order {self.order}, {scope}{limits}."

    def alternative(self) -> str:
        high, low = self.sides.names
        if not self.order:
            return f"Somewhere the mean of {high} is lower."
        return (
            f"Somewhere {high} falls short. This does not say that {low} dominates: the "
            "distributions may cross."
        )

    def finding(self, location: dict[str, Any]) -> str:
        high, low = self.sides.names
        if not self.order:
            return f"the mean of {high} is below that of {low}"
        y = number(location["y"])
        if self.order == 1:
            return f"{high} is more often at or below {y} than {low}"
        return f"{high} falls further short of {y}, at order {self.order}, than {low}"
