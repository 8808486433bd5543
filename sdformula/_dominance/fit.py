"""From a formula and its options to two arms."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._errors import ArgumentError, DataError, FormulaError
from .._formula import Sample, read_sample
from .._groups import Groups, is_paired, read_groups, read_pair, refuse_constant
from .._sampling import Design, Multipliers, read_design, without_zero_weights
from .._types import BoolArray, Data, FloatArray
from .arms import Arm, weighted_arm
from .checks import check_weights, diagnostics
from .estimators import estimate, model_propensity
from .options import Model
from .thresholds import check_scale, choose_knots, choose_thresholds

MAX_ROWS = 20_000_000


def read_rows(
    formula: str, data: Data, model: Model, weights: Any, cluster: Any, missing: str
) -> tuple[Sample, list[str]]:
    """The complete rows of positive weight, and notes on the rest."""
    sample = read_sample(
        formula,
        data,
        missing=missing,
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

    @property
    def multipliers(self) -> Multipliers:
        return self.design.multipliers("normal")

    @property
    def adjusted(self) -> bool:
        """Whether weights were estimated from covariates."""
        return any(arm.adjustment is not None for arm in self.arms)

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
    groups = read_groups(sample, treated, dominant)
    notes: list[str] = []
    settings: dict[str, Any] = {
        "treated": groups.treated_label,
        "population": model.population,
        "estimator": model.estimator,
    }
    if model.trim is not None:
        kept = _trimmed(sample, groups, model, model.trim, notes)
        settings |= {"trim": model.trim, "n_trimmed": int((~kept).sum())}
        sample = sample.take(kept)
        groups = read_groups(sample, treated, dominant)
    refuse_constant(sample.outcomes)
    design = read_design(sample, block_length, groups.treated)
    found = estimate(sample, groups, design, model)
    arms, scores = found.arms, found.propensity.scores
    thresholds = _thresholds(sample, arms, model, found.adjusted, settings)
    return Fit(
        sample,
        design,
        arms,
        thresholds,
        choose_knots(arms) if found.adjusted else thresholds,
        settings | found.settings | design.settings,
        (*notes, *found.notes),
        (*design.warnings, *found.warnings, *check_weights(arms[0]), *check_weights(arms[1])),
        groups,
        scores,
        diagnostics(scores, *arms),
    )


def _fit_pair(sample: Sample, model: Model, block_length: Any, treated: Any, dominant: Any) -> Fit:
    if sample.covariates:
        raise FormulaError(
            "Paired outcomes need no adjustment: write 'y1 + y2 ~ 1'. For dominance at every "
            "value of the covariates, use conditional_dominance_test."
        )
    given = {
        "population": model.on_treated,
        "estimator": model.estimator != "ipw",
        "propensity": model.propensity.model != "logit",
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
    return Fit(sample, design, (first, second), thresholds, thresholds, settings, (), warnings)


def _thresholds(
    sample: Sample, arms: tuple[Arm, Arm], model: Model, adjusted: bool, settings: dict[str, Any]
) -> FloatArray:
    thresholds, settings["grid"] = choose_thresholds(arms, model.grid, adjusted)
    name, spread = sample.outcomes[0].name, float(np.ptp(thresholds))
    check_scale(name, spread, model.order or 1, moment=2 if model.order else 4)
    return thresholds


def _trimmed(
    sample: Sample, groups: Groups, model: Model, trim: float, notes: list[str]
) -> BoolArray:
    """The rows to keep, by their scores in the whole sample."""
    scores = model_propensity(sample, groups.treated, Design.of(sample).weights, model)[0].scores
    low = 0.0 if model.on_treated else trim
    kept = (low <= scores) & (scores <= 1 - trim)
    bounds = f"[{low:g}, {1 - trim:g}]"
    if min((kept & groups.treated).sum(), (kept & ~groups.treated).sum()) < 2:
        raise DataError(
            f"trim={trim:g} leaves a group with fewer than 2 rows: the groups do not overlap at "
            f"scores in {bounds}. Lower trim, or use fewer terms."
        )
    if not kept.all():
        notes.append(
            f"Trimming dropped {(~kept).sum():,} rows with a propensity score outside {bounds}, "
            "and the score was fitted again. The population has changed: results describe the "
            "rows kept."
        )
    return kept
