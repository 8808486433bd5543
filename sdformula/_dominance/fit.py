"""From a formula and its options to two arms."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._errors import ArgumentError, DataError, FormulaError, ModelFitWarning, OverlapWarning, warn
from .._formula import Sample, read_sample
from .._groups import (
    Groups,
    check_default_treated,
    is_paired,
    read_groups,
    read_pair,
    refuse_constant,
)
from .._sampling import Design, Multipliers, read_design, without_zero_weights
from .._types import Data, FloatArray
from .arms import Arm, weighted_arm
from .checks import check_weights, diagnostics
from .estimators import Estimator
from .leverage import small_sample_factors
from .options import Model
from .thresholds import check_scale, choose_knots, choose_thresholds

MAX_ROWS = 20_000_000
_GROUPS = ("treated", "control")


def read_rows(
    formula: str,
    data: Data,
    model: Model,
    weights: Any,
    cluster: Any,
    missing: str,
    subset: Any = None,
) -> tuple[Sample, list[str]]:
    """The complete rows of positive weight, and notes on the rest."""
    sample = read_sample(
        formula,
        data,
        missing=missing,
        subset=subset,
        terms={"propensity_terms": model.propensity.terms},
        per_row={"weights": weights, "cluster": cluster, "propensity": model.propensity.per_row},
    )
    sample, notes = without_zero_weights(sample)
    sample.require_rows(2, MAX_ROWS)
    return sample, notes


@dataclass(frozen=True, eq=False)
class Fit:
    """Two estimated arms: the treated and the controls, or the dominant outcome and the other."""

    sample: Sample
    design: Design
    arms: tuple[Arm, Arm]
    thresholds: FloatArray
    #: Where adjustments are tabulated.
    knots: FloatArray
    settings: dict[str, Any]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    #: For groups only.
    groups: Groups | None = None
    scores: FloatArray | None = None
    overlap: dict[str, Any] = field(default_factory=dict)
    #: Factors for the rows' multipliers, where the fit is corrected for leverage.
    scales: FloatArray | None = None
    #: The degrees of freedom of the variance, where clusters or blocks are few.
    freedom: float = math.inf

    @property
    def multipliers(self) -> Multipliers:
        return self.design.multipliers("normal", self.scales, self.freedom)

    @property
    def adjusted(self) -> bool:
        """Whether weights were estimated from covariates."""
        return any(arm.adjustment is not None for arm in self.arms)

    def potential_weights(self) -> tuple[FloatArray, FloatArray]:
        """The weight that each row would have among the treated, and among the controls."""
        assert self.scores is not None
        q = self.scores.clip(1e-12, 1 - 1e-12)
        shares = {"treated": q, "control": 1 - q}.get(self.settings["population"], 1.0)
        return self.design.weights * shares / q, self.design.weights * shares / (1 - q)

    @property
    def corrections(self) -> dict[str, Any]:
        """The settings that say how the draws allow for a small sample."""
        return {
            "leverage_correction": None if self.scales is None else True,
            "degrees_of_freedom": None if math.isinf(self.freedom) else self.freedom,
        }

    @property
    def outcome_name(self) -> str:
        return " and ".join(outcome.name for outcome in self.sample.outcomes)


def fit_arms(
    sample: Sample, model: Model, block_length: Any, treated: Any = None, dominant: Any = None
) -> Fit:
    """Estimate both distributions, for two groups or for two outcomes on each row."""
    for outcome in sample.outcomes:
        outcome.numbers("The outcome")
    if is_paired(sample):
        return _fit_pair(sample, model, block_length, treated, dominant)
    if model.learner is not None and not sample.covariates:
        raise ArgumentError("learner= adjusts for covariates, and the formula has none; omit it.")
    refuse_constant(sample.outcomes)
    everything, sample = sample, _trimmed(sample, model, treated)
    groups = read_groups(sample, treated, dominant)
    refuse_constant(sample.outcomes)
    design = read_design(sample, block_length, groups.treated)
    estimator = Estimator(sample, groups, design, model)
    found = estimator.estimate()
    arms, scores = found.arms, found.propensity.scores

    warnings = list(design.warnings)
    if treated is None and (dominant is None or model.population != "all"):
        warnings += check_default_treated(groups)
    if gaps := estimator.gaps(found.propensity):
        advice = _advice(everything, model, treated)
        for gap in gaps:
            if gap.is_fatal:
                raise DataError(f"{gap.finding} {advice}")
        warnings += [warn(OverlapWarning, f"{gap.finding} {advice}") for gap in gaps]
    elif found.misfit:
        warnings.append(warn(ModelFitWarning, found.misfit))

    notes = []
    settings: dict[str, Any] = {
        "treated": groups.treated_label,
        "population": model.population,
        "estimator": model.estimator,
    }
    if model.trim is not None:
        settings |= {"trim": model.trim, "n_trimmed": everything.nobs - sample.nobs}
    if sample.nobs < everything.nobs:
        notes.append(
            f"Trimming dropped {settings['n_trimmed']:,} rows with a propensity score outside "
            f"{list(_kept_scores(model))}, and the score was fitted again. The population has "
            "changed: results describe the rows kept."
        )
    thresholds = _thresholds(sample, arms, model, found.adjusted, settings)
    return Fit(
        sample,
        design,
        arms,
        thresholds,
        choose_knots(arms) if found.adjusted else thresholds,
        settings | found.settings | design.settings,
        (*notes, *found.notes),
        (*warnings, *(each for arm in arms for each in check_weights(arm, bool(model.trim)))),
        groups,
        scores,
        diagnostics(scores, *arms),
        *small_sample_factors(arms, design, found.scales),
    )


def _estimator(sample: Sample, model: Model, treated: Any) -> Estimator:
    """For a trial, whose draws do not matter."""
    trial = replace(model, variance="sandwich")
    return Estimator(sample, read_groups(sample, treated), Design.of(sample), trial)


def _kept_scores(model: Model) -> tuple[float, float]:
    trim = model.trim or 0
    return trim if 0 in model.reweighted else 0, round(1 - trim, 12) if 1 in model.reweighted else 1


def _trimmed(sample: Sample, model: Model, treated: Any) -> Sample:
    """The rows to keep, by their scores in the whole sample."""
    if model.trim is None:
        return sample
    estimator, (low, high) = _estimator(sample, model, treated), _kept_scores(model)
    scores, member = estimator.scores(), estimator.groups.treated
    kept = (low <= scores) & (scores <= high)
    if min((kept & member).sum(), (kept & ~member).sum()) < 2:
        raise DataError(
            f"trim={model.trim:g} leaves a group with fewer than 2 rows: the groups do not overlap "
            f"at scores in {[low, high]}. Lower trim, or use fewer terms."
        )
    return sample.take(kept)


def _advice(sample: Sample, model: Model, treated: Any) -> str:
    """The remedies for poor overlap that work on these data. Each is tried before it is named."""

    def works(changed: Model) -> bool:
        try:
            estimator = _estimator(_trimmed(sample, changed, treated), changed, treated)
            return not estimator.gaps(estimator.estimate().propensity)
        except DataError:
            return False

    remedies = []
    for j, name in enumerate(_GROUPS if model.population == "all" else ()):
        if works(replace(model, population=name)):
            asked = _GROUPS[j != model.reversed]
            remedies.append(f"ask about one group with population={asked!r}")
    trims = (trim for trim in (0.05, 0.1, 0.2) if trim > (model.trim or 0))
    if trim := next((trim for trim in trims if works(replace(model, trim=trim))), None):
        remedies.append(f"drop such rows with trim={trim:g}")
    remedies = remedies or ["use subset= to leave out those rows", "leave out that covariate"]
    return f"To mend it, {', or '.join(remedies)}."


def _fit_pair(sample: Sample, model: Model, block_length: Any, treated: Any, dominant: Any) -> Fit:
    if sample.covariates:
        raise FormulaError(
            "Paired outcomes need no adjustment: write 'y1 + y2 ~ 1'. For dominance at every "
            "value of the covariates, use conditional_dominance_test."
        )
    given = {
        "population": model.population != "all",
        "estimator": model.estimator != "ipw",
        "propensity": model.propensity.model not in ("auto", "logit"),
        "learner": model.learner,
        "degree": model.degree,
        "trim": model.trim,
    }
    if unused := [name for name, value in given.items() if value]:
        raise ArgumentError(f"{unused[0]}= is for two groups, and paired outcomes have none.")
    refuse_constant(sample.outcomes)
    design, everyone = read_design(sample, block_length), np.ones(sample.nobs, dtype=bool)
    first, second = (
        weighted_arm(outcome.name, outcome.values, everyone, design.weights)
        for outcome in read_pair(sample, treated, dominant)
    )
    settings: dict[str, Any] = {}
    thresholds = _thresholds(sample, (first, second), model, False, settings)
    warnings = (*design.warnings, *check_weights(first))
    settings |= design.settings
    scales, freedom = small_sample_factors((first, second), design, None)
    fit = Fit(sample, design, (first, second), thresholds, thresholds, settings, (), warnings)
    return replace(fit, scales=scales, freedom=freedom)


def _thresholds(
    sample: Sample, arms: tuple[Arm, Arm], model: Model, adjusted: bool, settings: dict[str, Any]
) -> FloatArray:
    thresholds, settings["grid"] = choose_thresholds(arms, model.grid, adjusted)
    name, spread = sample.outcomes[0].name, float(np.ptp(thresholds))
    check_scale(name, spread, model.order or 1, moment=2 if model.order else 4)
    return thresholds
