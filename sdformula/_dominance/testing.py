"""The test of dominance between two unconditional distributions (section 5)."""

import math
from collections.abc import Sequence
from typing import Any, Literal

from .._glossary import with_shared_options
from .._plotting import Panel
from .._regression.learners import read_learner
from .._resampling import Resampler, simulated_critical_value, simulated_pvalue
from .._result import TestResult
from .._types import Data, LearnerChoice, PerRow, Progress, Range, Rng, Workers
from . import wording
from .contrast import Contrast
from .curves import contrast_panel, overlap_panel
from .draws import NullDraws
from .fit import fit_arms, read_rows
from .options import check_statistic, read_model, read_target
from .safeguards import safeguarded
from .statistic import Norm


@with_shared_options
def dominance_test(
    formula: str,
    data: Data,
    *,
    order: int = 1,
    target: Literal["distribution", "lorenz", "quantile"] = "distribution",
    y_range: Range | None = None,
    probs: Sequence[float] | None = None,
    statistic: Literal["ks", "l1", "l2"] = "ks",
    recenter: Literal["none", "selective", "contact", "delta"] | None = "none",
    population: Literal["all", "treated"] = "all",
    treated: Any = None,
    dominant: Any = None,
    propensity: PerRow = "auto",
    degree: int | None = None,
    trim: float | None = None,
    estimator: Literal["ipw", "imputation", "doubly_robust"] = "ipw",
    learner: LearnerChoice = None,
    variance: Literal["auto", "series", "sandwich"] = "auto",
    grid: Literal["auto", "exact"] | int = "auto",
    weights: PerRow | None = None,
    cluster: PerRow | None = None,
    block_length: int | Literal["auto"] | None = None,
    n_resamples: int = 999,
    rng: Rng = None,
    workers: Workers = None,
    progress: Progress = "auto",
    missing: Literal["drop", "raise"] = "drop",
) -> TestResult:
    """Test that one distribution dominates another, adjusting for covariates.

    The null is that the dominant group's potential outcome stochastically dominates the other's
    (Donald and Hsu 2014), given that the covariates account for selection into the groups.
    Without covariates this is the test of Barrett and Donald (2003). A small p-value is evidence
    against dominance; a large one does not prove it.

    Parameters
    ----------
    formula : str
        "earn ~ age + educ | treat" adjusts for covariates, "earn ~ 1 | treat" does not, and
        "y1 + y2 ~ 1" compares two outcomes on the same rows.

    Returns
    -------
    TestResult
        Its `settings` hold the grid, any dropped terms and, under "overlap", the range of the
        score and each group's effective rows and largest weight.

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
    compared = read_target(target, order, y_range, probs)
    options = check_statistic(statistic, recenter)
    resampler = Resampler(n_resamples, rng, workers, progress)
    model = read_model(
        population=population,
        estimator=estimator,
        propensity=propensity,
        degree=degree,
        trim=trim,
        variance=variance,
        learner=read_learner(learner, resampler),
        grid=grid,
        order=compared.distribution_order,
    )
    sample, notes = read_rows(formula, data, model, weights, cluster, missing)
    fit = fit_arms(sample, model, block_length, treated, dominant)
    groups = fit.groups
    first, second = fit.arms if groups is None or groups.treated_dominates else fit.arms[::-1]
    contrast = Contrast(fit, first, second, compared)

    # The plot's band is that of the plain supremum, whatever the statistic.
    norm = Norm(contrast, *options)
    norms = (norm,) if options == ("ks", "none") else (norm, Norm(contrast, "ks", "none"))
    task = NullDraws(contrast.process(), norms)
    draws, ways = safeguarded(contrast, norms, resampler.run(task, task.block_size), resampler)
    pvalue = simulated_pvalue(norm.statistic, draws[:, 0])
    margin = simulated_critical_value(draws[:, -1], 0.05) / math.sqrt(fit.sample.nobs)

    peak = int(contrast.estimate.argmax())
    panels: list[Panel] = [contrast_panel(contrast, peak, margin)]
    if wording.population(fit):
        panels.append(overlap_panel(fit))
    null, alternative = wording.hypotheses(contrast)
    kind = {"distribution": "Stochastic", "lorenz": "Lorenz", "quantile": "Quantile"}[target]
    return TestResult(
        statistic=norm.statistic,
        pvalue=pvalue,
        null_distribution=draws[:, 0],
        null_hypothesis=null,
        alternative_hypothesis=alternative,
        method=f"{kind} dominance test (Donald and Hsu 2014)",
        formula=formula,
        nobs=fit.sample.nobs,
        n_dropped=sample.n_dropped,
        seed=resampler.seed,
        settings={
            **contrast.settings(),
            **norm.settings,
            "dominant": first.name if groups is None else groups.labels[0],
            **fit.settings,
            **fit.corrections,
            "overlap": fit.overlap or None,
            "null_draws": ways,
            "n_resamples": resampler.n_resamples,
        },
        location=wording.location(contrast, peak),
        evidence=wording.evidence(contrast, peak),
        group_sizes={} if groups is None else groups.sizes(),
        notes=(*notes, *wording.notes(contrast)),
        warnings=(*fit.warnings, *contrast.warnings, *contrast.doubts(pvalue, ways)),
        _panels=tuple(panels),
    )
