"""The series method from the variables to the result: its draws, its check, its words and plot."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._errors import BlindSpotWarning, warn
from .._formula import Variable
from .._plotting import Panel
from .._ranks import mid_ranks
from .._regression.confounding import check_confounding
from .._regression.learners import read_learner
from .._resampling import Resampler, draws_per_block, simulated_pvalue
from .._result import TestResult
from .._sampling import Design
from .._types import FloatArray
from .curves import dependence_panel, group_means, quantile_groups
from .options import Options
from .series import Products, SeriesDraws, functional, products
from .wording import NO_REGIONS, hypotheses, vector_name


def by_series(
    y: Sequence[Variable],
    x: Sequence[Variable],
    z: Sequence[Variable],
    design: Design,
    options: Options,
    resampler: Resampler,
    formula: str,
    n_dropped: int,
) -> TestResult:
    learner = read_learner(options.learner, resampler)
    # With a design no other method is at hand, so this one must see what neighbours would.
    found = products(y, x, z, design, learner, waves=not design.simple)
    t, correlation = found.studentised(design)
    value = float(functional(t, found.weights, options.statistic))
    task = SeriesDraws.of(correlation, found.weights, options.statistic)
    draws = resampler.run(task, draws_per_block(len(t) ** 2 / 16, 1000))
    best = int(np.argmax(t**2 * found.weights))
    title, null, alternative = hypotheses(y, x, z, "series")
    location, evidence = _strongest(found, best, float(t[best]), bool(z))
    warnings = (
        _check_confounding(found, z, design, best, t[best]) if value else _nothing_left(y, x, z)
    )
    return TestResult(
        statistic=value,
        pvalue=simulated_pvalue(value, draws),
        null_distribution=draws,
        null_hypothesis=null,
        alternative_hypothesis=alternative,
        method=title,
        formula=formula,
        nobs=len(design.weights),
        n_dropped=n_dropped,
        seed=resampler.seed,
        settings={
            "method": "series",
            "statistic": options.statistic,
            "learner": learner and learner.name,
            "terms": found.n_terms,
            "added_terms": found.added,
            "products": len(t),
            "null_draws": "normal",
            **design.settings,
            "n_resamples": resampler.n_resamples,
        },
        location=location,
        evidence=evidence,
        notes=tuple(_pooled_levels(found, [*y, *x])),
        warnings=(*design.warnings, *warnings),
        _why_no_regions=NO_REGIONS,
        _panels=(_panel(found, best, bool(z)),),
    )


def _check_confounding(
    found: Products, z: Sequence[Variable], design: Design, best: int, t: float
) -> list[str]:
    j, k, line = found.pairs[:, best]
    y = math.copysign(1, t) * found.residuals[j] * found.along[line]
    return check_confounding(z, y, found.residuals[k], design, ", or try learner='boosting'")


def _pooled_levels(found: Products, variables: list[Variable]) -> Iterator[str]:
    for variable in (v for v in variables if v.kind == "categorical"):
        used = sum(feature.variable == variable.name for feature in found.features)
        if (rest := len(np.unique(variable.values)) - used) > 1:
            yield f"The {rest:,} rarest levels of {variable.name} count as one."


def _nothing_left(y: Sequence[Variable], x: Sequence[Variable], z: Sequence[Variable]) -> list[str]:
    if not z:
        return []
    return [
        warn(
            BlindSpotWarning,
            f"Every product is zero, so the data cannot show whether {vector_name(y)} depends on "
            f"{vector_name(x)}. One of them may be a function of {vector_name(z)}.",
        )
    ]


def _strongest(found: Products, best: int, t: float, given: bool) -> tuple[dict[str, Any], str]:
    """The result's `location` and `evidence`."""
    j, k, line = found.pairs[:, best]
    y, x, along = found.features[j].words, found.features[k].words, found.along_names[line]
    location = {"y": y, "x": x, **({"z": along or None} if given else {}), "t": t}
    if not t:
        return location, "None: the two sides are exactly uncorrelated in every feature."
    link = f"{y} goes {'with' if t > 0 else 'against'} {x}"
    if along:
        link = f"the link of {y} with {x} {'rises' if t > 0 else 'falls'} along {along}"
    return location, f"Strongest{', other things equal' if given else ''}: {link} (t = {t:.1f})."


def _panel(found: Products, best: int, given: bool) -> Panel:
    """Y's strongest feature along X, or the two features' product along Z."""
    j, k, line = found.pairs[:, best]
    y, x = found.features[j], found.features[k]
    left = ", less its fit" if given else ""
    if line:
        values, along = found.residuals[j] * found.residuals[k], found.along[line] + 0.5
        labels = f"{found.along_names[line]} (rank)", "local covariance"
    else:
        # The variable's level orders the rows, so that a link with its spread shows as a bend.
        values, along = found.residuals[j], _ranks(found.residuals[k - x.degree + 1])
        labels = f"{found.features[k - x.degree + 1].words}{left} (rank)", f"{y.words}{left}"
    group, positions = quantile_groups(along)
    size, means, errors = group_means(group, values)
    title = f"Dependence of {y.variable} and {x.variable}"
    return dependence_panel(
        positions, None, means, errors, np.zeros(len(size), bool), title, *labels
    )


def _ranks(values: FloatArray) -> FloatArray:
    return mid_ranks(values.round(9))
