"""Draws of the statistic under the null. Each class is a task: (generator, size) -> statistics."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import DataError
from .._kernels import window_sums
from .._resampling import (
    ExtremeValueLaw,
    Resampler,
    draws_per_block,
    simulated_critical_value,
    simulated_pvalue,
)
from .._sampling import Design, IndependentRows
from .._sampling.thinning import ALL_ROWS_UP_TO
from .._types import FloatArray, IntArray
from .limits import limit_law
from .options import FORMULAS, Options
from .scans import Scan
from .statistic import Definition, Outcome, Weights, local_suprema, standardised_weights
from .strata import extent
from .windows import Windows, column_ranks

MAX_TABLE_ENTRIES = 400_000_000
#: Steps of work in one kernel call, some tens of milliseconds.
BATCH_WORK = 2**26
_THINNED_ROWS = 50_000


@dataclass(frozen=True)
class Table:
    """The standardised weights by row, in whole `units` of each window (see window_sums.pyx)."""

    weights: NDArray[np.int16]
    patterns: NDArray[np.int32] | None
    offsets: NDArray[np.int32] | None
    units: FloatArray


def _steps(weights: Weights) -> FloatArray:
    """The finest steps that keep a window's weights in 16 bits and their sums in 32."""
    return np.maximum(weights.largest / 32_760, weights.absolute / 2e9)


def rounding_error(weights: Weights, window: int) -> float:
    """A bound, about 0.0001, on what the table's rounding does to a sum in one window.

    A sum of m rows is off by at most m / 2 steps, with a standard deviation near sqrt(m) / 5.
    """
    size = weights.starts[window + 1] - weights.starts[window]
    return float(2 * math.sqrt(size) * _steps(weights)[window] * weights.scales[window])


def tabulate(weights: Weights, n: int, all_rows: int) -> Table:
    """Lay out the weights of n rows for the draws; the limit on size is shared by `all_rows`."""
    run, used, steps = window_sums.RUN, weights.scales > 0, _steps(weights)
    factors = np.divide(1, steps, out=np.zeros(len(steps)), where=used)
    runs = window_sums.count_runs(weights.starts, weights.rows, factors, n)
    runs += runs % 2
    all_runs = 2 * math.ceil(used.sum() / (2 * run))
    # A full table keeps its sums in registers, which is worth twice the entries.
    full = all_runs <= 2 * runs
    runs = all_runs if full else runs
    if all_rows * runs * run > MAX_TABLE_ENTRIES:
        raise DataError(
            f"The null draws need a table of {all_rows:,} rows by {runs * run:,} windows; the "
            f"limit is {MAX_TABLE_ENTRIES:,} entries. Give fewer points or a narrower bandwidth."
        )

    table = _aligned_zeros(n * runs * run).reshape(n, runs, run)
    offsets, width = None, runs * run
    if not full:
        # Runs that a row does not need add zeros to spare windows past the last.
        spare = run * (all_runs + 1 + np.arange(runs, dtype=np.int32))
        offsets, width = np.tile(spare, (n, 1)), int(spare[-1]) + run
    window_sums.fill_table(weights.starts, weights.rows, weights.values, factors, table, offsets)
    units = np.zeros(width)
    units[: used.sum()] = (steps * weights.scales)[used]
    if offsets is None:
        return Table(table, None, None, units)
    new = np.append(True, (offsets[1:] != offsets[:-1]).any(axis=1))
    return Table(table, new.cumsum(dtype=np.int32) - 1, offsets[new], units)


def _aligned_zeros(size: int) -> NDArray[np.int16]:
    """Zeros that start on a pair of cache lines, which is what a row of the default fills."""
    block = np.zeros(size + 64, dtype=np.int16)
    start = -block.ctypes.data % 128 // 2
    return block[start : start + size]


@dataclass(frozen=True)
class RandomOrders:
    """Keep X, and let Y be a random order of n distinct values.

    With one covariate a window's weights change sign once, at some x*. Write Y_i = Q(U_i | X_i)
    with uniform U_i. Under the null, sum a_i 1(Y_i <= y) <= sum a_i 1(U_i <= F(y | x*)) term by
    term, so these draws bound the statistic for every Y, tied or not. F(y | x*) is unknown, which
    is why they cannot be narrowed to a range of y.
    """

    table: Table
    rows: IndependentRows
    #: The widest vector code to use; 0 forces the portable path.
    path: int = 2

    def __call__(self, generator: np.random.Generator, size: int) -> FloatArray:
        table, n = self.table, len(self.table.weights)
        batch = max(1, min(BATCH_WORK // table.weights.size, 2**18 // n))
        maxima = np.empty(size)
        for start in range(0, size, batch):
            words = self.rows.order_words(generator, min(batch, size - start))
            orders = window_sums.decode_orders(words, n)
            maxima[start : start + batch] = window_sums.running_maxima(
                table.weights, table.patterns, table.offsets, table.units, orders, self.path
            )
        return maxima


@dataclass(frozen=True)
class Neighbours:
    """Cells of rows with equal covariates, and the cell nearest to each."""

    cells: IntArray
    nearest: IntArray

    def partners(self, shuffled: IntArray) -> IntArray:
        """Another row for each row: of its own cell if there is one, or else of the nearest.

        The choice within a cell follows a random order, since that of the rows may follow Y.
        """
        rows = shuffled[np.argsort(self.cells[shuffled], kind="stable")]
        counts = np.bincount(self.cells)
        firsts = counts.cumsum() - counts
        following = np.arange(1, len(rows) + 1)
        following[firsts + counts - 1] = np.where(counts > 1, firsts, firsts[self.nearest])
        partners = np.empty_like(rows)
        partners[rows] = rows[following]
        return partners


def find_neighbours(x: FloatArray) -> Neighbours:
    """Measure nearness on the ranks; on a line, take the next value up."""
    if x.shape[1] == 1:
        values, cells = np.unique(x[:, 0], return_inverse=True)
        return Neighbours(cells, np.append(np.arange(1, len(values)), len(values) - 2))
    from scipy.spatial import KDTree

    distinct, cells = np.unique(column_ranks(x), axis=0, return_inverse=True)
    return Neighbours(cells.ravel(), KDTree(distinct).query(distinct, k=[2])[1][:, 0])


@dataclass(frozen=True)
class ResidualMultipliers:
    """For order 2: sum_i a_i V_i e_i(y), with standard normal V_i.

    With g_i(y) = (y - Y_i)_+ and j a neighbour of row i in x, the local residual
    e_i = (g_i - g_j) / sqrt(2) has mean zero and the covariance of g given X_i, to first order.
    It needs no second bandwidth, and a trend only makes it larger.
    """

    table: Table
    neighbours: Neighbours
    outcome: Outcome
    design: Design
    #: The widest vector code to use; 0 forces the portable path.
    path: int = 2

    def __call__(self, generator: np.random.Generator, size: int) -> FloatArray:
        table, outcome, n = self.table, self.outcome, len(self.table.weights)
        values = outcome.values - np.median(outcome.values)
        partners = self.neighbours.partners(self.design.independent_rows().shuffle(generator))
        levels = np.append(outcome.levels, outcome.levels[partners])
        hinges = np.argsort(levels, kind="stable")
        rows, signs = (hinges % n).astype(np.int32), np.where(hinges < n, 1.0, -1.0)
        knots = values[levels[hinges]]
        maxima = [
            window_sums.hinge_maxima(
                table.weights,
                table.patterns,
                table.offsets,
                table.units,
                rows,
                signs,
                knots,
                self.design.multipliers("exact normal")(generator, window_sums.LANES).T,
                values[outcome.first],
                values[outcome.last],
                self.path,
            )
            for _ in range(0, size, window_sums.LANES)
        ]
        return np.concatenate(maxima)[:size] / math.sqrt(2)


@dataclass(frozen=True)
class IndependenceBootstrap:
    """Resample X and Y apart, with replacement, and compute the statistic afresh (section 4)."""

    x: FloatArray
    rows: IndependentRows
    outcome: Outcome
    windows: Windows
    definition: Definition

    def __call__(self, generator: np.random.Generator, size: int) -> FloatArray:
        x_rows, y_rows = self.rows.resample(generator, 2, size)
        x = self.x[np.sort(x_rows).ravel()]
        weights = standardised_weights(x, self.windows, self.definition, size)
        outcome = replace(self.outcome, levels=self.outcome.levels[y_rows.ravel()])
        maxima = local_suprema(weights, outcome, 1)[0].reshape(size, -1).max(axis=1)
        # A resample with no usable window holds no evidence.
        return np.where(maxima == -np.inf, 0.0, maxima)


@dataclass(frozen=True)
class Largest:
    """The levels of a discrete variable are independent samples: draw each, and keep the most."""

    tasks: Sequence[Callable[[np.random.Generator, int], FloatArray]]

    def __call__(self, generator: np.random.Generator, size: int) -> FloatArray:
        return np.max([task(generator, size) for task in self.tasks], axis=0)


@dataclass(frozen=True)
class Calibration:
    """The statistic's place in its null distribution, which is either draws or a law."""

    pvalue: float
    critical_value: float
    draws: FloatArray
    law: ExtremeValueLaw | None
    settings: dict[str, Any]

    def pvalue_of(self, value: float) -> float:
        return simulated_pvalue(value, self.draws) if self.law is None else self.law.pvalue(value)


def simulated(statistic: float, draws: FloatArray) -> Calibration:
    pvalue, critical = simulated_pvalue(statistic, draws), simulated_critical_value(draws, 0.05)
    return Calibration(pvalue, critical, draws, None, {"n_resamples": len(draws)})


def calibrate(scans: list[Scan], best: Scan, options: Options, resampler: Resampler) -> Calibration:
    if options.calibration not in FORMULAS:
        return simulated(best.statistic, _null_draws(scans, best, options, resampler))
    # The strata are independent, so their expected excursions, and their extents, add up.
    size = sum(extent(each.stratum, each.windows, options) for each in scans)
    kernel, refined = options.definition.kernel, options.calibration == "refined"
    law = limit_law(size, len(options.directions), kernel, refined)
    settings = {"range_in_bandwidths": size, "beta": law.beta}
    return Calibration(
        law.pvalue(best.statistic), law.critical_value(0.05), np.empty(0), law, settings
    )


def _null_draws(
    scans: list[Scan], best: Scan, options: Options, resampler: Resampler
) -> FloatArray:
    """Draw every stratum's statistic in blocks of some tens of milliseconds."""
    if options.calibration == "bootstrap":
        resamples = [
            IndependenceBootstrap(
                s.stratum.x,
                s.stratum.design.independent_rows(),
                s.outcome,
                s.windows,
                options.definition,
            )
            for s in scans
        ]
        work = sum(len(s.weights.rows) + 4 * (len(s.process) + len(s.stratum.y)) for s in scans)
        return resampler.run(Largest(resamples), draws_per_block(2 * work, 128))

    all_rows = sum(len(s.stratum.y) for s in scans)
    if all_rows > ALL_ROWS_UP_TO and options.definition.order == 1 and options.bandwidth is None:
        return _thinned_orders(scans, options, resampler)
    tables = [tabulate(s.weights, len(s.stratum.y), all_rows) for s in scans]
    work = sum(table.weights.size for table in tables)
    if options.definition.order == 2:
        multipliers = [
            ResidualMultipliers(table, find_neighbours(s.stratum.x), s.outcome, s.stratum.design)
            for table, s in zip(tables, scans, strict=True)
        ]
        block_size = window_sums.LANES * min(max(2**20 // work, 1), 8)
        return resampler.run(Largest(multipliers), block_size)

    orders = Largest(
        [
            RandomOrders(table, s.stratum.design.independent_rows())
            for table, s in zip(tables, scans, strict=True)
        ]
    )
    draws = resampler.run(orders, min(max(2**27 // work, 1), 128))
    # In a small sample a draw often equals the statistic, and rounding must not break the tie.
    shortfall = best.statistic - draws
    tied = (shortfall > 0) & (shortfall <= rounding_error(best.weights, best.best))
    return np.where(tied, best.statistic, draws)


def _thinned_orders(scans: list[Scan], options: Options, resampler: Resampler) -> FloatArray:
    """The draws depend on the covariates' ranks alone, so evenly spaced rows can stand for them.

    A walk of fewer steps falls short of its limit's peak by 0.58 of a step (Siegmund 1985), and
    the draws get back what thinning takes in the narrowest windows.
    """
    tasks, work = [], 0
    for each in scans:
        x, weights, n = each.stratum.x, each.weights, len(each.stratum.y)
        stride, used = max(n // _THINNED_ROWS, 1), weights.scales > 0
        if x.shape[1] > 1 or np.unique(x[::stride]).size < min(
            np.unique(x).size, _THINNED_ROWS / 2
        ):
            stride = 1  # a rare value must not vanish
        if stride > 1:
            weights = standardised_weights(x[::stride], each.windows, options.definition)
        table = tabulate(weights, -(-n // stride), sum(len(s.stratum.y) for s in scans) // stride)
        step = 1 / math.sqrt(np.median(np.diff(weights.starts)[used]))
        orders = RandomOrders(table, IndependentRows(len(table.weights)))
        tasks.append(_Raised(orders, 0.58 * step * (1 - stride**-0.5)))
        work += table.weights.size
    return resampler.run(Largest(tasks), min(max(2**27 // work, 1), 128))


@dataclass(frozen=True)
class _Raised:
    task: RandomOrders
    by: float

    def __call__(self, generator: np.random.Generator, size: int) -> FloatArray:
        return self.task(generator, size) + self.by
