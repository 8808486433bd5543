"""The test of dominance between two unconditional distributions (section 5)."""

from collections.abc import Sequence
from typing import Any, Literal

from .._chunks import on_threads
from .._cores import on_one_blas_thread
from .._glossary import with_shared_options
from .._groups import with_coded_outcomes
from .._regression.learners import read_learner
from .._resampling import Resampler
from .._result import TestResult
from .._types import Data, LearnerChoice, PerRow, Progress, Range, Rng, Subset, Workers
from .fit import fit_arms, read_rows
from .options import check_statistic, read_model, read_target
from .procedure import run_test


@on_one_blas_thread
@with_shared_options
def dominance_test(
    formula: str,
    data: Data,
    *,
    null: Literal["dominance", "non-dominance"] = "dominance",
    order: int = 1,
    target: Literal["distribution", "lorenz", "quantile"] = "distribution",
    y_range: Range | None = None,
    probs: Sequence[float] | None = None,
    statistic: Literal["ks", "l1", "l2"] = "ks",
    recenter: Literal["none", "selective", "contact", "delta"] | None = "none",
    population: Literal["all", "treated", "control"] = "all",
    treated: Any = None,
    dominant: Any = None,
    propensity: PerRow = "auto",
    degree: int | None = None,
    trim: float | None = None,
    estimator: Literal["ipw", "imputation", "doubly_robust"] = "ipw",
    learner: LearnerChoice = None,
    variance: Literal["auto", "series", "sandwich"] = "auto",
    grid: Literal["auto", "exact"] | int = "auto",
    subset: Subset | None = None,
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
        learner=read_learner(learner, resampler),
        grid=grid,
        order=compared.distribution_order,
    )
    sample, notes = read_rows(formula, data, model, weights, cluster, missing, subset)
    sample = with_coded_outcomes(sample, compared.needs_distances(statistic))
    with on_threads(resampler.threads):
        fit = fit_arms(sample, model, block_length, treated, dominant)
    return run_test(fit, compared, options, resampler, notes)
