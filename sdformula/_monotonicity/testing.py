"""The public test of stochastic monotonicity."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import listing, refuse_design
from .._errors import DataError, warn
from .._formula import Variable, read_sample
from .._kernels import window_sums
from .._report import number
from .._resampling import Resampler, draws_per_block, simulated_critical_value, simulated_pvalue
from .._result import TestResult
from .._types import Data, FloatArray, PerRow, Progress, Range, Rng, Workers
from . import calibrations
from .evidence import Scan, hypotheses, locate, one_or_all, scan
from .extremes import ExtremeValueLaw
from .options import FORMULAS, OPEN, Options, check_options, check_roles
from .panels import panels
from .strata import extent, place_windows, restrict, split

Direction = Literal["increasing", "decreasing"]


def monotonicity_test(
    formula: str,
    data: Data,
    *,
    direction: Direction | Sequence[Direction] | Mapping[str, Direction] = "increasing",
    bandwidth: Literal["adaptive"] | float | Sequence[float] | Mapping[str, float] = "adaptive",
    order: int = 1,
    points: int | ArrayLike | None = None,
    x_range: Range | Sequence[Range | None] | Mapping[str, Range] | None = None,
    y_range: Range | None = None,
    kernel: Literal["epanechnikov", "biweight"] = "epanechnikov",
    variance: Literal["ustat", "density"] = "ustat",
    calibration: Literal["simulation", "bootstrap", "refined", "gumbel"] = "simulation",
    weights: PerRow | None = None,
    cluster: PerRow | None = None,
    block_length: int | None = None,
    n_resamples: int = 999,
    rng: Rng = None,
    workers: Workers = None,
    progress: Progress = "auto",
    missing: Literal["drop", "raise"] = "drop",
) -> TestResult:
    """Test that the whole distribution of an outcome rises (or falls) with a covariate.

    The null is stochastic monotonicity: no quantile of the outcome falls as the covariate rises.
    A small p-value says that some quantile does fall, somewhere. The statistic is that of Lee,
    Linton and Whang (2008): the largest standardised local Kendall's tau between the covariate
    and the event that the outcome is at most y.

    The limits are 1,000,000 rows with one covariate, 200,000 with two and 30,000 with three to
    eight, and 5,000 levels after the bar.

    Parameters
    ----------
    formula : str
        ``"y ~ x"``; ``"y ~ x1 + x2"`` for covariates that move together; ``"y ~ x | z"`` within
        each level of a discrete z, with one joint p-value; ``"y ~ lag(y)"`` for a Markov series.
    data : data frame, mapping or path
        A pandas or polars frame, a mapping of columns, or the path of a file.
    direction : {"increasing", "decreasing"}, or one for each covariate
        What the null claims. Give several as a sequence, or as a mapping by name.
    bandwidth : "adaptive", float, or one for each covariate
        Half the width of a window, in the covariate's units. "adaptive" works on the ranks and
        takes windows of many widths at once, so it finds narrow and wide violations alike.
    order : {1, 2}
        2 tests the weaker null of second-order dominance: the mean shortfall of the outcome below
        any threshold does not rise. Its null is drawn by multipliers on local residuals.
    points : int, array or None
        The centres of the windows (a row for each, with several covariates), or how many to space
        evenly along each covariate. By default they span the data. Needs a numeric bandwidth.
    x_range : (low, high), one for each covariate, or None
        Test only over these values of the covariate. Rows outside are set aside.
    y_range : (low, high) or None
        Compare the distribution functions only at these values of the outcome. Every row is kept.
    kernel : {"epanechnikov", "biweight"}
        The weights within a window.
    variance : {"ustat", "density"}
        With a numeric bandwidth, standardise by the triple sum or by a kernel density estimate.
    calibration : {"simulation", "bootstrap", "refined", "gumbel"}
        "simulation" keeps the covariate and orders the outcome at random; with one covariate,
        independent rows and order 1, its level holds in any sample. "bootstrap" resamples the two
        apart. "refined" and "gumbel" are asymptotic formulas, and need a numeric bandwidth.
    weights : None
        Not supported: the null distribution holds for equally weighted rows only.
    cluster : None
        Not supported: the null distribution holds for independent rows only.
    block_length : None
        Not supported. A Markov series needs none: write ``"y ~ lag(y)"``.
    n_resamples : int
        How many null draws to make. The two formulas make none.
    rng : int, numpy.random.Generator or None
        The seed. The result's `seed` repeats the run.
    workers : int, concurrent.futures.Executor or None
        Threads (by default one for each core) or an executor. The result does not depend on it.
    progress : bool or "auto"
        Show a progress bar; "auto" does on long runs in a terminal or notebook.
    missing : {"drop", "raise"}
        What to do with rows that have a missing value.

    Returns
    -------
    TestResult
        Its `location` holds the strongest window's centre `x`, its half-width `bandwidth`, its
        least and greatest covariate `window`, the threshold `y` and, after a bar, the `level`.

    Examples
    --------
    A rising trend with a narrow dip at x = 0.5:

    >>> import numpy as np
    >>> import sdformula as sd
    >>> generator = np.random.default_rng(0)
    >>> x = generator.uniform(size=500)
    >>> y = x - 0.45 * np.exp(-200 * (x - 0.5) ** 2) + generator.normal(0, 0.1, size=500)
    >>> result = sd.monotonicity_test("y ~ x", {"x": x, "y": y}, rng=1)
    >>> result.pvalue < 0.01
    True
    >>> 0.4 < result.location["x"] < 0.5
    True
    """
    refuse_design("monotonicity_test", weights=weights, cluster=cluster, block_length=block_length)
    resampler = Resampler(n_resamples, rng, workers, progress)
    complete = read_sample(formula, data, missing=missing)
    options = check_options(
        *check_roles(complete),
        direction=direction,
        bandwidth=bandwidth,
        order=order,
        points=points,
        x_range=x_range,
        y_range=y_range,
        kernel=kernel,
        variance=variance,
        calibration=calibration,
    )
    sample = restrict(complete, options)
    outcome, covariates = check_roles(sample)

    strata = split(sample, options.signs)
    scans = [scan(stratum, windows, options) for stratum, windows in place_windows(strata, options)]
    scans = [each for each in scans if each.statistic > -np.inf]
    if not scans:
        raise DataError(_no_window(covariates, options, within=bool(sample.conditions)))
    best = max(scans, key=lambda each: each.statistic)
    settings = _settings(scans, options)

    law = None
    if calibration in FORMULAS:
        # The strata are independent, so their expected excursions, and their extents, add up.
        size = sum(extent(each.stratum, each.windows, options) for each in scans)
        law = ExtremeValueLaw(size, len(covariates), kernel, refined=calibration == "refined")
        draws, pvalue, critical_value = np.empty(0), law.pvalue(best.statistic), law(0.05)
        settings |= {"range_in_bandwidths": size, "beta": law.beta}
    else:
        draws = _null_draws(scans, best, options, resampler)
        pvalue = simulated_pvalue(best.statistic, draws)
        critical_value = simulated_critical_value(draws, 0.05)
        settings["n_resamples"] = resampler.n_resamples

    warnings = []
    if len(scans) < len(strata):
        tested = {id(each.stratum) for each in scans}
        left_out = [stratum.label for stratum in strata if id(stratum) not in tested]
        warnings.append(
            f"The test says nothing of {listing(left_out)}: no window there holds enough rows "
            "with different covariates."
        )
    if np.ptp(outcome.values) == 0:
        warnings.append(f"The outcome {outcome.name!r} is constant, so the null holds trivially.")
    if law is not None and pvalue <= 0.1 and best.weights.thin[best.best]:
        warnings.append(
            "The statistic comes from a window with very few rows, where the asymptotic formulas "
            "reject too often. Use calibration='simulation', or points where the data are dense."
        )
    if options.definition.order == 2 and pvalue <= 0.1 and _mostly_one_value(outcome):
        warnings.append(
            "Most rows share one outcome, so a window may show no variance and the p-value at "
            "order 2 may be far too small. Order 1 keeps its level for any outcome."
        )
    if sample.conditions and any("lag(" in v.name for v in (outcome, *covariates)):
        warnings.append(
            "lag() takes the row before, also across the levels after '|'. For a panel, add the "
            "lag as a column instead, with data.groupby(unit)[column].shift()."
        )

    within = [variable.name for variable in sample.conditions.factors]
    null, alternative = hypotheses(outcome, covariates, within, options)
    location, evidence = locate(best, outcome, covariates, options)
    return TestResult(
        statistic=best.statistic,
        pvalue=pvalue,
        null_distribution=draws,
        null_hypothesis=null,
        alternative_hypothesis=alternative,
        method="Stochastic monotonicity test (Lee, Linton and Whang 2008)",
        formula=formula,
        nobs=sample.nobs,
        n_dropped=sample.n_dropped,
        group_sizes={stratum.label: len(stratum.y) for stratum in strata if stratum.label},
        seed=resampler.seed,
        settings=settings,
        location=location,
        evidence=evidence,
        notes=_notes(scans, options, complete.nobs - sample.nobs),
        warnings=tuple(warn(message) for message in warnings),
        _panels=panels(best, outcome, covariates, options.signs[0], critical_value),
        _critical_value=law,
    )


def _mostly_one_value(outcome: Variable) -> bool:
    return bool(np.bincount(outcome.cells()[0]).max() > 0.8 * len(outcome.values))


def _null_draws(
    scans: list[Scan], best: Scan, options: Options, resampler: Resampler
) -> FloatArray:
    """Draw every stratum's statistic in blocks of some tens of milliseconds."""
    if options.calibration == "bootstrap":
        resamples = [
            calibrations.IndependenceBootstrap(
                s.stratum.x, s.outcome, s.windows, options.definition
            )
            for s in scans
        ]
        work = sum(len(s.weights.rows) + 4 * (len(s.process) + len(s.stratum.y)) for s in scans)
        return resampler.run(calibrations.Largest(resamples), draws_per_block(2 * work, 128))

    all_rows = sum(len(s.stratum.y) for s in scans)
    tables = [calibrations.tabulate(s.weights, len(s.stratum.y), all_rows) for s in scans]
    work = sum(table.weights.size for table in tables)
    if options.definition.order == 2:
        multipliers = [
            calibrations.ResidualMultipliers(
                table, calibrations.find_neighbours(s.stratum.x), s.outcome
            )
            for table, s in zip(tables, scans, strict=True)
        ]
        block_size = window_sums.LANES * min(max(2**20 // work, 1), 8)
        return resampler.run(calibrations.Largest(multipliers), block_size)

    orders = calibrations.Largest([calibrations.RandomOrders(table) for table in tables])
    draws = resampler.run(orders, min(max(2**27 // work, 1), 128))
    # In a small sample a draw often equals the statistic, and rounding must not break the tie.
    shortfall = best.statistic - draws
    tied = (shortfall > 0) & (shortfall <= calibrations.rounding_error(best.weights, best.best))
    return np.where(tied, best.statistic, draws)


def _settings(scans: list[Scan], options: Options) -> dict[str, Any]:
    definition, adaptive = options.definition, options.bandwidth is None
    restricted = any(ends != OPEN for ends in options.x_ranges)
    bandwidths = np.unique(np.concatenate([each.windows.bandwidths[:, 0] for each in scans]))
    return {
        "direction": one_or_all(options.directions),
        "order": definition.order,
        "bandwidth": "adaptive" if adaptive else one_or_all(options.bandwidth),
        "rank_bandwidths": tuple(bandwidths[::-1].tolist()) if adaptive else None,
        "n_windows": sum(int(np.count_nonzero(each.weights.scales)) for each in scans),
        "x_range": one_or_all(options.x_ranges) if restricted else None,
        "y_range": None if definition.y_range == OPEN else definition.y_range,
        "kernel": definition.kernel,
        "variance": None if adaptive else definition.variance,
        "calibration": options.calibration,
    }


def _notes(scans: list[Scan], options: Options, outside: int) -> tuple[str, ...]:
    notes = []
    if outside:
        notes.append(f"x_range sets aside {outside:,} of the rows.")
    if thin := sum(int(each.weights.thin.sum()) for each in scans):
        notes.append(
            f"In {thin:,} of the windows the rows are too few for a steady variance, which makes "
            "the statistic noisy. Widen the bandwidth, or leave out those points."
        )
    if options.calibration == "bootstrap" and any(
        np.bincount(each.outcome.levels).max() > max(1, len(each.stratum.y) / 10) for each in scans
    ):
        notes.append(
            "The outcome is heavily tied, where the bootstrap can reject too often; "
            "calibration='simulation' cannot."
        )
    if options.definition.order == 2 and min(len(each.stratum.y) for each in scans) < 100:
        notes.append("With under 100 rows in a sample, order=2 rejects somewhat too often.")
    if len(options.directions) > 1:
        notes.append(
            "Rows are compared only where all covariates differ in the stated directions, so a "
            "fall along one can hide behind a rise along another."
        )
    return tuple(notes)


def _no_window(covariates: list[Variable], options: Options, within: bool) -> str:
    names = listing(covariate.name for covariate in covariates)
    problem = f"No window holds enough rows (at least three) that differ in {names}"
    if len(covariates) > 1:
        problem += " all at once, in the stated directions"
    if within:
        problem += ", in any level after '|'"
    if options.bandwidth is None:
        return f"{problem}. The test needs more rows, or covariates that vary more."
    widths = ", ".join(map(number, options.bandwidth))
    spans = ", ".join(f"{number(v.values.min())} to {number(v.values.max())}" for v in covariates)
    return (
        f"{problem}: the bandwidth ({widths}) leaves every window empty. It and the points are in "
        f"the data's units ({spans}). Widen it, move the points, or use bandwidth='adaptive'."
    )
