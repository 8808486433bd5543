"""The ranges in which dominance is shown to fail, all true at once (after Goldman and Kaplan 2018).

Each point's difference is studentised, so that the tails count as much as the middle, and is held
to the largest of all under the null.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from .._regression.thresholds import clear_slack
from .._resampling import Resampler
from .._result import WIDENS_AT
from .._sampling.skewness import straightened
from .._sampling.thinning import ALL_ROWS_UP_TO, can_thin
from .._types import FloatArray, IntArray
from . import wording
from .contrast import Contrast
from .draws import GaussianProcess
from .pointwise import Errors, ratios
from .thresholds import choose_thresholds, probes_of

#: The points that are looked at, and fewer past this many rows.
_POINTS, _FEWER_POINTS, _MANY_ROWS = 80, 32, 50_000
_COLUMNS = ("outcome_low", "outcome_high", "rows", "difference", "pvalue", "description", WIDENS_AT)


@dataclass(frozen=True, eq=False)
class _LargestRatio:
    process: GaussianProcess
    slack: FloatArray

    def __call__(self, generator: np.random.Generator, size: int) -> FloatArray:
        return (self.process(self.process.multipliers(generator, size)) + self.slack).max(axis=1)


def find_regions(contrast: Contrast, resampler: Resampler) -> dict[str, list[Any]]:
    """The columns of `TestResult.regions`: every run of points that some level shows."""
    fit, kept = contrast.fit, _looked_at(contrast)
    on_probs = ("probability_low", "probability_high") * (contrast.target.probs is not None)
    table: dict[str, list[Any]] = {name: [] for name in (*on_probs, *_COLUMNS)}
    points, estimate = contrast.points[kept], contrast.violations(1.0)[kept]
    if not (estimate > 0).any():
        return table
    thinned = None
    # Paired outcomes may differ in very few rows at some thresholds, and all of those count.
    if can_thin(fit.design) and fit.groups is not None:
        thinned = contrast.thinned(resampler.generator("regions' rows"), ALL_ROWS_UP_TO)
    found = contrast.errors(points, True, thinned)
    z = _normal_scores(contrast, estimate, found)
    np.fill_diagonal(found.correlation, 1.0)
    task = _LargestRatio(GaussianProcess(found.correlation), clear_slack(z, fit.sample.nobs))
    draws = np.sort(resampler.in_place().run(task, 1024, stream="regions"))
    pvalues = np.where(z > 0, (1 + len(draws) - draws.searchsorted(z)) / (1 + len(draws)), 1.0)

    outcomes = np.sort(np.concatenate([v.values for v in fit.sample.outcomes]))
    places = points if not on_probs else outcomes[(points * (len(outcomes) - 1)).astype(np.intp)]
    breaks = np.flatnonzero(np.diff(np.searchsorted(contrast.left_out, points))) + 1
    for part in np.split(np.arange(len(points)), breaks):
        for run, widens_at in _runs(part, pvalues, 1.0):
            ends, largest = run[[0, -1]], run[estimate[run].argmax()]
            low, high = places[ends]
            inside = outcomes.searchsorted(high, "right") - outcomes.searchsorted(low)
            gap = float(contrast.estimate[kept[largest]])
            row = [
                *points[ends].tolist()[: len(on_probs)],
                *map(fit.sample.outcomes[0].shown, (low, high)),
                math.ceil(inside / len(fit.sample.outcomes)),
                gap,
                float(pvalues[run].max()),
                wording.region(contrast, points[ends[0]], points[ends[1]], gap),
                widens_at,
            ]
            for column, value in zip(table.values(), row, strict=True):
                column.append(value)
    return table


def _normal_scores(contrast: Contrast, estimate: FloatArray, found: Errors) -> FloatArray:
    """The t-ratios, lowered where few heavy rows, clusters or blocks carry a variance."""
    design, errors = contrast.fit.design, found.errors
    if design.weighted and contrast.target.distribution_order == 1:
        # A tail may lack the one heavy row that it should have had.
        errors = np.hypot(errors, max(arm.heavy_weight for arm in contrast.fit.arms))
    z = straightened(ratios(estimate, errors), found.skewness)
    if design.simple:
        return z
    return -np.sign(z) * scipy.special.ndtri(
        scipy.special.stdtr(found.freedom, -np.abs(z)).clip(min=1e-300)
    )


def _looked_at(contrast: Contrast) -> IntArray:
    fit, points = contrast.fit, contrast.points
    count = _POINTS if fit.sample.nobs <= _MANY_ROWS else _FEWER_POINTS
    if len(points) <= count:
        return np.arange(len(points))
    wanted = probes_of(points, count)
    if contrast.target.probs is None:  # the grid's finer tails
        grid = choose_thresholds(fit.arms, count)[0]
        tails = grid[(grid < wanted[1]) | (grid > wanted[-2])]
        wanted = np.append(wanted, tails.clip(points[0], points[-1]))
    return np.unique(np.searchsorted(points, wanted))


def _runs(part: IntArray, pvalues: FloatArray, above: float) -> Iterator[tuple[IntArray, float]]:
    """The runs of neighbours with p-values below `above`, and so on within each, left to right."""
    inside = part[pvalues[part] < above]
    for run in np.split(inside, np.flatnonzero(np.diff(inside) > 1) + 1) if len(inside) else ():
        yield run, above
        yield from _runs(run, pvalues, float(pvalues[run].max()))
