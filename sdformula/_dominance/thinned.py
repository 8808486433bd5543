"""A test's draws: from all the rows or, in a large sample, from a few that stand for them."""

from dataclasses import dataclass

import numpy as np

from .._resampling import Resampler
from .._sampling.thinning import can_thin, thin
from .._types import FloatArray, IntArray
from .arms import weighted_arm
from .contrast import Contrast
from .draws import GaussianProcess, NullDraws, StepProcess, covariance
from .influence import Curve, Rows
from .statistic import Norm

#: With covariates, more thresholds than this are drawn from all the rows.
_MOST_POINTS = 2500


def null_draws(contrast: Contrast, norms: tuple[Norm, ...], resampler: Resampler) -> NullDraws:
    fit = contrast.fit
    plain = contrast.target.probs is None and not fit.adjusted
    if not can_thin(fit.design) or not (plain or len(contrast.points) <= _MOST_POINTS):
        return NullDraws(contrast.process(), norms)
    kept = thin(fit.design, contrast.widest_influences, resampler.generator("thinning"))
    rows, roots = kept.rows, np.sqrt(kept.chances)
    scales = 1.0 if fit.scales is None else fit.scales[rows]
    if not plain:
        multipliers = kept.design.multipliers("normal", scales / roots)
        joint = covariance(_Taken(contrast.difference, rows), multipliers)
        return NullDraws(GaussianProcess(joint, contrast.freedom), norms)
    first, second = (
        weighted_arm(arm.name, arm.outcome[rows], arm.member[rows], arm.weight[rows] / kept.chances)
        for arm in (contrast.dominant, contrast.other)
    )
    places = np.searchsorted(contrast.points, np.union1d(first.values, second.values))
    places = np.unique(
        np.append(places, [0, len(contrast.points)]).clip(max=len(contrast.points) - 1)
    )
    points = contrast.points[places]
    multipliers = kept.design.multipliers("normal", scales * roots, contrast.freedom)
    process = StepProcess(
        (first, second), points, contrast.target.order, points, multipliers, False
    )
    return NullDraws(process, tuple(norm.at(places) for norm in norms))


@dataclass(frozen=True, eq=False)
class _Taken:
    """A curve that knows some of its rows only."""

    curve: Curve
    rows: IntArray

    @property
    def estimate(self) -> FloatArray:
        return self.curve.estimate

    @property
    def width(self) -> int:
        return self.curve.width

    def influence(self, rows: Rows) -> FloatArray:
        return self.curve.influence(self.rows[rows])
