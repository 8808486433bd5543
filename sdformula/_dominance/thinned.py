"""A test's draws: from all the rows or, in a large sample, from a few that stand for them."""

import numpy as np

from .._resampling import Resampler
from .._sampling.thinning import KEPT_ROWS, Thinning, can_thin
from .arms import weighted_arm
from .contrast import Contrast
from .draws import GaussianProcess, InfluenceProcess, NullDraws, Process, StepProcess, covariance
from .importance import over_rows
from .statistic import Norm

#: With covariates, more thresholds than this are drawn from all the rows.
_MOST_POINTS = 2500


def is_plain(contrast: Contrast) -> bool:
    return contrast.target.probs is None and not contrast.fit.adjusted


def may_thin(contrast: Contrast) -> bool:
    return is_plain(contrast) or len(contrast.points) <= _MOST_POINTS


def null_draws(contrast: Contrast, norms: tuple[Norm, ...], resampler: Resampler) -> NullDraws:
    if not (can_thin(contrast.fit.design) and may_thin(contrast)):
        return NullDraws(contrast.process(), norms)
    kept = contrast.thinned(resampler.generator("thinning"), KEPT_ROWS)
    if is_plain(contrast):
        return NullDraws(*process_on(contrast, kept, norms))
    joint = covariance(*over_rows(contrast.difference, kept, contrast.fit.scales))
    return NullDraws(GaussianProcess(joint, contrast.freedom), norms)


def process_on(
    contrast: Contrast, kept: Thinning, norms: tuple[Norm, ...]
) -> tuple[Process, tuple[Norm, ...]]:
    """A process with a multiplier for each row kept, and the norms of its draws."""
    if not is_plain(contrast):
        return InfluenceProcess(*over_rows(contrast.difference, kept, contrast.fit.scales)), norms
    rows, scales = kept.rows, contrast.fit.scales
    first, second = (
        weighted_arm(arm.name, arm.outcome[rows], arm.member[rows], arm.weight[rows] / kept.chances)
        for arm in (contrast.dominant, contrast.other)
    )
    places = np.searchsorted(contrast.points, np.union1d(first.values, second.values))
    places = np.unique(
        np.append(places, [0, len(contrast.points)]).clip(max=len(contrast.points) - 1)
    )
    points, factors = contrast.points[places], 1.0 if scales is None else scales[rows]
    multipliers = kept.design.multipliers(
        "normal", factors * np.sqrt(kept.chances), contrast.freedom
    )
    process = StepProcess(
        (first, second), points, contrast.target.order, points, multipliers, False
    )
    return process, tuple(norm.at(places) for norm in norms)
