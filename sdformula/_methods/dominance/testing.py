"""The test of dominance between two unconditional distributions (section 5)."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from ..._adjustment.learners import read_learner
from ..._base.arguments import ALPHA
from ..._base.glossary import with_shared_options
from ..._base.record import decide, explain, keep, keep_decisions, trial
from ..._base.types import (
    Data,
    FloatArray,
    LearnerChoice,
    OutcomeRange,
    PerRow,
    Progress,
    Rng,
    Subset,
    Workers,
)
from ..._data.groups import with_coded_outcomes
from ..._data.labels import changes_sides
from ..._inference.resampler import Resampler, simulated_critical_value, simulated_pvalue
from ..._results.plotting import mirrored
from ..._results.result import TestResult
from ..calls import Finding, conclude, public_call
from . import wording
from .contrast import Contrast, DiscreteQuantiles, Norm, contrast_of
from .draws import check_rejection, corrected, multiplier_draws
from .fit import fit_arms, read_arm_rows
from .nondominance import SmallestRatio, restricted
from .options import check_statistic, read_model, read_target
from .plots import Band, contrast_panel, overlap_panel
from .regions import find_regions

_NO_REGIONS = (
    "its null is about the whole range at once. For the ranges in which one group is shown to be "
    "better, test null='dominance' with the other as dominant."
)


@public_call
@with_shared_options
def dominance_test(
    formula: str,
    data: Data,
    *,
    null: Literal["dominance", "non-dominance"] = "dominance",
    order: int = 1,
    target: Literal["distribution", "lorenz", "quantile"] = "distribution",
    y_range: OutcomeRange | None = None,
    probs: Sequence[float] | None = None,
    statistic: Literal["ks", "l1", "l2"] = "ks",
    recenter: Literal["none", "selective", "contact", "delta"] | None = "none",
    population: Literal["all", "treated", "control", "overlap"] = "all",
    treated: Any = None,
    dominant: Any = None,
    propensity: PerRow = "auto",
    degree: int | None = None,
    trim: float | None = None,
    estimator: Literal["ipw", "imputation", "doubly_robust"] = "ipw",
    learner: LearnerChoice = None,
    variance: Literal["auto", "series", "sandwich"] = "auto",
    grid: Literal["auto", "exact"] | int = "auto",
    better: Literal["higher", "lower"] = "higher",
    labels: Mapping[str, str | Mapping[Any, str]] | None = None,
    subset: Subset | None = None,
    weights: PerRow | None = None,
    cluster: PerRow | None = None,
    strata: PerRow | None = None,
    block_length: int | Literal["auto"] | None = None,
    corrections: Literal["auto", "none"] = "auto",
    n_resamples: int = 999,
    rng: Rng = None,
    workers: Workers = None,
    progress: Progress = "auto",
    missing: Literal["drop", "raise", "indicator"] = "drop",
) -> TestResult:
    """Test that one distribution dominates another, adjusting for covariates.

    The null is that the dominant group's potential outcome stochastically dominates the other's
    (Donald and Hsu 2014), given that the covariates account for selection into the groups.
    Without covariates this is the test of Barrett and Donald (2003). A small p-value is evidence
    against dominance; a large one does not prove it. For evidence that dominance holds, take
    ``null="non-dominance"``.

    Parameters
    ----------
    formula : str
        "earn ~ age + educ | treat" adjusts for covariates, "earn ~ 1 | treat" does not, and
        "y1 + y2 ~ 1" compares two outcomes on the same rows.
    null : {"dominance", "non-dominance"}
        With "non-dominance" a small p-value shows that the dominant group does dominate, over
        `y_range` or `probs`: by default from the pooled 10% to the 90% quantile.

    Returns
    -------
    TestResult
        Its `regions()` lists the ranges in which dominance is shown to fail. Its `settings` hold
        the grid, any dropped terms and, under "overlap", the range of the score and each group's
        effective rows and largest weight.

    Examples
    --------
    The trained men's earnings may dominate the controls', but the reverse is rejected:

    >>> import sdformula as sd
    >>> nsw = sd.datasets.nsw()
    >>> sd.dominance_test("earn ~ age | treat", nsw, rng=1).pvalue
    1.0
    >>> sd.dominance_test("earn ~ age | treat", nsw, dominant=0, rng=1).pvalue < 0.05
    True
    """
    compared = read_target(target, order, y_range, probs, null)
    options = check_statistic(statistic, recenter, compared.strict)
    resampler = Resampler(n_resamples, rng, workers, progress)
    model = read_model(
        population=population,
        estimator=estimator,
        propensity=propensity,
        degree=degree,
        trim=trim,
        variance=variance,
        learner=read_learner(learner, resampler.generator),
        grid=grid,
        order=compared.distribution_order,
    )
    sampling = subset, weights, cluster, strata, block_length, corrections, missing, labels
    sample = read_arm_rows(formula, data, model, *sampling)
    sample = with_coded_outcomes(sample, compared.needs_distances(statistic))
    sample, compared = compared.turned(sample, better)
    fit = fit_arms(sample, model, treated, dominant)
    arms = fit.arms if fit.groups is None or fit.groups.treated_dominates else fit.arms[::-1]
    arms = arms[::-1] if changes_sides(sample) else arms
    if compared.strict:
        found = _test_nondominance(contrast_of(fit, *arms, restricted(compared, fit)), resampler)
    else:
        found = _test_dominance(contrast_of(fit, *arms, compared), *options, resampler)
    return conclude(found, fit.sample, fit.design, resampler)


def _test_dominance(
    contrast: Contrast, statistic: str, recenter: str, resampler: Resampler
) -> Finding:
    wording.explain_statistic(contrast, statistic)
    norms = [Norm(contrast, statistic, recenter)]
    (null,) = corrected(contrast, norms, multiplier_draws(contrast, norms, resampler), resampler)
    value = norms[0].statistic
    check_rejection(contrast, null, simulated_pvalue(value, null.values))
    with trial() as record:
        regions, band = find_regions(contrast, resampler)
    keep_decisions(record, "regions")
    if regions["pvalue"] and min(regions["pvalue"]) <= ALPHA:
        explain(
            "regions",
            "Ranges in which dominance fails were found by holding each point's t-ratio to the "
            "null distribution of the largest (after Goldman and Kaplan 2018).",
        )
    settings, peak = (
        norms[0].settings | {"null_draws": null.name},
        contrast.violations(1.0).argmax(),
    )
    return _finding(contrast, value, null.values, int(peak), band, settings, regions)


def _test_nondominance(contrast: Contrast, resampler: Resampler) -> Finding:
    explain(
        "statistic",
        "The statistic is the smallest t-ratio of the difference over that range (Kaur, Rao and "
        "Singh 1994; Davidson and Duclos 2013).",
    )
    with trial() as record:
        found = SmallestRatio.of(contrast, resampler)
    if contrast.target.name == "quantile":
        # A quantile's error rests on a smooth density. The same claim about shares needs none.
        with trial() as other:
            arms = contrast.dominant, contrast.other
            shares = DiscreteQuantiles(contrast.fit, *arms, contrast.target)
            weaker = SmallestRatio.of(shares, resampler)
        if weaker.statistic < found.statistic:
            # The plot's band widens by as much as the t-ratio falls, so that it still agrees.
            errors = found.errors * (
                found.statistic / weaker.statistic if weaker.statistic > 0 else 1
            )
            found, record = (
                SmallestRatio(weaker.statistic, found.weakest, errors, weaker.draws),
                other,
            )
        choice = "of the distribution functions" if record is other else "of the quantiles"
        decide("statistic", f"the smallest t-ratio {choice}", "it is the smaller of the two")
    keep(record)
    margins = found.margins(simulated_critical_value(found.draws, ALPHA))
    band = Band(np.arange(len(margins)), contrast.estimate - margins)
    settings = {"statistic": "smallest t"}
    return _finding(contrast, found.statistic, found.draws, found.weakest, band, settings, None)


def _finding(
    contrast: Contrast,
    statistic: float,
    draws: FloatArray,
    peak: int,
    band: Band,
    settings: dict[str, Any],
    regions: dict[str, list[Any]] | None,
) -> Finding:
    """`peak` is the point that decides."""
    fit, groups = contrast.fit, contrast.fit.groups
    panel = contrast_panel(contrast, peak, band, simulated_pvalue(statistic, draws) <= ALPHA)
    panel = mirrored(panel, 0) if fit.sample.outcomes[0].is_negated else panel
    wording.add_notes(contrast)
    return Finding(
        method=wording.title(contrast),
        hypotheses=wording.hypotheses(contrast),
        claim=wording.claim(contrast),
        statistic=statistic,
        draws=draws,
        settings={
            "null": "non-dominance" if contrast.target.strict else "dominance",
            **contrast.settings(),
            **settings,
            "dominant": fit.arms[0].name if groups is None else groups.labels[0],
            "better": fit.sample.outcomes[0].better,
            **fit.settings,
            "degrees_of_freedom": fit.reported_freedom(contrast.freedom),
            "overlap": fit.overlap or None,
        },
        location=wording.location(contrast, peak),
        evidence=wording.evidence(contrast, peak),
        panels=(panel, overlap_panel(fit)) if fit.is_reweighted else (panel,),
        regions=regions or _NO_REGIONS,
        group_sizes={} if groups is None else groups.sizes(),
        group_titles={} if groups is None else groups.titles(),
    )
