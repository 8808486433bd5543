"""Widen a test's multiplier draws, or a band, where the outcome's tails make them too narrow."""

from dataclasses import dataclass, replace

import numpy as np

from .._resampling import Resampler
from .._sampling.skewness import clear_skewness, larger_by_rank, may_reject, stretched
from .._types import FloatArray
from .contrast import Contrast
from .draws import standard_errors
from .fit import Fit
from .options import Target
from .reassignment import Pool, ReassignedCurves
from .statistic import Norm
from .thresholds import probes_of

#: Reassigned curves are compared at no more points than this.
_MOST_POINTS = 2000


def safeguarded(
    contrast: Contrast, norms: tuple[Norm, ...], draws: FloatArray, resampler: Resampler
) -> tuple[FloatArray, str]:
    """The draws, with a column for each norm, and the ways in which they were made."""
    fit, target, draws, ways = contrast.fit, contrast.target, draws.copy(), ["multipliers"]
    close = [j for j, norm in enumerate(norms) if may_reject(norm.statistic, draws[:, j])]
    if not close:
        return draws, ways[0]
    lopsided = fit.design.weighted or target.name == "lorenz"
    if lopsided or (fit.groups is None and target.order > 1):
        totals = fit.design.totals(contrast.widest_influences[None])[0]
        for j in close:
            if skewness := clear_skewness(norms[j].sign * totals):
                draws[:, j] = stretched(draws[:, j], skewness, max(norms[j].power, 1))
                ways = ["multipliers, stretched for skewness"]
    if fit.groups is None:
        return draws, ways[0]

    kept = np.searchsorted(contrast.points, probes_of(contrast.points, _MOST_POINTS))
    pool = Pool.of(fit, target, contrast.points[kept])
    # The contrast is the treated's curve less the controls', or the reverse.
    turn = 1.0 if (contrast.dominant is fit.arms[0]) == (target.probs is None) else -1.0
    rises, falls = pool.leanings(fit)
    needed = [j for j in close if (rises if norms[j].sign == turn else falls)]
    if needed:
        coarse = [norms[j].at(kept) for j in needed]
        curves = ReassignedCurves.of(pool, fit)
        task = _ReassignedNorms(curves, turn * _design_effect(contrast), coarse)
        others = resampler.run(task, curves.block_size, stream="reassignments")
        for j, column in zip(needed, others.T, strict=True):
            draws[:, j] = larger_by_rank(draws[:, j], column)
        ways.append("reassignment")
    return draws, " and ".join(ways)


def _design_effect(contrast: Contrast) -> float:
    """How covariates and dependence change the standard error, beyond what reassignment keeps."""
    fit, design = contrast.fit, contrast.fit.design
    if not design.assigns_clusters(fit.arms[0].member):
        design = replace(design, clusters=None, block_length=1)
    if not fit.adjusted and design.independent == fit.design.independent:
        return 1.0
    known = [
        replace(a, adjustment=None, share=a.weight) for a in (contrast.dominant, contrast.other)
    ]
    plain = contrast.at(probes_of(contrast.points, 33), *known)
    error = standard_errors(plain, design.multipliers("normal")).max()
    return contrast.largest_error / error if error else 1.0


@dataclass(frozen=True, eq=False)
class _ReassignedNorms:
    curves: ReassignedCurves
    factor: float
    norms: list[Norm]

    def __call__(self, generator: np.random.Generator, size: int) -> FloatArray:
        differences = self.factor * self.curves.differences(generator, size)
        return np.column_stack([norm(differences) for norm in self.norms])


def reassigned_criticals(
    fit: Fit, target: Target, points: FloatArray, resampler: Resampler, level: float
) -> FloatArray | None:
    """Where a band needs them: the standard errors below and above, for each of its curves."""
    pool = Pool.of(fit, target, probes_of(points, 41))
    if not any(pool.leanings(fit)):
        return None
    curves = ReassignedCurves.of(pool, fit)
    ratios = resampler.run(curves.largest_ratios, curves.block_size, stream="reassignments")
    return np.quantile(ratios, (1 + level) / 2, axis=0)
