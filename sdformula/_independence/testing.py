"""The test of conditional independence."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._arguments import check_choice, check_integer, is_number, listing, refuse_design
from .._errors import ArgumentError, DataError, FormulaError, warn
from .._formula import Variable, read_sample
from .._resampling import Resampler, draws_per_block, simulated_pvalue
from .._result import TestResult
from .._types import Data, FloatArray, PerRow, Progress, Rng, Workers
from .columns import MAX_POINTS, RefitDraws, given_points
from .conditioning import Sorted, Triple
from .location import Strongest
from .measure import DEFAULT_POINTS, Anchors, RectangleDraws, RectangleMeasure, fastest, functional
from .neighbors import LocalBootstrap
from .rectangles import Coordinate, given_rectangles
from .reliability import (
    Residuals,
    both_rare,
    check_bias,
    check_cells,
    check_rare,
    check_roughness,
    check_windows,
)
from .residual import Neighborhoods, default_neighbors, paired_points, residual_process

MIN_ROWS, MAX_ROWS = 10, 2_000_000
MAX_VARIABLES, MAX_CONTINUOUS_Z = 50, 10
MAX_NEIGHBORS, MAX_NEIGHBOR_TABLE = 5000, 100_000_000

TITLES = {
    "rectangle": "Conditional independence test on rectangles (Linton and Gozalo 1996)",
    "residual": "Conditional independence test on residuals from neighbours",
}


def conditional_independence_test(
    formula: str,
    data: Data,
    *,
    method: Literal["auto", "rectangle", "residual"] = "auto",
    statistic: Literal["cvm", "ks"] = "cvm",
    rectangles: Mapping[str, Sequence[float]] | None = None,
    points: int | pd.DataFrame | None = None,
    neighbors: int | None = None,
    kernel: Literal["uniform", "epanechnikov"] = "uniform",
    refit: Callable[[pd.DataFrame], Any] | None = None,
    weights: PerRow | None = None,
    cluster: PerRow | None = None,
    block_length: int | None = None,
    n_resamples: int = 999,
    rng: Rng = None,
    workers: Workers = None,
    progress: Progress = "auto",
    missing: Literal["drop", "raise"] = "drop",
) -> TestResult:
    """Test that Y is independent of X given Z, for any mix of numbers and categories.

    Parameters
    ----------
    formula : str
        ``"y ~ x | z"``. Each of the three may be several variables joined by ``+``. With no ``|``
        part this is a test of independence.
    data : data frame, mapping of columns or path
        The sample, whose rows must be independent.
    method : {"auto", "rectangle", "residual"}
        "rectangle" is the test of Linton and Gozalo (1996). "residual" multiplies indicators of Y
        and of X, each less its mean over the row's neighbours in Z; it has more power, and allows
        at most one continuous Z. "auto" takes "residual" where exactly one Z is continuous and
        none of `rectangles`, `refit` and `kernel` is given, unless Y and X are both rare events.
    statistic : {"cvm", "ks"}
        Cramér-von Mises (the mean square over the points) or Kolmogorov-Smirnov (the largest
        absolute value).
    rectangles : mapping, optional
        ``{"age": (below, above)}`` uses the interval from ``v - below`` to ``v + above`` around a
        point `v`; one side may be infinite, and ``(0, 0)`` treats the variable as discrete. By
        default categories, numbers with at most 10 values and mass points get ``(0, 0)``, other Y
        and X get ``(inf, 0)``, and other Z get a window that narrows as the sample grows.
    points : int or data frame, optional
        Where the statistic is evaluated: a number of points to choose from the data, or a table
        with a column for each variable. By default as many as there are rows, up to 2,000.
    neighbors : int, optional
        How many rows count as near in Z. By default 10 for "rectangle" (5 below 100 rows), and
        the square root of the number of rows for "residual".
    kernel : {"uniform", "epanechnikov"}
        The weights of the neighbours in the rectangle method's bootstrap.
    refit : callable, optional
        For variables built from estimated parameters. ``refit(sample)`` gets each bootstrap
        sample, a data frame with the formula's variables, estimates the parameters again and
        returns a data frame or dict of the variables that change.
    weights : None
        Not supported: any value is an error.
    cluster : None
        Not supported: any value is an error.
    block_length : None
        Not supported: any value is an error.
    n_resamples : int
        The number of draws under the null.
    rng : int, numpy.random.Generator or None
        The seed. The result's `seed` repeats a run.
    workers : int, concurrent.futures.Executor or None
        Threads (by default one for each core) or an executor. The result does not depend on it.
    progress : bool or "auto"
        Show a progress bar; "auto" does on long runs in a terminal or notebook.
    missing : {"drop", "raise"}
        What to do with rows that have a missing value.

    Returns
    -------
    TestResult
        Its `settings` give the method, each variable's rectangle and the number of points.

    Notes
    -----
    The limits are 2,000,000 rows, 1,000,000 draws, 100,000 points, 5,000 neighbours, 50 variables
    in each part, and 10 continuous variables in Z. Categories need no dummies and may have any
    number of levels. A warning says when Z's neighbours are too far apart to trust the p-value,
    as is usual with three or more continuous Z.

    References
    ----------
    Linton, O. and Gozalo, P. (1996). Conditional independence restrictions: testing and
    estimation. Cowles Foundation Discussion Paper 1140.

    Examples
    --------
    >>> import numpy as np
    >>> import sdformula as sd
    >>> z, e, f = np.random.default_rng(1).normal(size=(3, 300))
    >>> data = {"y": z + e, "x": z + f, "z": z}
    >>> sd.conditional_independence_test("y ~ x", data, rng=1).pvalue
    0.001
    >>> sd.conditional_independence_test("y ~ x | z", data, rng=1).pvalue > 0.05
    True
    """
    refuse_design(
        "conditional_independence_test", weights=weights, cluster=cluster, block_length=block_length
    )
    options = Options(method, statistic, rectangles, points, neighbors, kernel, refit)
    resampler = Resampler(n_resamples, rng, workers, progress)
    sample = read_sample(formula, data, missing=missing)
    sample.require_rows(MIN_ROWS, MAX_ROWS)
    sides = sample.outcomes, sample.covariates.variables(), sample.conditions.variables()
    return run_test(*sides, options, resampler, formula, sample.n_dropped)


@dataclass(frozen=True)
class Options:
    """The method's own arguments, checked as far as they can be without the data."""

    method: str = "auto"
    statistic: str = "cvm"
    rectangles: Any = None
    points: Any = None
    neighbors: int | None = None
    kernel: str = "uniform"
    refit: Any = None

    def __post_init__(self) -> None:
        check_choice("method", self.method, ("auto", "rectangle", "residual"))
        check_choice("statistic", self.statistic, ("cvm", "ks"))
        check_choice("kernel", self.kernel, ("uniform", "epanechnikov"))
        if is_number(self.points):
            vars(self)["points"] = check_integer("points", self.points, 1, MAX_POINTS)
        if self.neighbors is not None:
            vars(self)["neighbors"] = check_integer("neighbors", self.neighbors, 2, MAX_NEIGHBORS)
        if not (self.refit is None or callable(self.refit)):
            raise ArgumentError(f"refit must be a function; got {self.refit!r:.60}.")
        if self.method == "residual" and self._bootstrapped:
            raise ArgumentError(
                "refit and kernel belong to the local bootstrap, which method='residual' does not "
                "use. Leave them out, or use method='rectangle'."
            )

    @property
    def _bootstrapped(self) -> bool:
        return self.refit is not None or self.kernel != "uniform"

    def method_for(self, triple: Triple) -> str:
        names = [variable.name for variable in triple.continuous]
        most = 1 if self.method == "residual" else MAX_CONTINUOUS_Z
        if len(names) > most:
            other = "use method='rectangle', or " if self.method == "residual" else ""
            raise DataError(
                f"Z has {len(names)} continuous variables ({listing(names)}), and this method "
                f"cannot hold its level with more than {most}: {other}condition on one index of "
                "them, such as a propensity score."
            )
        if self.method != "auto":
            return self.method
        plain = not self.rectangles and not self._bootstrapped
        return "residual" if plain and len(names) == 1 and not both_rare(triple) else "rectangle"


@dataclass(frozen=True)
class Outcome:
    """What either method hands to the report."""

    points: Sequence[FloatArray]
    process: FloatArray
    draws: FloatArray
    residuals: Residuals
    settings: dict[str, Any]
    warnings: list[str]


def run_test(
    y: Sequence[Variable],
    x: Sequence[Variable],
    z: Sequence[Variable],
    options: Options,
    resampler: Resampler,
    formula: str,
    n_dropped: int,
) -> TestResult:
    """Test that the variables y are independent of x given z."""
    check_sides(y, x, z, formula)
    variables = [*y, *x, *z]
    triple = Triple(*(tuple(map(Coordinate.of, side)) for side in (y, x, z)))
    given = given_rectangles(options.rectangles, triple.variables)
    points = min(triple.n, DEFAULT_POINTS) if options.points is None else options.points
    if not isinstance(points, int) or isinstance(points, bool):
        points = given_points(points, variables)
    triple = triple.with_rectangles(given)
    method = options.method_for(triple)
    rows = Sorted.of(triple.with_windows(given) if method == "rectangle" else triple)
    warnings = check_cells(rows)
    if method == "rectangle":
        outcome = by_rectangles(rows, variables, points, options, resampler)
    else:
        outcome = by_residuals(rows, points, options, resampler)
    warnings += outcome.warnings
    warnings += check_bias(rows, outcome.residuals, method) or check_roughness(
        rows, outcome.residuals
    )

    value = float(functional(outcome.process, options.statistic))
    y_name, x_name, z_name = (vector_name(side) for side in (y, x, z))
    if np.ptp(outcome.draws) == 0 and outcome.draws[0] == value and len(outcome.draws) >= 19:
        warnings.append(
            warn(
                f"Every draw equals the statistic, so the data cannot show whether {y_name} "
                f"depends on {x_name}. One of them may never vary among neighbours, or never "
                "repeat a category, or the points may lie outside the data."
            )
        )
    strongest = Strongest(rows, variables, outcome.points, outcome.process)
    shapes = {variable.name: variable.rectangle for variable in rows.triple.variables}
    given_z = f" given {z_name}" if z else ""
    return TestResult(
        statistic=value,
        pvalue=simulated_pvalue(value, outcome.draws),
        null_distribution=outcome.draws,
        null_hypothesis=f"{y_name} is independent of {x_name}{given_z}.",
        alternative_hypothesis=f"They are dependent{given_z}.",
        method=TITLES[method] if z else TITLES[method].replace("Conditional i", "I"),
        formula=formula,
        nobs=triple.n,
        n_dropped=n_dropped,
        seed=resampler.seed,
        settings={
            "method": method,
            "statistic": options.statistic,
            "rectangles": {name: (shape.below, shape.above) for name, shape in shapes.items()},
            "mass_points": {name: s.masses for name, s in shapes.items() if s.masses} or None,
            "points": len(outcome.process),
            **outcome.settings,
            "n_resamples": resampler.n_resamples,
        },
        location=strongest.location,
        evidence=strongest.evidence(),
        notes=notes(rows, points),
        warnings=tuple(warnings),
        _panels=(strongest.panel(outcome.residuals),),
    )


def by_rectangles(
    rows: Sorted,
    variables: Sequence[Variable],
    points: int | list[FloatArray],
    options: Options,
    resampler: Resampler,
) -> Outcome:
    n = rows.triple.n
    k = options.neighbors or (10 if n >= 100 else 5)
    if rows.triple.continuous and (k >= n or k * n > MAX_NEIGHBOR_TABLE):
        most = min(n - 1, MAX_NEIGHBOR_TABLE // n)
        raise ArgumentError(f"neighbors must be at most {most:,} with {n:,} rows; got {k:,}.")
    generator = resampler.generator("points")
    at = Anchors.draw(rows, points, generator) if isinstance(points, int) else points
    measure = RectangleMeasure(rows, at)
    process, window = measure.observed()
    bootstrap = LocalBootstrap.of(rows, k, options.neighbors, options.kernel, generator)
    if options.refit is None:
        task = RectangleDraws(fastest(rows, measure), bootstrap, options.statistic)
        draws = resampler.run(task, draws_per_block(n + task.measure.work / 128, 128))
    else:
        refitted = RefitDraws(rows, variables, bootstrap, points, options.statistic, options.refit)
        draws = resampler.run(refitted, draws_per_block(16 * n, 8))
    local = {"neighbors": k, "kernel": options.kernel} if rows.triple.continuous else {}
    settings = {
        "null_draws": "permutation" if bootstrap.exact else "local bootstrap",
        **local,
        "refit": options.refit is not None,
    }
    warnings = check_windows(rows, window)
    return Outcome(measure.points, process, draws, bootstrap.residuals, settings, warnings)


def by_residuals(
    rows: Sorted, points: int | list[FloatArray], options: Options, resampler: Resampler
) -> Outcome:
    n, k = rows.triple.n, options.neighbors
    if k is not None and k >= n:
        raise ArgumentError(f"neighbors must be at most {n - 1:,} with {n:,} rows; got {k:,}.")
    at = paired_points(rows, points) if isinstance(points, int) else points
    neighborhoods = Neighborhoods.of(rows, k)
    process, task = residual_process(
        rows, neighborhoods, at, options.statistic, resampler.generator("folds")
    )
    draws = resampler.run(task, draws_per_block(len(process), 250))
    settings: dict[str, Any] = {"null_draws": "multipliers"}
    if rows.triple.continuous:
        settings["neighbors"] = k or int(default_neighbors(np.diff(rows.edges)).max())
    return Outcome(at, process, draws, neighborhoods.residuals, settings, check_rare(rows.triple))


def check_sides(
    y: Sequence[Variable], x: Sequence[Variable], z: Sequence[Variable], formula: str
) -> None:
    if not x:
        raise FormulaError(
            f"The formula needs variables on both sides of '~', as in 'y ~ x | z'; got {formula!r}."
        )
    if max(map(len, (y, x, z))) > MAX_VARIABLES:
        raise DataError(
            f"A part of the formula has {max(map(len, (y, x, z))):,} variables; the limit is "
            f"{MAX_VARIABLES}. Categories need no dummies: give each as one column."
        )
    name, times = Counter(variable.name for variable in (*y, *x, *z)).most_common(1)[0]
    if times > 1:
        raise FormulaError(f"{name!r} is in two parts of {formula!r}. Keep it in one.")
    for side in (y, x):
        if all(np.ptp(variable.values) == 0 for variable in side):
            raise DataError(
                f"{vector_name(side)} is constant, and so independent of everything. Check the "
                "column, and any filter applied to the rows."
            )


def vector_name(side: Sequence[Variable]) -> str:
    names = ", ".join(variable.name for variable in side)
    return f"({names})" if len(side) > 1 else names


def notes(rows: Sorted, points: int | list[FloatArray]) -> tuple[str, ...]:
    n, found = rows.triple.n, []
    if rows.triple.z and len(rows.ties) == 2:
        found.append("The conditioning variables are constant, so this is a test of independence.")
    alone = int(np.count_nonzero(np.diff(rows.edges) == 1))
    if 0 < 2 * alone <= n:
        found.append(f"Rows alone in their cell, which carry no information: {alone:,}.")
    if isinstance(points, int) and points < n:
        found.append(f"The statistic is evaluated at {points:,} points, and counts all the rows.")
    return tuple(found)
