"""Both directions of dominance for every pair of groups, with the family-wise error held."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from .._arguments import check_between, listing
from .._chunks import on_threads
from .._cores import on_one_blas_thread
from .._errors import ArgumentError, DataError, FormulaError
from .._formula import Sample
from .._glossary import with_shared_options
from .._groups import bar_advice, group_variable, with_coded_outcomes
from .._regression.learners import read_learner
from .._report import json_ready, number
from .._resampling import Resampler, simulated_pvalue
from .._sampling import read_design
from .._types import (
    Data,
    FloatArray,
    LearnerChoice,
    PerRow,
    Progress,
    Range,
    Rng,
    Subset,
    Workers,
)
from . import wording
from .discrete import contrast_of
from .fit import fit_arms, read_rows
from .options import check_statistic, read_model, read_target
from .safeguards import safeguarded
from .shared import shared_draws
from .statistic import Norm
from .table import VERDICTS, Comparison, comparison_panels

MAX_GROUPS = 60
#: Every pair is held at once, so each row is held once for each pair that it is in.
MAX_ROWS_IN_PAIRS, MAX_DRAWS_KEPT = 10_000_000, 100_000_000


@on_one_blas_thread
@with_shared_options
def compare(
    formula: str,
    data: Data,
    *,
    alpha: float = 0.05,
    order: int = 1,
    target: Literal["distribution", "lorenz", "quantile"] = "distribution",
    y_range: Range | None = None,
    probs: Sequence[float] | None = None,
    statistic: Literal["ks", "l1", "l2"] = "ks",
    recenter: Literal["none", "selective", "contact", "delta"] | None = "none",
    population: Literal["all", "treated", "control"] = "all",
    propensity: str = "auto",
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
) -> Comparison:
    """Test dominance in both directions for every pair of groups.

    P-values are adjusted for all the tests together, by Romano and Wolf's (2016) step-down method
    on shared draws.

    Parameters
    ----------
    formula : str
        "earn ~ 1 | region" or "earn ~ age | region" for two or more groups, or "a + b + c ~ 1" for
        two or more outcomes on the same rows.
    alpha : float
        The family-wise level at which the verdicts are given.
    population : {"all", "treated", "control"}
        With covariates, over whom each pair is compared: both its groups, its second, or its first.
    propensity : str
        The model of the group given covariates, fitted for each pair: as for `dominance_test`, but
        not known probabilities.

    Returns
    -------
    Comparison
        A data frame with a `plot()`, and a row for each pair `first`, `second`.
        The `verdict` is "evidence for first" where only the
        second's dominance is rejected, "evidence for second" in the opposite case, "crossing" where
        both are, and "no difference shown" where neither is. `statistic_first`, `pvalue_first` and
        `adjusted_first` belong to the null that the first dominates, and likewise for the second.
        `nobs` counts the pair's rows. `attrs` holds the seed, settings, notes and warnings.

    Examples
    --------
    >>> import sdformula as sd
    >>> table = sd.compare("earn ~ 1 | treat", sd.datasets.nsw(), order=2, rng=1)
    >>> table[["first", "second", "verdict"]]
       first  second              verdict
    0      0       1  evidence for second
    """
    alpha = check_between("alpha", alpha, 0, 1)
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
    if model.propensity.model == "known":
        raise ArgumentError("compare fits a propensity for each pair, so it takes no known scores.")
    if alpha * (resampler.n_resamples + 1) < 1:
        raise ArgumentError(f"n_resamples={n_resamples} is too few to reject at alpha={alpha:g}.")
    sample, notes = read_rows(formula, data, model, weights, cluster, missing, subset)
    sample = with_coded_outcomes(sample, compared.needs_distances(statistic))
    # Each pair's first group is fitted as the treated, though the user's treated is the later.
    turned = {"treated": "control", "control": "treated"}.get(population, population)
    model = replace(model, population=turned, reversed=True)
    labels = _labels(sample, resampler.n_resamples)
    design = read_design(sample, block_length)

    length = None if block_length is None else design.block_length
    norms, contrasts, rows, warnings = [], [], [], list(design.warnings)
    for (first, second), part in _pairs(sample, labels):
        try:
            label = first if sample.conditions else None
            with on_threads(resampler.threads):
                fit = fit_arms(part, model, length, label)
            contrast = contrast_of(fit, *fit.arms, compared)
        except DataError as error:
            raise type(error)(
                f"Comparing {listing([first])} with {listing([second])}: {error}"
            ) from None
        norms.append((Norm(contrast, *options), Norm(contrast, *options, sign=-1.0)))
        contrasts.append(contrast)
        rows.append({"first": first, "second": second, "nobs": fit.sample.nobs})
        notes += [
            f"{number(first)} and {number(second)}: {note}" for note in wording.notes(contrast)
        ]
        warnings += [*fit.warnings, *contrast.warnings]

    draws, ways = shared_draws(contrasts, norms, sample.rows, design, resampler), []
    for contrast, pair, own in zip(contrasts, norms, np.hsplit(draws, len(norms)), strict=True):
        own[:], way = safeguarded(contrast, pair, own, resampler)
        ways.append(way)
    observed = np.array([norm.statistic for pair in norms for norm in pair])
    raw = np.array([simulated_pvalue(*test) for test in zip(observed, draws.T, strict=True)])
    adjusted = step_down(observed, draws, raw)

    for contrast, way, (forward, back) in zip(
        contrasts, ways, adjusted.reshape(-1, 2), strict=True
    ):
        warnings += [*contrast.doubts(forward, way), *contrast.doubts(back, way, -1.0)]

    table = Comparison(rows)
    rejected = (adjusted <= alpha).reshape(-1, 2)
    table.insert(2, "verdict", [VERDICTS[2 * first + second] for first, second in rejected])
    for side, name in enumerate(("first", "second")):
        for prefix, values in (("statistic", observed), ("pvalue", raw), ("adjusted", adjusted)):
            table[f"{prefix}_{name}"] = values[side::2]
    settings: dict[str, Any] = {"alpha": alpha, "target": target, "order": compared.order}
    settings |= {"statistic": options[0], "recenter": options[1], **design.settings}
    settings |= {"propensity": model.propensity.terms or model.propensity.model, "degree": degree}
    settings["population"] = population
    settings |= {"trim": trim, "estimator": estimator, "variance": variance, "grid": grid}
    settings["learner"] = model.learner and model.learner.name
    settings |= json_ready({"y_range": y_range, "probs": probs})
    table.attrs = {
        "formula": formula,
        "seed": resampler.seed,
        "n_dropped": sample.n_dropped,
        "settings": settings | {"n_resamples": resampler.n_resamples},
        "notes": tuple(notes),
        "warnings": tuple(dict.fromkeys(warnings)),
    }
    table._panels = comparison_panels(table, contrasts, alpha)
    return table


def step_down(observed: FloatArray, draws: FloatArray, pvalues: FloatArray) -> FloatArray:
    """Adjust `pvalues`: hold each test to the largest draw among those no more extreme than it.

    Each test is first standardised by its own draws.
    """
    center, spread = draws.mean(axis=0), draws.std(axis=0)
    spread[spread == 0] = 1.0
    scores = (observed - center) / spread
    ascending = np.argsort(scores, kind="stable")
    largest = np.maximum.accumulate(((draws - center) / spread)[:, ascending], axis=1)
    steps = [simulated_pvalue(*test) for test in zip(scores[ascending], largest.T, strict=True)]
    adjusted = np.empty(len(observed))
    adjusted[ascending[::-1]] = np.maximum.accumulate(steps[::-1])
    return np.maximum(adjusted, pvalues)


def _labels(sample: Sample, n_resamples: int) -> tuple[Any, ...]:
    """The groups, or the outcomes, within the limits."""
    if (len(sample.outcomes) == 1) != bool(sample.conditions):
        raise FormulaError(
            "Compare one outcome between groups, as in 'earn ~ 1 | region', or several outcomes "
            f"on the same rows, as in 'a + b + c ~ 1'; got {sample.formula!r}."
            f"{bar_advice(sample)}"
        )
    if sample.conditions:
        labels = group_variable(sample).cells()[1]
        held = (len(labels) - 1) * sample.nobs
    else:
        labels = tuple(outcome.name for outcome in sample.outcomes)
        held = len(labels) * (len(labels) - 1) // 2 * sample.nobs
    if not 2 <= len(labels) <= MAX_GROUPS:
        raise DataError(f"compare needs from 2 to {MAX_GROUPS} groups; got {listing(labels)}.")
    if held > MAX_ROWS_IN_PAIRS or len(labels) ** 2 * n_resamples > MAX_DRAWS_KEPT:
        raise DataError(
            f"The pairs of {len(labels)} groups hold {held:,} rows in all, with {n_resamples:,} "
            f"draws for each test; the limits are {MAX_ROWS_IN_PAIRS:,} rows and "
            f"{MAX_DRAWS_KEPT:,} draws in all. Compare fewer groups."
        )
    return labels


def _pairs(sample: Sample, labels: tuple[Any, ...]) -> Iterator[tuple[tuple[Any, Any], Sample]]:
    codes = group_variable(sample).cells()[0] if sample.conditions else None
    for i, j in itertools.combinations(range(len(labels)), 2):
        if codes is None:
            part = replace(sample, outcomes=[sample.outcomes[i], sample.outcomes[j]])
        else:
            part = sample.take((codes == i) | (codes == j))
        yield (labels[i], labels[j]), part
