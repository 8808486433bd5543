"""The public function that takes a study from its data to its findings."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from .._adjustment.learners import read_learner
from .._base.arguments import ALPHA
from .._base.errors import ArgumentError, DataError, FormulaError
from .._base.glossary import with_shared_options
from .._base.record import Record, current, decide, explain, keep, trial
from .._base.text import in_words
from .._base.types import Data, LearnerChoice, PerRow, Progress, Rng, Subset, Workers
from .._data.design import read_design, read_rows
from .._data.formula import Sample, Variable
from .._data.groups import bar_advice, group_variable, read_arms
from .._data.labels import Labels, read_better
from .._inference.resampler import Resampler
from .._methods.calls import public_call
from .._methods.conditional.problem.indexes import distinct
from .._methods.dominance import PotentialOutcomes
from .._methods.dominance.fit import MAX_ROWS
from .._methods.dominance.options import Model, read_model
from .._methods.dominance.potential import outcomes_of
from .._methods.dominance.wording import population as describe_population
from .._results.account import recorded
from .._results.report import FrozenDict
from .dominance import UNSIGNED, Turned, dominance_rows
from .findings import Findings
from .fit import Effect, fit_effects, members_of
from .instrument import fit_compliers
from .means import mean_effects
from .result import Study
from .subgroups import find_subgroups
from .validity import validity_test

#: The most outcomes times arms.
MAX_COMPARISONS = 200


@public_call
@with_shared_options
def study(
    formula: str,
    data: Data,
    *,
    control: Any = None,
    better: Literal["higher", "lower"] | Mapping[str, str] = "higher",
    labels: Mapping[str, str | Mapping[Any, str]] | None = None,
    population: Literal["all", "treated", "control", "overlap"] = "all",
    instrument: PerRow | None = None,
    propensity: PerRow = "auto",
    learner: LearnerChoice = None,
    subset: Subset | None = None,
    weights: PerRow | None = None,
    cluster: PerRow | None = None,
    strata: PerRow | None = None,
    missing: Literal["drop", "raise", "indicator"] = "drop",
    n_resamples: int = 999,
    rng: Rng = None,
    workers: Workers = None,
    progress: Progress = "auto",
) -> Study:
    """Find what a treatment did, and to whom: mean and quantile effects, dominance and subgroups.

    All of it rests on one doubly robust fit, and p-values are adjusted over the outcomes and arms.
    The differences are effects if treatment is as good as random given the covariates.

    Parameters
    ----------
    formula : str
        Outcomes, covariates, and after the bar the arms: "earn + hours ~ age + educ | treat", or
        "earn ~ 1 | treat" for a plain comparison. An outcome may be a number, an event or an
        ordered category. A row that lacks one outcome still counts for the others.
    population : {"all", "treated", "control", "overlap"}
        Whose effects to describe: everyone's, those in any treated arm, or the controls'. "overlap"
        counts each row by how likely it is to be in every arm, and has an answer wherever they
        overlap at all.
    instrument : str, array_like or None
        The column that marks an offer of the treatment, where not everyone took what was offered.
        It has two values, as has the treatment. Then the offer must be as good as random, and every
        finding is for the compliers: those who take the treatment if, and only if, it is offered.
        `population` and `propensity` then refer to the offer's two groups.
    propensity : str, float or array_like
        The model of each arm's chance given the covariates. "auto" is a logit that selects its own
        curves, steps and interactions. Also "logit", "probit", "constant", a logit on other terms
        such as "~ age + educ", or for two arms the known chances of treatment.

    Returns
    -------
    Study
        It prints its findings in sentences. `effects`, `dominance` and `subgroups` give the tables,
        `plot` a figure, and `report` a page to share.

    Examples
    --------
    >>> import sdformula as sd
    >>> words = {"treat": "training", "earn": "earnings"}
    >>> found = sd.study("earn ~ 1 | treat", sd.datasets.nsw(), labels=words, rng=1)
    >>> print(found.summary().splitlines()[0])
    Training raised earnings by 1,790 on average (95% interval 480 to 3,110).
    """
    resampler = Resampler(n_resamples, rng, workers, progress)
    if ALPHA / 2 * (resampler.n_resamples + 1) < 1:
        raise ArgumentError(f"A study's verdicts need at least 39 draws; got {n_resamples=}.")
    model = read_model(
        population=population,
        estimator="doubly_robust",
        propensity=propensity,
        degree=None,
        trim=None,
        variance="auto",
        learner=read_learner(learner, resampler.generator),
        grid="auto",
    )
    sample = read_rows(
        *(formula, data, subset, weights, cluster, strata, None, "auto", missing, labels),
        terms={"propensity_terms": model.propensity.terms},
        any_outcome=True,
        ranked=("outcomes", "covariates"),
        propensity=model.propensity.per_row,
        instrument=instrument,
    )
    arms, model = _checked(sample, model, control)
    names, group = [outcome.name for outcome in sample.outcomes], group_variable(sample)
    signs = read_better(better, names)
    offer, members = sample.argument("instrument"), members_of(sample, arms)
    named = [*sample.outcomes, *sample.covariates.factors, group, *filter(None, [offer])]
    words = Labels.of(named)

    covariates, subgroups = _varying(sample), []
    if offer is None:
        design = read_design(sample, members)
        effects, validity = fit_effects(sample, design, arms, signs, model), None
    else:
        effects, design = fit_compliers(sample, arms, signs, model)
        validity = validity_test(effects, covariates, sample, design, resampler)
    fitted = [_outcomes(each, resampler) for each in effects]
    turned = {each.outcome.name: Turned(each) for each in effects[:: len(arms) - 1]}
    _explain(effects[0], names, arms, resampler)
    means = mean_effects(effects, design, resampler)
    dominance = [dominance_rows(effects, turned, order, design, resampler) for order in (1, 2)]
    told = _where_signs_are_known(effects, means, dominance)
    if covariates:
        with trial() as record:
            subgroups = find_subgroups(effects, turned, covariates, design, resampler)
        keep(record, "subgroups")
        subgroups = [each for each in subgroups if each.effect in told]

    settings = {"control": arms[-1], **effects[0].reported.settings}
    added = (term for each in effects for term in each.fit.settings["added_terms"] or ())
    settings = {k: v for k, v in settings.items() if k not in ("treated", "grid")}
    settings["added_terms"] = tuple(dict.fromkeys(added)) or None
    settings["better"] = FrozenDict(
        {n: "higher" if s > 0 else "lower" for n, s in zip(names, signs, strict=True)}
    )
    sizes = (effects[0].reported.groups.describe(label) for label in arms)  # type: ignore[union-attr]
    return Study(
        formula=formula,
        nobs=sample.nobs,
        n_dropped=sample.n_dropped,
        group_sizes=FrozenDict(zip(sizes, members.sum(axis=1).tolist(), strict=True)),
        seed=resampler.seed,
        **recorded(settings | design.settings | {"n_resamples": resampler.n_resamples}),
        _findings=Findings.of(
            effects, fitted, means, dominance, subgroups, covariates, words, validity
        ),
    )


def _checked(sample: Sample, model: Model, control: Any) -> tuple[tuple[Any, ...], Model]:
    """The arms' labels with the controls' last, and the model for this sample."""
    if not sample.conditions:
        raise FormulaError(
            "A study needs the arms after a bar, as in 'earn ~ age | treat' or 'earn ~ 1 | treat'; "
            f"got {sample.formula!r}.{bar_advice(sample)}"
        )
    sample.require_rows(4, MAX_ROWS)
    for outcome in sample.outcomes:
        outcome.coded().numbers("The outcome")
    arms, adjusts = read_arms(sample, control), bool(sample.covariates or model.propensity.terms)
    if len(sample.outcomes) * (len(arms) - 1) > MAX_COMPARISONS:
        raise DataError(
            f"{len(sample.outcomes)} outcomes in {len(arms)} arms make more than the "
            f"{MAX_COMPARISONS} comparisons that one study can hold. Study fewer outcomes."
        )
    if model.propensity.model == "known" and len(arms) > 2:
        raise ArgumentError(
            f"Known chances of treatment are for two arms, and there are {len(arms)}. Leave out "
            "propensity=, and put what the chances depend on among the covariates."
        )
    if model.learner is not None and not adjusts:
        raise ArgumentError("learner= adjusts for covariates, and the formula has none; omit it.")
    estimator = model.estimator if adjusts else "ipw"
    return arms, replace(model, estimator=estimator, for_test=False, for_study=True)


def _outcomes(effect: Effect, resampler: Resampler) -> PotentialOutcomes:
    """With the study's record so far, which is that of the fit."""
    so_far: Record = current()
    with trial():
        keep(so_far)
        return outcomes_of(effect.reported, resampler)


def _where_signs_are_known(
    effects: list[Effect], means: list[dict[str, Any]], dominance: list[list[dict[str, Any]]]
) -> list[Effect]:
    """Take back the other verdicts. If the first stage may have either sign, so may an effect."""
    known = []
    for effect, mean, *rows in zip(effects, means, *dominance, strict=True):
        if np.isfinite([mean["lower"], mean["upper"]]).all():
            known.append(effect)
            continue
        choice = f"no direction and no subgroups for {effect.outcome.name}"
        decide("verdicts", choice, "the first stage may have either sign")
        for row in rows:
            if row["verdict"].startswith(("better", "worse")):
                row["verdict"] = UNSIGNED
    return known


def _varying(sample: Sample) -> list[Variable]:
    return distinct([each for each in sample.covariates.factors if np.ptp(each.values)])


def _explain(first: Effect, names: list[str], arms: tuple[Any, ...], resampler: Resampler) -> None:
    groups, whom = first.reported.groups, describe_population(first.reported)
    assert groups is not None
    treated = in_words(map(groups.describe, arms[:-1]))
    explain(
        "question",
        f"We estimated the effects of {treated}, against {groups.describe(arms[-1])}, on "
        f"{in_words(names)}{f', {whom}' * bool(whom)}.",
    )
    explain(
        "draws",
        "Standard errors come from each row's influence function, and tests and uniform bands from "
        f"{resampler.n_resamples:,} multiplier draws.",
    )
