"""Null draws: one weight for each row, which the kernel takes in place of the data's."""

import functools
import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ...._base.record import OWN, decide, explain
from ...._base.threads import chunks
from ...._base.types import FloatArray
from ...._inference.corrections import (
    SKEWED,
    LinearTerms,
    cr2,
    degrees_of_freedom,
    rare_loss_skewness,
    record_freedom,
    significant_skewness,
    student_share,
)
from ...._inference.multipliers import IndependentRows, Multipliers
from ...._inference.resampler import Resampler
from ...._kernels.majorant_gap import LANES, GapProcess, event_sizes, gaps_in_lanes
from ..problem.assignment import Assignment
from ..problem.definition import Problem
from .moments import Moment

#: Draws the row weights a_i of a block, for each moment in turn.
RowWeights: TypeAlias = Callable[[np.random.Generator, int], list[FloatArray]]

#: The 0.1% critical value of the skewness test, where both groups have the same tail.
_ONE_GROUPS_TAIL = 3.0
#: Lanes hold several copies of the rows for each draw in them.
_MOST_ROWS_IN_LANES = 200_000


@dataclass(frozen=True, eq=False)
class GapDraws:
    """Statistics under the null: the mean gap over the indexes, for the worst of the moments."""

    #: For each moment, its process along each index.
    processes: list[list[GapProcess]]
    row_weights: RowWeights
    n: int
    #: Whether a moment has the same events along every index.
    shared_events: bool

    def run(self, resampler: Resampler, block_size: int) -> FloatArray:
        lanes = (
            self.shared_events
            and self.n * len(self.processes) <= _MOST_ROWS_IN_LANES
            and all(process.suits_lanes for along in self.processes for process in along)
        )
        then = functools.partial(self.statistics, lanes)
        return resampler.run(self.weights, block_size, then=then, together=LANES if lanes else 1)

    def weights(self, generator: np.random.Generator, size: int) -> FloatArray:
        """Draws by moments by rows."""
        weights = self.row_weights(generator, size)
        return weights[0][:, None] if len(weights) == 1 else np.stack(weights, axis=1)

    def statistics(self, in_lanes: bool, weights: FloatArray) -> FloatArray:
        means = [
            np.mean(_gaps(along, np.ascontiguousarray(weights[:, j]), in_lanes), axis=0)
            for j, along in enumerate(self.processes)
        ]
        return np.max(means, axis=0) / math.sqrt(self.n)


def _gaps(along: list[GapProcess], weights: FloatArray, in_lanes: bool) -> Any:
    """Indexes by draws. In lanes, the processes must differ in their knots alone."""
    if not in_lanes:
        return [process.largest_gaps(weights)[0] for process in along]
    batches = (
        event_sizes(along[0], weights[at : at + LANES]) for at in range(0, len(weights), LANES)
    )
    gaps = np.hstack([[gaps_in_lanes(process, sizes) for process in along] for sizes in batches])
    return gaps[:, : len(weights)]


@dataclass(frozen=True, eq=False)
class Padded:
    """Row weights followed by the ones of the recentring's extra rows."""

    row_weights: RowWeights
    extra: int

    def __call__(self, generator: np.random.Generator, size: int) -> list[FloatArray]:
        ones = np.ones((size, self.extra))
        return [np.hstack([weights, ones]) for weights in self.row_weights(generator, size)]


@dataclass(frozen=True, eq=False)
class GroupWeights:
    """a_i = V_i (D_i - q_i) - qdot_i' (1/n) sum_k V_k l_k, times the sampling weight.

    With `reassign`, V_i (D_i - q_i) is D*_i - q_i instead, for groups D* drawn afresh from q.
    """

    assignment: Assignment
    weights: FloatArray | None
    multipliers: Multipliers
    reassign: IndependentRows | None = None

    def __call__(self, generator: np.random.Generator, size: int) -> list[FloatArray]:
        fit = self.assignment
        if self.reassign is not None:
            redrawn = self.reassign.reassign(generator, size, fit.chances)
            usable = np.abs(fit.residuals) > 1e-100
            draws = np.divide(redrawn, fit.residuals, out=np.zeros_like(redrawn), where=usable)
        else:
            draws = self.multipliers(generator, size)
        if fit.inflation is not None:
            draws *= fit.inflation
        effect = None if fit.effect is None else fit.effect(draws)
        draws *= fit.residuals
        if effect is not None:
            (np.subtract if fit.sign > 0 else np.add)(draws, effect, out=draws)
        if self.weights is not None:
            draws *= self.weights
        return [draws]


def reason_to_reassign(problem: Problem, assignment: Assignment, moment: Moment) -> str:
    """A small dominant group that happens to miss a long upper tail has both a low mean and a low
    variance, and multipliers see only that variance. Reassigning the groups sees the tail."""
    if not (problem.design.corrected and problem.design.independent):
        return ""
    top = widest(moment)
    skewness = _skewness(assignment, problem.design.weights, top - top.mean())
    return f"the moment's sum is skewed ({skewness:.2f})" * (skewness < SKEWED)


def few_clusters(
    problem: Problem, moments: list[Moment], row_weights: FloatArray
) -> tuple[float, float]:
    """The draws' degrees of freedom and a factor on them, from the mean of the widest moment.

    Student's t goes with a variance about the estimate. The paper's draws take theirs about zero,
    which a violation inflates, so the factor brings it to the CR2 variance.
    """
    design, groups = problem.design, problem.groups
    if design.clusters is None or not design.corrected:
        return math.inf, 1.0
    members = [row_weights > 0] if groups is None else [groups.treated, ~groups.treated]
    sizes = np.abs(row_weights)
    means = functools.reduce(operator.add, (LinearTerms.of_mean(sizes * each) for each in members))
    factors, freedom, ratio = cr2(*means.variances(design)), math.inf, 0.0
    for moment in moments:
        signed = widest(moment) * np.sign(row_weights)
        centres = (each * ((sizes * each) @ signed) / (sizes @ each or 1.0) for each in members)
        residuals = signed - sum(centres)
        freedom = min(freedom, degrees_of_freedom(means, design, residuals))
        drawn, own = design.totals(np.array([signed, residuals]) * sizes)
        paper = drawn @ drawn * len(drawn) / (len(drawn) - 1)
        ratio = max(ratio, np.sum((own * factors) ** 2) / paper if drawn.sum() > 0 else 1.0)
    if not (share := student_share(freedom, design)):
        return math.inf, 1.0
    record_freedom(freedom / share, freedom, design)
    if design.strata is not None:  # they centre the totals already
        return freedom / share, 1.0
    factor = float(ratio ** (share / 2)) or 1.0
    decide("variance", f"draws times {factor:.3g}", "Student's t needs the CR2 variance")
    explain(
        "corrections",
        f"In a step of {OWN}, the draws were multiplied by {factor:.3g}, which gives them the "
        "variance of Bell and McCaffrey (2002), from the clusters' centred totals.",
    )
    return freedom / share, factor


def sample_skewness(
    problem: Problem, moments: list[Moment], row_weights: FloatArray, reassigned: bool
) -> float:
    """The clearest skewness of a summed moment, where reassigning the groups would not show it."""
    design = problem.design
    two_groups = problem.kind == "groups" and design.simple
    if (problem.order == 1 and not design.weighted) or (two_groups and reassigned):
        return 0.0
    terms = np.array([row_weights * widest(moment) for moment in moments])
    if two_groups:  # one group alone may have the tail, but then many rows must show it
        return significant_skewness(terms[0], critical=_ONE_GROUPS_TAIL) / 2
    # Heavy weights gather in a stretch of x and y, where the gap sums about a quarter of the rows.
    share = 0.25 if design.weighted and problem.order == 1 else 1.0
    lines = design.totals(terms)
    found = [significant_skewness(totals, share) for totals in lines]
    return min(found + [rare_loss_skewness(totals) for totals in lines if problem.kind != "groups"])


def widest(moment: Moment) -> FloatArray:
    """The moment at the threshold where it varies most: the median at order 1, else the top."""
    median = int(np.abs(moment.ends / len(moment.rows) - 0.5).argmin())
    return moment.at(median if moment.order == 1 else len(moment.thresholds) - 1)


def _skewness(assignment: Assignment, weights: FloatArray, moment: FloatArray) -> float:
    """The skewness of sum_i (D_i - q_i) moment_i when the groups are assigned by q."""
    q, terms = assignment.chances, weights * moment
    terms = terms / (np.abs(terms).max() or 1.0)
    variance = third = 0.0
    for rows in chunks(len(q)):
        squares = q[rows] * (1 - q[rows]) * terms[rows] ** 2
        variance += squares.sum()
        third += float(squares @ ((1 - 2 * q[rows]) * terms[rows]))
    return float(third / variance**1.5) if variance else 0.0
