"""From the three sides' variables to the result, by any method."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import ArgumentError
from .._formula import Variable
from .._resampling import Resampler, draws_per_block, simulated_pvalue
from .._result import TestResult
from .._sampling import Design
from .._types import FloatArray
from .checks import (
    check_bias,
    check_cells,
    check_draws,
    check_rare,
    check_roughness,
    check_windows,
    smoothing_bias,
)
from .choice import Choice, choose
from .columns import given_points
from .conditioning import Residuals, Sorted, Triple
from .curves import panels
from .draws import MultiplierDraws, RectangleDraws, RefitDraws
from .large import normal_draws
from .neighbors import LocalBootstrap, default_donors
from .options import Options
from .rectangles import Coordinate, given_rectangles
from .residual import Neighborhoods, default_neighbors, paired_points, residual_process
from .series_testing import by_series
from .statistic import DEFAULT_POINTS, Anchors, RectangleMeasure, fastest, functional
from .wording import NO_REGIONS, Strongest, hypotheses, notes, vector_name

MAX_NEIGHBOR_TABLE = 100_000_000


@dataclass(frozen=True)
class Outcome:
    """What the rectangle or the residual method hands to the report."""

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
    design: Design,
    options: Options,
    resampler: Resampler,
    formula: str,
    n_dropped: int,
) -> TestResult:
    """Test that the variables y are independent of x given z."""
    variables = [*y, *x, *z]
    triple = Triple(*(tuple(map(Coordinate.of, side)) for side in (y, x, z)))
    given = given_rectangles(options.rectangles, triple.variables)
    points = min(triple.n, DEFAULT_POINTS) if options.points is None else options.points
    if not isinstance(points, int) or isinstance(points, bool):
        points = given_points(points, variables)
    triple = triple.with_rectangles(given)
    choice = choose(triple, given, design, options)
    if choice is None:
        return by_series(y, x, z, design, options, resampler, formula, n_dropped)
    method, rows = choice.method, choice.rows
    warnings = check_cells(rows)
    if method == "rectangle":
        outcome = by_rectangles(choice, variables, points, options, resampler)
    else:
        outcome = by_residuals(rows, points, choice.neighbors, options, resampler)
    warnings += outcome.warnings
    if triple.continuous and choice.checked is None:
        bias = choice.bias if method == "residual" else smoothing_bias(rows, outcome.residuals)
        warnings += check_bias(rows, bias, method) or check_roughness(rows, outcome.residuals)

    value = float(functional(outcome.process, options.statistic))
    warnings += check_draws(value, outcome.draws, vector_name(y), vector_name(x))
    title, null, alternative = hypotheses(y, x, z, method)
    strongest = Strongest(rows, variables, outcome.points, outcome.process)
    shapes = {variable.name: variable.rectangle for variable in rows.triple.variables}
    return TestResult(
        statistic=value,
        pvalue=simulated_pvalue(value, outcome.draws),
        null_distribution=outcome.draws,
        null_hypothesis=null,
        alternative_hypothesis=alternative,
        method=title,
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
            **design.settings,
            "n_resamples": resampler.n_resamples,
        },
        location=strongest.location,
        evidence=strongest.evidence(),
        notes=notes(rows, points),
        warnings=tuple(warnings),
        _why_no_regions=NO_REGIONS,
        _panels=panels(strongest, outcome.residuals),
    )


def by_rectangles(
    choice: Choice,
    variables: Sequence[Variable],
    points: int | list[FloatArray],
    options: Options,
    resampler: Resampler,
) -> Outcome:
    rows, n = choice.rows, choice.rows.triple.n
    k = options.neighbors or default_donors(n)
    if rows.triple.continuous and (k >= n or k * n > MAX_NEIGHBOR_TABLE):
        most = min(n - 1, MAX_NEIGHBOR_TABLE // n)
        raise ArgumentError(f"neighbors must be at most {most:,} with {n:,} rows; got {k:,}.")
    generator = resampler.generator("points")
    at = Anchors.draw(rows, points, generator) if isinstance(points, int) else points
    measure = RectangleMeasure(rows, at)
    process, window = measure.observed()
    bootstrap = choice.checked or LocalBootstrap.of(
        rows, k, options.neighbors, options.kernel, generator
    )
    ways, limit = "permutation" if bootstrap.exact else "local bootstrap", None
    if options.refit is None and options.statistic == "cvm" and rows.triple.continuous:
        limit = normal_draws(measure, window, bootstrap, resampler)
    if limit is not None:
        ways, draws = f"normal limit of the {ways}", resampler.run(limit, 125)
    elif options.refit is None:
        drawn, own, shuffles = rows, measure, bootstrap
        if isinstance(points, int) and (few := rows.thinned(generator)):
            drawn, own = few, RectangleMeasure(few, Anchors.draw(few, points, generator))
            shuffles = LocalBootstrap.of(few, k, None, options.kernel, generator)
        task = RectangleDraws(fastest(drawn, own), shuffles, options.statistic)
        draws = resampler.run(task, draws_per_block(own.n + task.measure.work / 128, 128))
    else:
        refitted = RefitDraws(rows, variables, bootstrap, points, options.statistic, options.refit)
        draws = resampler.run(refitted, draws_per_block(16 * n, 8))
    local = {"neighbors": k, "kernel": options.kernel} if rows.triple.continuous else {}
    settings = {
        "null_draws": ways,
        **local,
        "refit": options.refit is not None,
    }
    warnings = check_windows(rows, window)
    return Outcome(measure.points, process, draws, bootstrap.residuals, settings, warnings)


def by_residuals(
    rows: Sorted,
    points: int | list[FloatArray],
    k: int | None,
    options: Options,
    resampler: Resampler,
) -> Outcome:
    n = rows.triple.n
    if k is not None and k >= n:
        raise ArgumentError(f"neighbors must be at most {n - 1:,} with {n:,} rows; got {k:,}.")
    at = paired_points(rows, points) if isinstance(points, int) else points
    neighborhoods = Neighborhoods.of(rows, k)
    process, products = residual_process(rows, neighborhoods, at, resampler.generator("folds"))
    task = MultiplierDraws(products, options.statistic)
    draws = resampler.run(task, draws_per_block(len(process), 250))
    settings: dict[str, Any] = {"null_draws": "multipliers"}
    if rows.triple.continuous:
        settings["neighbors"] = k or int(default_neighbors(np.diff(rows.edges)).max())
    return Outcome(at, process, draws, neighborhoods.residuals, settings, check_rare(rows.triple))
