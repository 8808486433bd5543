"""A study's mean effects, with intervals, and p-values adjusted for all of them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.record import explain, trial
from .._data.design import Design
from .._inference.families import Family
from .._inference.resampler import Resampler
from .._inference.terms import Difference
from .._methods.dominance.means import mean_effect, mean_pvalue
from .._methods.dominance.terms import Mean
from .fit import Effect, keep_all, measured


def mean_effects(
    effects: Sequence[Effect], design: Design, resampler: Resampler
) -> list[dict[str, Any]]:
    rows, records = [], {}
    for effect in effects:
        fit = measured(effect.reported)
        with trial() as records[f"{effect.outcome.name}, {fit.arms[0].name}"]:
            row: dict[str, Any] = mean_effect(fit, resampler)
            fit.reported_freedom(fit.freedom)
        rows.append(row | {"pvalue": mean_pvalue(row, fit)})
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
