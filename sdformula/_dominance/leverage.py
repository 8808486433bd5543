"""Give back the variance that a fit takes from the influences, where few rows or clusters carry it.

A row's influence is its own term less what the fit makes of all the rows. In a matched pair that
leaves half its variance, and in a cluster that is a fifth of its group, four fifths.
"""

import math

import numpy as np

from .._regression.adjustment import ROWS_PER_PARAMETER
from .._sampling import Design
from .._types import FloatArray
from .arms import Arm

#: The share of the variance that a fit may take uncorrected, and the least that a unit may keep.
_NEGLIGIBLE, _LEAST_KEPT = 0.04, 1 / 400


def small_sample_factors(
    arms: tuple[Arm, Arm], design: Design, scales: FloatArray | None
) -> tuple[FloatArray | None, float]:
    """The rows' factors (`scales` unless more are needed), and the degrees of freedom."""
    paired, freedom = bool(arms[0].member.all()), math.inf
    if not design.independent:
        weights, middles = zip(*map(_weights_and_ranks, arms), strict=True)
        freedom = design.freedom(weights[0] + weights[1], middles[0] - middles[1])
    terms = max(0 if arm.adjustment is None else arm.adjustment.basis.shape[1] for arm in arms)
    crowded = 2 * min(design.count(arm.member) for arm in arms) < ROWS_PER_PARAMETER * terms
    few = freedom < math.inf and design.clusters is not None
    if not (crowded or few):
        return scales, freedom
    own, left = _variances(arms[:1] if paired else arms, design, centred=few)
    if not few and left.sum() > (1 - _NEGLIGIBLE) * own.sum():
        return scales, freedom
    kept = np.divide(left, own, out=np.ones(len(own)), where=own > 0).clip(_LEAST_KEPT, 1)
    factors = kept**-0.5
    if design.clusters is not None:  # the multipliers have G / (G - 1) already
        factors = factors[design.clusters] * math.sqrt(1 - 1 / len(own))
    return factors, freedom


def _weights_and_ranks(arm: Arm) -> tuple[FloatArray, FloatArray]:
    ranks = np.cumsum(arm.masses) - arm.masses / 2 - 0.5
    return np.abs(arm.weight), np.interp(arm.outcome, arm.values, ranks) * arm.member


def _variances(
    arms: tuple[Arm, ...], design: Design, centred: bool
) -> tuple[FloatArray, FloatArray]:
    """For outcomes of pure noise: the variance of each unit's own term, and of its influence.

    The influences are diag(a) y + U V' y, where each arm has columns of U and V to itself.
    """

    def totals(lines: FloatArray) -> FloatArray:
        return lines if design.clusters is None else design.totals(lines)

    own = totals(np.sum([[arm.weight**2] for arm in arms], axis=0))[0]
    left = own.copy()
    for arm in arms:
        u, v = np.zeros((2, 0, len(arm.weight)))
        if (fit := arm.adjustment) is not None:
            u = fit.transform @ (fit.basis.T * fit.loading)
            v = fit.basis.T * (fit.source * arm.member)
            if fit.centered:
                v = v - np.outer(v.sum(axis=1), arm.weight)
        if centred or fit is not None:
            u, v = np.vstack([u, -arm.share]), np.vstack([v, arm.weight])
        u = totals(u)
        left += np.einsum("pi,pi->i", u, 2 * totals(v * arm.weight) + (v @ v.T) @ u)
    return own, left
