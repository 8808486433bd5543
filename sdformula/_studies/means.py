"""A study's mean effects, with intervals, and p-values adjusted for all of them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from .._base.record import explain, trial
from .._data.design import Design
from .._inference.bands import CURVES, pointwise_critical
from .._inference.families import Family
from .._inference.resampler import Resampler
from .._inference.terms import Difference
from .._methods.dominance.complier_estimates import ComplierEstimates, estimates_of
from .._methods.dominance.fit import Fit
from .._methods.dominance.terms import Mean
from .fit import Effect, keep_all, measured

LEVEL = 0.95
_FIGURES = "estimate", "se", "lower", "upper"


def mean_effect(fit: Fit, resampler: Resampler, level: float = LEVEL) -> dict[str, float]:
    """Both means, and their difference with its interval; for compliers, the offer's too."""
    estimates = estimates_of(measured(fit), resampler, level)
    frames = estimates.mean()
    treated, control, gap = (frames[name].iloc[0] for name in CURVES)
    found = {"treated": float(treated["estimate"]), "control": float(control["estimate"])}
    found |= {name: float(gap[name]) for name in _FIGURES}
    if isinstance(estimates, ComplierEstimates):
        found |= {f"offer_{name}": float(estimates.offer_effect[name]) for name in _FIGURES}
        found["complier_share"] = float(estimates.first_stage.estimate[0])
    return found


def mean_effects(
    effects: Sequence[Effect], design: Design, resampler: Resampler
) -> list[dict[str, Any]]:
    rows, records = [], {}
    for effect in effects:
        fit = effect.fit
        with trial() as records[f"{effect.outcome.name}, {fit.arms[0].name}"]:
            row: dict[str, Any] = mean_effect(effect.reported, resampler)
            fit.reported_freedom(fit.freedom)
        tested = {name: row.get(f"offer_{name}", row[name]) for name in _FIGURES}
        rows.append(row | {"pvalue": _pvalue(tested, fit)})
    keep_all(records)
    adjusted = pvalues = np.array([row["pvalue"] for row in rows])
    if len(effects) > 1:
        members = [e.member(Difference(*map(Mean, measured(e.fit).arms))) for e in effects]
        adjusted = Family(members, design).two_sided(pvalues, resampler)
        explain(
            "draws",
            f"P-values were adjusted for all {len(effects)} comparisons by the step-down method of "
            "Romano and Wolf (2016), on shared draws.",
        )
    return [row | {"adjusted_pvalue": float(p)} for row, p in zip(rows, adjusted, strict=True)]


def _pvalue(row: dict[str, float], fit: Fit) -> float:
    """By Student's t, with the standard error that the interval implies on the side of zero.

    That is the standard error itself, unless the interval allows for skewness or few events.
    """
    size = abs(row["estimate"])
    if size <= 1e-9 * np.ptp(measured(fit).thresholds) or len(fit.thresholds) < 2:
        return 1.0
    reach = abs(row["lower" if row["estimate"] > 0 else "upper"] - row["estimate"])
    ratio = size / max(reach, 1e-12 * size) * pointwise_critical(fit.freedom, LEVEL)
    return float(2 * scipy.special.stdtr(min(fit.freedom, 1e12), -ratio))
