"""The paper's statistic: the largest gap between the process and its concave majorant."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._errors import Doubt
from .._kernels.majorant_gap import GapProcess
from .._resampling import Resampler, draws_per_block
from .._sampling.skewness import may_reject, stretched
from .._sampling.thinning import KEPT_ROWS, Thinning, can_thin, thin
from .._types import FloatArray
from . import wording
from .assignment import Assignment, fit_assignment
from .draws import (
    MomentWeights,
    NullDraws,
    Padded,
    RowWeights,
    group_draws,
    largest_of,
    sample_skewness,
    widest,
)
from .indexes import Indexes, choose_indexes
from .moments import Moment, choose_thresholds, group_moment, paired_moment, single_moment
from .options import Options
from .problem import Problem
from .procedure import Finding
from .process import Peak, Tabulated, gap_process, rank_index
from .recentering import clear_slack, extra_rows, recentred
from .scan.testing import with_scan


@dataclass(frozen=True, eq=False)
class _Terms:
    """H0: E[row_weights * moment | index] <= 0, for each moment and along each index."""

    moments: list[Moment]
    row_weights: FloatArray
    #: Ways to draw the row weights under the null, by name.
    null_weights: dict[str, RowWeights]
    #: What those multiply, where that is not the moments themselves.
    null_moment: Moment | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    doubts: list[Doubt] = field(default_factory=list)


@dataclass(frozen=True)
class MajorantGap:
    options: Options

    def __call__(self, problem: Problem, resampler: Resampler) -> Finding:
        options, n, weights = self.options, problem.sample.nobs, problem.design.weights
        assignment = fit_assignment(problem, options.ties)
        scores = None if assignment is None else assignment.scores
        indexes = choose_indexes(
            problem.sample, options.index, options.n_directions, weights, resampler, scores
        )
        bins = options.bins(n * len(indexes), problem.order)
        terms = _terms(problem, assignment, options.center, bins)
        drawn, rows = self._thinned(problem, assignment, terms, bins, resampler, len(indexes))
        gaps, thresholds, processes = self._gaps(
            problem, terms, indexes, bins, drawn, rows, resampler
        )
        worst = int(gaps.mean(axis=1).argmax())
        statistic, along = float(gaps[worst].mean()) / math.sqrt(n), int(gaps[worst].argmax())

        m, selective = len(drawn.row_weights), options.selective
        tasks = [
            NullDraws(processes, Padded(way, extra_rows(n)) if selective else way, m, not selective)
            for way in drawn.null_weights.values()
        ]
        block_size = draws_per_block(4 * m * gaps.size * min(problem.order or 1, 2))
        draws, skewness = largest_of(tasks, resampler, block_size), 0.0
        if may_reject(statistic, draws):
            skewness = sample_skewness(problem, terms.moments, terms.row_weights, len(tasks) > 1)
            draws = stretched(draws, skewness)

        moment, index = terms.moments[worst], indexes[along]
        ranks = rank_index(index.values, weights, options.ties, bins)
        peak = Peak(
            gap_process(moment, ranks),
            terms.row_weights,
            index,
            ranks,
            moment.thresholds if problem.order else None,
            int(thresholds[worst, along]),
        )
        name = problem.names[worst] if problem.kind == "moments" else problem.outcome_name
        derived = "index" in indexes.settings
        location = peak.location(problem.sample.covariates.columns() if derived else [])
        if "y" in location:
            location["y"] = problem.shown(location["y"])
        if len(terms.moments) > 1:
            location["moment"] = name
        if statistic and (direction := indexes.coefficients(along)):
            location["direction"] = direction
        evidence = wording.evidence(problem, location)
        if statistic == 0:
            location = dict.fromkeys(location)
            evidence = "None: the sample satisfies the null everywhere."
        notes = [*(assignment.notes if assignment else ()), *indexes.notes]
        if bins:
            notes.append(
                f"The statistic and its draws use {bins:,} quantile bins; grid='exact' uses "
                "every distinct value."
            )
        found = Finding(
            statistic=statistic,
            draws=draws,
            source="Delgado and Escanciano 2013",
            scope=indexes.scope,
            location=location,
            evidence=evidence,
            settings={
                "method": "majorant",
                **terms.settings,
                **indexes.settings,
                "ties": options.ties,
                "grid": bins or "exact",
                "recenter": "selective" if options.selective else None,
                "null_draws": " and ".join(terms.null_weights)
                + ", stretched for skewness" * bool(skewness),
            },
            notes=notes,
            doubts=terms.doubts,
        )
        return with_scan(found, problem, resampler, assignment, options.index, indexes)

    def _thinned(
        self,
        problem: Problem,
        assignment: Assignment | None,
        terms: _Terms,
        bins: int | None,
        resampler: Resampler,
        directions: int,
    ) -> tuple[_Terms, Thinning | None]:
        """The terms to draw from: in a large sample, those of the few rows that stand for it."""
        usual = len(terms.null_weights) == 1 and not (self.options.selective or problem.estimation)
        if not (bins and usual and can_thin(problem.design)):
            return terms, None
        sizes = np.array([terms.row_weights * widest(moment) for moment in terms.moments])
        sizes = sizes[0] if len(sizes) == 1 else np.linalg.norm(sizes, axis=0)
        # The directions' errors partly cancel in their mean.
        most = KEPT_ROWS // (1 if directions == 1 else 4)
        kept = thin(problem.design, sizes, resampler.generator("thinning"), most)
        part = replace(problem.take(kept.rows), design=kept.design)
        pooled = np.concatenate(part.outcomes)
        if not ((pooled >= part.y_range[0]) & (pooled <= part.y_range[1])).any():
            return terms, None
        own = assignment and assignment.thinned(kept, problem.design.weights)
        return _terms(part, own, self.options.center, bins, kept.scales), kept

    def _gaps(
        self,
        problem: Problem,
        terms: _Terms,
        indexes: Indexes,
        bins: int | None,
        null: _Terms,
        kept: Thinning | None,
        resampler: Resampler,
    ) -> tuple[FloatArray, Any, list[list[GapProcess]]]:
        """By moment and index: the largest gap, its threshold, and the process to draw from."""
        gaps = np.empty((len(terms.moments), len(indexes)))
        thresholds = np.empty(gaps.shape, dtype=np.intp)
        table = None
        if kept is not None and bins and problem.order == 1 and len(indexes) > 1:
            (moment,) = terms.moments
            if len(moment.rows) > 3 * bins * len(moment.thresholds):
                table = Tabulated(moment, terms.row_weights)

        def along(k: int) -> list[GapProcess]:
            values, ties, processes = indexes[k].values, self.options.ties, []
            own = ranks = rank_index(values, problem.design.weights, ties, bins)
            if kept is not None:
                own = rank_index(values[kept.rows], kept.design.weights, ties, bins)
                own = own.coarser() if len(indexes) > 1 else own
            for j, moment in enumerate(terms.moments):
                if table:
                    found = table.largest_gaps(ranks)
                else:
                    process = gap_process(moment, ranks)
                    found = process.largest_gaps(terms.row_weights[None])
                (gaps[j, k],), (thresholds[j, k],) = found
                drawn = null.null_moment or null.moments[j]
                if self.options.selective:
                    slack = clear_slack(moment, ranks, terms.row_weights, problem.design)
                    process = gap_process(*recentred(drawn, ranks, *slack))
                elif drawn is not moment:
                    process = gap_process(drawn, own)
                processes.append(process)
            return processes

        by_index = resampler.map(along, len(indexes))
        return gaps, thresholds, [list(each) for each in zip(*by_index, strict=True)]


def _terms(
    problem: Problem,
    assignment: Assignment | None,
    center: bool,
    bins: int | None,
    factors: FloatArray | None = None,
) -> _Terms:
    """`factors` are for the multipliers of a thinned sample."""
    first, weights, order = problem.outcomes[0], problem.design.weights, problem.order
    ones = np.ones(len(first))
    if problem.kind == "moments":
        several = len(problem.outcomes) > 1
        scales = np.array([_scale(m, weights) if several else 1.0 for m in problem.outcomes])
        scaled = np.array(problem.outcomes) / scales[:, None]
        ways: dict[str, RowWeights] = {
            "multipliers": MomentWeights.of(problem, scaled, scales, factors)
        }
        named = dict(zip(problem.names, scales.tolist(), strict=True))
        settings = {"moment_scales": named} if several else {}
        return _Terms([*map(single_moment, scaled)], weights, ways, single_moment(ones), settings)

    if order:
        pooled = np.concatenate(problem.outcomes)
        thresholds = choose_thresholds(pooled, problem.y_range, bins, order)
    if assignment is None:
        second = problem.outcomes[1]
        moment = (
            paired_moment(first, second, order, thresholds)
            if order
            else single_moment(second - first)
        )
        return _Terms(
            [moment], weights, {"multipliers": MomentWeights.of(problem, ones[None], ones, factors)}
        )
    moment = (
        group_moment(first, weights, order, thresholds, center)
        if order
        else single_moment(center * np.average(first, weights=weights) - first)
    )
    ways = group_draws(problem, assignment, moment, factors is None)
    row_weights = weights * assignment.residuals
    return _Terms(
        [moment],
        row_weights,
        ways,
        None,
        assignment.settings | {"center": center},
        assignment.doubts,
    )


def _scale(moment: FloatArray, weights: FloatArray) -> float:
    """The standard deviation; a constant moment keeps its sign and takes size 1."""
    if np.ptp(moment) == 0:
        return abs(float(moment[0])) or 1.0
    deviations = moment - np.average(moment, weights=weights)
    return float(np.sqrt(np.average(deviations**2, weights=weights)))
