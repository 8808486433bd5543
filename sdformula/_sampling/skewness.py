"""Draws for a sum whose terms have a long tail on the null's side.

A sample that happens to miss that tail shows both a violation and a small variance, so multipliers
alone reject too often. Where groups can be reassigned, the other group shows the tail. Otherwise
the draws are stretched by the skewness that the sample does show, as in a Cornish-Fisher expansion.
"""

import math

import numpy as np

from .._types import FloatArray

#: Below this skewness of a sum, multipliers alone reject too often.
SKEWED = -0.1
#: A sample's own skewness counts from the first of these, and up to the second.
_NOTICEABLE, _MOST = 0.05, 0.35
#: Theory stretches the 95% point by about the skewness. A sample that misses the tail understates
#: that, the more so the longer the tail, so this multiple of its square is added.
_UNDERSTATED = 7.0
#: How far the cubes must lean to one side, when capped at the third largest.
_LEANING = 1.25
_FAR_FROM_REJECTING = 0.3


def may_reject(statistic: float, draws: FloatArray) -> bool:
    """Wider draws could change a verdict only where these are not far from rejecting."""
    return bool(np.mean(draws >= statistic) <= _FAR_FROM_REJECTING)


def clear_skewness(totals: FloatArray, share: float = 1.0, leaning: float = _LEANING) -> float:
    """The skewness of a sum of this share of the terms, if it is clearly negative; otherwise 0."""
    n, terms = len(totals), totals - totals.mean()
    if n < 3 or not terms.any():
        return 0.0
    terms /= np.abs(terms).max()
    skewness = float((terms * terms) @ terms / (terms @ terms) ** 1.5)
    chance = 2 * math.sqrt(6) / n  # two standard errors, if normal
    if skewness > -max(_NOTICEABLE * math.sqrt(share), chance):
        return 0.0
    skewness /= math.sqrt(share)
    # The cap keeps one outlier, on either side by chance, from deciding.
    terms -= np.median(terms)
    cap = np.partition(np.abs(terms), n - 3)[n - 3]
    cubes = terms.clip(-cap, cap) ** 3
    return max(skewness, -_MOST) if cubes.sum() < -leaning * np.linalg.norm(cubes) else 0.0


def stretched(draws: FloatArray, skewness: float, power: int = 1) -> FloatArray:
    """Draws of a statistic that grows as this power of the sum, and is never negative."""
    if not skewness or (usual := np.quantile(draws, 0.95)) <= 0:
        return draws
    stretch = _UNDERSTATED * skewness**2 - skewness
    return draws * (1 + stretch * (draws / usual) ** (1 / power)) ** power


def stretched_ratios(draws: FloatArray, skewness: float) -> FloatArray:
    """The same for normal draws of one studentised sum, whatever skewness its sample shows."""
    return draws.clip(max=0) + stretched(draws.clip(min=0), min(max(skewness, -_MOST), 0))


def straightened(z: FloatArray, skewness: FloatArray) -> FloatArray:
    """Studentised sums with that skewness, lowered so that their upper tail is about normal.

    Theory bends z by 2/3 of the skewness; a sample that misses the tail also understates that.
    """
    bend = 1e-9 - skewness.clip(max=0)
    return np.where(z > 0, np.log1p(bend * np.abs(z)) / bend, z)


def bent(draws: FloatArray, skewness: float) -> FloatArray:
    """The inverse of `straightened`: from normal draws to those of such a studentised sum."""
    bend = 1e-9 - min(skewness, 0)
    return np.where(draws > 0, np.expm1(bend * draws.clip(max=30)) / bend, draws)


def larger_by_rank(draws: FloatArray, others: FloatArray) -> FloatArray:
    """Rank by rank the larger draw counts, so that the critical values and the p-value agree."""
    return np.maximum(np.sort(draws), np.sort(others))[draws.argsort().argsort()]
