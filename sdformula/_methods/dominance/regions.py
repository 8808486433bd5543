"""The ranges in which dominance is shown to fail, and the band that shows it."""

import math
from typing import Any

import numpy as np

from ..._base.arguments import ALPHA
from ..._base.record import decide
from ..._base.text import in_words
from ..._base.threads import LARGE
from ..._base.types import FloatArray, IntArray
from ..._inference.regions import (
    HOLDS_FROM,
    WIDENS_AT,
    Region,
    between,
    nested_runs,
    pointwise_pvalues,
    region_table,
)
from ..._inference.resampler import Resampler
from ..._inference.search import Search
from . import wording
from .arms import choose_thresholds, probes_of
from .contrast import Contrast
from .draws import thinned
from .plots import Band

#: The points at which regions are sought, and fewer past this many rows.
_POINTS, _FEWER_POINTS, _MANY_ROWS = 80, 32, 50_000


def find_regions(contrast: Contrast, resampler: Resampler) -> tuple[dict[str, list[Any]], Band]:
    """Every run of points at which some level shows that dominance fails; and the band at 5%."""
    fit, at, on_probs = contrast.fit, _looked_at(contrast), contrast.target.probs is not None
    points, violations = contrast.points[at], contrast.violations(1.0)[at]
    pvalues, margins = _pointwise_pvalues(contrast, points, violations, resampler)
    outcomes = np.sort(np.concatenate([v.values for v in fit.sample.outcomes]))
    places = outcomes[(points * (len(outcomes) - 1)).astype(np.intp)] if on_probs else points
    shown, regions, spans = fit.sample.outcomes[0].shown_range, [], []
    sides = wording.sides_in(contrast)
    levels: dict[str, list[Any]] = {HOLDS_FROM: [], WIDENS_AT: []}
    for part in np.split(np.arange(len(points)), _breaks(contrast, points)):
        for run, widens_at in nested_runs(part, pvalues):
            (first, last), (low, high) = at[run[[0, -1]]], places[run[[0, -1]]]
            ends, holds_from = contrast.points[[first, last]].tolist(), float(pvalues[run].max())
            inside = outcomes.searchsorted(high, "right") - outcomes.searchsorted(low)
            gap = float(contrast.estimate[first : last + 1].max())
            region = Region(
                between("probability", *ends) if on_probs else {},
                *shown(low, high),
                math.ceil(inside / len(fit.sample.outcomes)),
                gap,
                float(pvalues[run].min()),
                wording.region(contrast, sides, ends[0], ends[1], gap),
            )
            regions.append(region)
            levels[HOLDS_FROM].append(holds_from)
            levels[WIDENS_AT].append(widens_at)
            if holds_from <= ALPHA < widens_at:
                spans.append((int(first), int(last)))
    table = region_table(regions, between("probability", None, None) if on_probs else {})
    return table | levels, Band(at, violations - margins, tuple(spans))


def _breaks(contrast: Contrast, points: FloatArray) -> IntArray:
    """A quantile that was left out ends a region only if its own gap is not against the null."""
    lost = contrast.left_out
    if len(lost):
        lost = lost[contrast.at(lost).estimate <= 0]
    return np.flatnonzero(np.diff(np.searchsorted(lost, points))) + 1


def _pointwise_pvalues(
    contrast: Contrast, points: FloatArray, estimate: FloatArray, resampler: Resampler
) -> tuple[FloatArray, FloatArray]:
    """Each point's adjusted p-value, and the margin that its estimate must pass at 5%."""
    fit, design, kept = contrast.fit, contrast.fit.design, None
    if len(points) < len(contrast.points):
        decide(
            "points",
            f"{len(points)} of {len(contrast.points):,}",
            f"fewer past {_MANY_ROWS:,} rows",
        )
    # Paired outcomes may differ in very few rows at some thresholds, and all of those count.
    if fit.groups is not None:
        kept = thinned([contrast], [slice(None)], design, "the standard errors", LARGE)
    moments = contrast.moments(points, covary="difference", kept=kept)
    errors, allowing = contrast.errors(moments, points), ["each point's third moment"]
    if design.weighted and contrast.target.distribution_order == 1:
        # A tail may lack the one heavy row that it should have had.
        errors = np.hypot(errors, max(arm.heavy_weight for arm in fit.arms))
        allowing.append("one unseen heavy row")
    freedom = None if design.simple else moments.freedom[2]
    allowing += ["the degrees of freedom of its variance"] * (freedom is not None)
    decide("t-ratios", "brought to the normal scale", f"allowing for {in_words(allowing)}")
    search = Search(estimate, errors, fit.sample.nobs, 0.0, moments.skewness[2], freedom)
    return pointwise_pvalues(search, moments, resampler, ALPHA)


def _looked_at(contrast: Contrast) -> IntArray:
    fit, points = contrast.fit, contrast.points
    count = _POINTS if fit.sample.nobs <= _MANY_ROWS else _FEWER_POINTS
    if len(fit.thresholds) == 2 and contrast.target.distribution_order == 1:
        return np.arange(1)  # a binary outcome has one comparison, and needs no allowance for more
    if len(points) <= count:
        return np.arange(len(points))
    wanted = probes_of(points, count)
    if contrast.target.probs is None:  # the grid's finer tails
        grid = choose_thresholds(fit.arms, count)[0]
        tails = grid[(grid < wanted[1]) | (grid > wanted[-2])]
        wanted = np.append(wanted, tails.clip(points[0], points[-1]))
    return np.unique(np.searchsorted(points, wanted))
