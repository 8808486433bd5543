"""From two arms to the result, for either null."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._resampling import Resampler, simulated_critical_value, simulated_pvalue
from .._result import TestResult
from .._types import FloatArray
from . import wording
from .contrast import Contrast
from .curves import contrast_panel, overlap_panel
from .discrete import DiscreteQuantiles, contrast_of
from .fit import Fit
from .nondominance import SmallestRatio, restricted
from .options import Target
from .regions import find_regions
from .safeguards import safeguarded
from .statistic import Norm
from .thinned import null_draws

_NO_REGIONS = (
    "its null is about the whole range at once. For the ranges in which one group is shown to be "
    "better, test null='dominance' with the other as dominant."
)


@dataclass(frozen=True, eq=False)
class _Finding:
    statistic: float
    draws: FloatArray
    method: str
    #: The point that decides, and how far the plot's bounds lie from the difference.
    peak: int
    margins: FloatArray
    settings: dict[str, Any]
    warnings: list[str] = field(default_factory=list)
    regions: dict[str, list[Any]] | None = None


def run_test(
    fit: Fit, target: Target, options: tuple[str, str], resampler: Resampler, notes: list[str]
) -> TestResult:
    groups = fit.groups
    first, second = fit.arms if groups is None or groups.treated_dominates else fit.arms[::-1]
    contrast = contrast_of(fit, first, second, restricted(target, fit) if target.strict else target)
    found = _for(contrast, resampler) if target.strict else _against(contrast, options, resampler)
    panels = [contrast_panel(contrast, found.peak, found.margins, found.regions)]
    if wording.population(fit):
        panels.append(overlap_panel(fit))
    null, alternative = wording.hypotheses(contrast)
    kind = {"distribution": "Stochastic", "lorenz": "Lorenz", "quantile": "Quantile"}[target.name]
    return TestResult(
        statistic=found.statistic,
        pvalue=simulated_pvalue(found.statistic, found.draws),
        null_distribution=found.draws,
        null_hypothesis=null,
        alternative_hypothesis=alternative,
        method=f"{kind} {found.method}",
        formula=fit.sample.formula,
        nobs=fit.sample.nobs,
        n_dropped=fit.sample.n_dropped,
        seed=resampler.seed,
        settings={
            "null": "non-dominance" if target.strict else "dominance",
            **contrast.settings(),
            **found.settings,
            "dominant": first.name if groups is None else groups.labels[0],
            **fit.settings,
            **fit.corrections,
            "overlap": fit.overlap or None,
            "n_resamples": resampler.n_resamples,
        },
        location=wording.location(contrast, found.peak),
        evidence=wording.evidence(contrast, found.peak),
        group_sizes={} if groups is None else groups.sizes(),
        notes=(*notes, *wording.notes(contrast)),
        warnings=(*fit.warnings, *contrast.warnings, *found.warnings),
        _panels=tuple(panels),
        _regions=found.regions,
        _why_no_regions=_NO_REGIONS,
    )


def _against(contrast: Contrast, options: tuple[str, str], resampler: Resampler) -> _Finding:
    # The plot's band is that of the plain supremum, whatever the statistic.
    norm = Norm(contrast, *options)
    norms = (norm,) if options == ("ks", "none") else (norm, Norm(contrast, "ks", "none"))
    task = null_draws(contrast, norms, resampler)
    draws, ways = safeguarded(contrast, norms, resampler.run(task, task.block_size), resampler)
    margin = simulated_critical_value(draws[:, -1], 0.05) / math.sqrt(contrast.fit.sample.nobs)
    return _Finding(
        norm.statistic,
        draws[:, 0],
        "dominance test (Donald and Hsu 2014)",
        int(contrast.violations(1.0).argmax()),
        np.full(len(contrast.points), margin),
        norm.settings | {"null_draws": ways},
        contrast.doubts(simulated_pvalue(norm.statistic, draws[:, 0]), ways),
        find_regions(contrast, resampler),
    )


def _for(contrast: Contrast, resampler: Resampler) -> _Finding:
    found = SmallestRatio.of(contrast, resampler)
    if contrast.target.name == "quantile":
        # A quantile's error rests on a smooth density. The same claim about shares needs none.
        arms = contrast.dominant, contrast.other
        shares = SmallestRatio.of(
            DiscreteQuantiles(contrast.fit, *arms, contrast.target), resampler
        )
        if shares.statistic < found.statistic:
            found = replace(found, statistic=shares.statistic, draws=shares.draws)
    return _Finding(
        found.statistic,
        found.draws,
        "non-dominance test (Kaur, Rao and Singh 1994)",
        found.weakest,
        found.margins(simulated_critical_value(found.draws, 0.05)),
        {"statistic": "smallest t"},
    )
