"""The test of dominance between two unconditional distributions (section 5)."""

import math
from collections.abc import Sequence
from typing import Any, Literal

from .._plotting import Panel
from .._resampling import Resampler, simulated_critical_value, simulated_pvalue
from .._result import TestResult
from .._types import Data, PerRow, Progress, Range, Rng, Workers
from . import wording
from .contrast import Contrast, read_target
from .fit import fit_arms, read_model, read_rows
from .plot import contrast_panel, overlap_panel
from .statistic import Norm, NullDraws, check_statistic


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
    propensity: PerRow = "logit",
    degree: int | None = None,
    trim: float | None = None,
    estimator: Literal["ipw", "imputation"] = "ipw",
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
    data : DataFrame, mapping or path
        A pandas or polars frame, a mapping of columns, or a file.
    order : int
        The order of dominance: 1 for all who prefer more, 2 for those who also dislike risk.
    target : {"distribution", "lorenz", "quantile"}
        Compare distribution functions; Lorenz curves, where the null is that the dominant one is
        no more unequal; or quantiles, where it is that none of the dominant one's is lower.
    y_range : pair of float or None
        Compare distribution functions only at thresholds in this range.
    probs : array_like or None
        For quantiles and Lorenz curves: a range (low, high), taken in steps of 0.005, or any other
        number of probabilities. By default (0.1, 0.9) for quantiles and (0, 1) for Lorenz curves.
    statistic : {"ks", "l1", "l2"}
        sqrt(N) times the largest violation, sqrt(N) times its integral, or N times the integral of
        its square.
    recenter : {"none", "selective", "contact", "delta"}
        "none" draws under equal curves, the least favourable case. The others gain power where
        the null is slack in places: Donald and Hsu's (2016) selective recentring, Linton, Song and
        Whang's (2010) contact set, and Hong and Li's (2018) numerical delta method.
    population : {"all", "treated"}
        Whose potential outcomes to describe: everyone's, or those of the treated.
    treated : label or None
        The treated group; by default the later label (1, True, the last in order).
    dominant : label or None
        The group, or the paired outcome, that dominates under the null; by default the treated
        group, or the first outcome.
    propensity : str, float or array_like
        The model of P(treated | covariates): "logit" or "probit" on the formula's terms, "series"
        (a logit of degree 2 unless `degree` is given), "constant", or a logit on other terms, such
        as "~ age + educ". Or the known probabilities: a number, a column's name or values.
    degree : int or None
        Replace the terms by all products of the continuous covariates up to this degree, within
        each cell of the discrete ones (categories, and numbers with two values).
    trim : float or None
        Drop the rows whose score is outside [trim, 1 - trim] (for the treated, above 1 - trim) and
        fit again. This changes the population.
    estimator : {"ipw", "imputation"}
        Weight by the inverse of the score, or average a regression within each group.
    variance : {"auto", "series", "sandwich"}
        How draws allow for the fitted score: Donald and Hsu's process ("series"), or the delta
        method on the model's coefficients ("sandwich"). For distribution functions "auto" takes the
        first unless the second's standard errors are over 5% larger; otherwise it takes the second.
    grid : {"auto", "exact"} or int
        The thresholds: every distinct outcome, or this many quantiles with finer tails. "auto"
        takes 256 quantiles where there are covariates and more than 5,000 rows.
    weights : str, array_like or None
        Sampling weights: a column's name or values. Their scale does not matter.
    cluster : str, array_like or None
        Labels of clusters within which rows may be dependent: a column's name or values.
    block_length : int, "auto" or None
        For a time series with its rows in time order, the reach of the dependent multipliers.
    n_resamples : int
        The number of multiplier draws.
    rng : int, numpy.random.Generator or None
        The seed. The same seed gives the same result for any `workers`.
    workers : int, concurrent.futures.Executor or None
        Threads (by default one for each core) or an executor.
    progress : bool or "auto"
        Show a progress bar; "auto" does on long runs in a terminal or notebook.
    missing : {"drop", "raise"}
        Drop the rows with a missing value, or refuse them.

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
    model = read_model(
        population=population,
        estimator=estimator,
        propensity=propensity,
        degree=degree,
        trim=trim,
        variance=variance,
        grid=grid,
        order=compared.distribution_order,
    )
    resampler = Resampler(n_resamples, rng, workers, progress)
    sample, notes = read_rows(formula, data, model, weights, cluster, missing)
    fit = fit_arms(sample, model, block_length, treated, dominant)
    groups = fit.groups
    first, second = fit.arms if groups is None or groups.treated_dominates else fit.arms[::-1]
    contrast = Contrast(fit, first, second, compared)

    # The plot's band is that of the plain supremum, whatever the statistic.
    norm = Norm(contrast, *options)
    norms = (norm,) if options == ("ks", "none") else (norm, Norm(contrast, "ks", "none"))
    task = NullDraws(contrast.process(), norms)
    draws = resampler.run(task, task.block_size)
    pvalue = simulated_pvalue(norm.statistic, draws[:, 0])
    margin = simulated_critical_value(draws[:, -1], 0.05) / math.sqrt(fit.sample.nobs)

    peak = int(contrast.estimate.argmax())
    panels: list[Panel] = [contrast_panel(contrast, peak, margin)]
    notes += [*fit.notes, *contrast.notes()]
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
            "overlap": fit.overlap or None,
            "n_resamples": resampler.n_resamples,
        },
        location={
            "threshold" if compared.probs is None else "probability": float(contrast.points[peak]),
            "difference": float(contrast.estimate[peak]),
        },
        evidence=wording.evidence(contrast, peak),
        group_sizes={} if groups is None else groups.sizes(),
        notes=tuple(notes),
        warnings=(*fit.warnings, *contrast.warnings, *contrast.doubts(pvalue)),
        _panels=tuple(panels),
    )
