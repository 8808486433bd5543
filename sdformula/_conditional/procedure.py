"""The steps that both tests share, from the rows in range to the result."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._arguments import check_choice, check_integer, check_range, is_number
from .._design import Design, without_zero_weights
from .._errors import ArgumentError, DataError, warn
from .._formula import Sample
from .._resampling import Resampler, draws_per_block, simulated_critical_value, simulated_pvalue
from .._result import TestResult
from .._types import FloatArray
from .evidence import Peak, describe_stretch
from .indexes import Indexes, describe_combination, varying_covariates
from .moments import Moment
from .process import NullDraws, gap_process, rank_index
from .recentering import clear_slack, extra_rows, recentred

MIN_ROWS, MAX_ROWS = 8, 20_000_000
#: grid="auto" is exact up to this many rows times indexes, at order 1 and above it.
EXACT_LIMITS = 100_000, 30_000
AUTO_GRID, MAX_GRID = 256, 100_000
_FEW_ROWS = 10

RowWeights = Callable[[np.random.Generator, int], list[FloatArray]]


def rows_in_range(sample: Sample, x_range: Any) -> tuple[Sample, list[str]]:
    """Keep the rows of positive weight inside `x_range`, before anything is fitted."""
    low, high = check_range("x_range", x_range)
    sample, notes = without_zero_weights(sample)
    sample.require_rows(MIN_ROWS, MAX_ROWS)
    covariates = varying_covariates(sample)
    if x_range is None:
        return sample, notes
    if len(covariates) > 1:
        raise ArgumentError(
            "x_range needs a single covariate; with several, filter the data first."
        )
    x = covariates[0].numbers("With x_range, the covariate")
    inside = (x >= low) & (x <= high)
    if inside.sum() < MIN_ROWS:
        raise DataError(
            f"Too few rows: x_range=({low:g}, {high:g}) holds {inside.sum()}, and the test needs "
            f"{MIN_ROWS}. {covariates[0].name!r} runs from {x.min():g} to {x.max():g}."
        )
    if not inside.all():
        notes.append(f"Rows outside x_range left out: {(~inside).sum():,}.")
    sample = sample.take(inside)
    varying_covariates(sample)
    return sample, notes


def choose_grid(grid: Any, ranks: int, order: int) -> int | None:
    """The number of quantile bins, or None for the exact statistic."""
    if is_number(grid):
        return check_integer("grid", grid, 4, MAX_GRID)
    if not (isinstance(grid, str) and grid in ("auto", "exact")):
        raise ArgumentError(
            f"grid must be 'auto', 'exact' or a number of quantiles; got {grid!r:.60}."
        )
    return None if grid == "exact" or ranks <= EXACT_LIMITS[order > 1] else AUTO_GRID


def check_recenter(recenter: Any, order: int) -> str | None:
    if recenter is None or check_choice("recenter", recenter, ("none", "selective")) == "none":
        return None
    if order > 2:
        raise ArgumentError(
            f"recenter='selective' is available for orders 1 and 2; got order={order}."
        )
    return recenter


def within(name: str, limits: Any) -> str:
    """A range in words, to follow a variable's name in the null hypothesis."""
    low, high = check_range(name, limits)
    if math.isinf(low):
        return "" if math.isinf(high) else f" up to {high:g}"
    return f" from {low:g}" + (" upwards" if math.isinf(high) else f" to {high:g}")


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """H0: E[row_weights * moment | index] <= 0, for each moment and along each index."""

    sample: Sample
    design: Design
    indexes: Indexes
    #: By name, which labels the plot and says which moment fails.
    moments: dict[str, Moment]
    #: What the null draws' row weights multiply, where that is not the moments themselves.
    null_moments: list[Moment] | None = None
    #: Whether thresholds index the moments.
    has_thresholds: bool
    row_weights: FloatArray
    #: Ways to draw the row weights under the null, by name. The largest p-value counts.
    null_weights: dict[str, RowWeights]
    ties: str
    grid: int | None
    recenter: str | None


@dataclass(frozen=True, kw_only=True)
class Wording:
    """What the result says, apart from the numbers."""

    method: str
    null_hypothesis: str
    alternative_hypothesis: str
    #: Words for what the data show at the location, given it.
    finding: Callable[[dict[str, Any]], str]
    settings: dict[str, Any]
    notes: list[str]
    warnings: list[str] = field(default_factory=list)
    group_sizes: dict[str, int] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class _Padded:
    """Row weights followed by the ones of the recentring's extra rows."""

    row_weights: RowWeights
    extra: int

    def __call__(self, generator: np.random.Generator, size: int) -> list[FloatArray]:
        ones = np.ones((size, self.extra))
        return [np.hstack([weights, ones]) for weights in self.row_weights(generator, size)]


def run_test(problem: Problem, wording: Wording, resampler: Resampler) -> TestResult:
    """Compute the statistic and its null draws, and say where the evidence lies."""
    n, design, indexes = problem.sample.nobs, problem.design, problem.indexes
    moments = list(problem.moments.values())
    gaps = np.empty((len(moments), len(indexes)))
    thresholds = np.empty(gaps.shape, dtype=np.intp)
    null_processes: list[list[Any]] = [[] for _ in moments]
    for k, index in enumerate(indexes):
        ranks = rank_index(index.values, design.weights, problem.ties, problem.grid)
        for j, moment in enumerate(moments):
            process = gap_process(moment, ranks)
            (gaps[j, k],), (thresholds[j, k],) = process.largest_gaps(problem.row_weights[None])
            drawn = moment if problem.null_moments is None else problem.null_moments[j]
            if problem.recenter:
                slack = clear_slack(moment, ranks, problem.row_weights, design)
                process = gap_process(*recentred(drawn, ranks, *slack))
            elif drawn is not moment:
                process = gap_process(drawn, ranks)
            null_processes[j].append(process)
    worst = int(gaps.mean(axis=1).argmax())
    statistic = float(gaps[worst].mean()) / math.sqrt(n)

    candidates = {}
    block_size = draws_per_block(4 * n * gaps.size * min(moments[0].order, 2))
    for name, row_weights in problem.null_weights.items():
        if problem.recenter:
            row_weights = _Padded(row_weights, extra_rows(n))
        candidates[name] = resampler.run(NullDraws(null_processes, row_weights, n), block_size)
    # Rank by rank the larger draw counts, so the critical values and the p-value agree.
    draws = next(iter(candidates.values()))
    if len(candidates) > 1:
        draws = np.max(np.sort(list(candidates.values())), axis=0)[draws.argsort().argsort()]

    along = int(gaps[worst].argmax())
    name, moment, index = list(problem.moments)[worst], moments[worst], indexes[along]
    ranks = rank_index(index.values, design.weights, problem.ties, problem.grid)
    peak = Peak(
        gap_process(moment, ranks),
        problem.row_weights,
        index,
        ranks,
        moment.thresholds if problem.has_thresholds else None,
        int(thresholds[worst, along]),
    )
    location, evidence = _evidence(problem, wording, peak, along, name, statistic)
    critical = simulated_critical_value(draws, 0.05) if len(indexes) == 1 else math.inf
    settings = {
        "ties": problem.ties,
        "grid": problem.grid or "exact",
        "recenter": problem.recenter,
        "null_draws": " and ".join(candidates),
        "n_resamples": resampler.n_resamples,
    }
    notes = [*wording.notes, *indexes.notes]
    if problem.grid:
        notes.append(
            f"The statistic and its draws use {problem.grid:,} quantile bins; grid='exact' uses "
            "every distinct value."
        )
    warnings = [*wording.warnings, *design.warnings]
    active = min(np.count_nonzero(m.coefficients) * n // len(m.rows) or n for m in moments)
    if active < min(_FEW_ROWS, n):
        warnings.append(
            warn(
                f"The moment is zero in all but {active} of the rows (paired outcomes are equal), "
                "too few for the p-value to be trusted."
            )
        )
    return TestResult(
        statistic=statistic,
        pvalue=simulated_pvalue(statistic, draws),
        null_distribution=draws,
        null_hypothesis=wording.null_hypothesis,
        alternative_hypothesis=wording.alternative_hypothesis,
        method=wording.method,
        formula=problem.sample.formula,
        nobs=n,
        n_dropped=problem.sample.n_dropped,
        group_sizes=wording.group_sizes,
        seed=resampler.seed,
        settings=wording.settings | indexes.settings | design.settings | settings,
        location=location,
        evidence=evidence,
        notes=tuple(notes),
        warnings=tuple(warnings),
        _panels=(peak.panel(name, critical),),
    )


def _evidence(
    problem: Problem, wording: Wording, peak: Peak, along: int, name: str, statistic: float
) -> tuple[dict[str, Any], str]:
    derived = "index" in problem.indexes.settings
    location = peak.location(problem.sample.covariates.columns() if derived else [])
    if not problem.has_thresholds and len(problem.moments) > 1:
        location["moment"] = name
    if statistic == 0:
        return dict.fromkeys(location), "None: the sample satisfies the null everywhere."
    sentence = f"Strongest for {describe_stretch(location)}, where {wording.finding(location)}."
    if direction := problem.indexes.coefficients(along):
        location["direction"] = direction
        sentence += f" That index is {describe_combination(direction)}."
    return location, sentence
