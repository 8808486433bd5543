"""From a formula and its options to two arms."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._arguments import check_between, check_choice, check_integer, listing
from .._design import Design, read_design, without_zero_weights
from .._errors import ArgumentError, DataError, FormulaError
from .._formula import Sample, read_sample
from .._groups import Groups, is_paired, read_groups, read_pair
from .._propensity import (
    Basis,
    Propensity,
    PropensityChoice,
    fit_propensity,
    known_propensity,
    orthonormal_basis,
    read_propensity,
)
from .._resampling import Multipliers
from .._types import BoolArray, Data, FloatArray
from .arms import Arm, Weighting, imputed_arm, weighted_arm
from .curves import Difference, Distribution
from .overlap import check_overlap, check_weights, diagnostics
from .processes import standard_errors
from .series import power_series
from .thresholds import check_grid, check_scale, choose_knots, choose_thresholds

MAX_ROWS = 20_000_000
MAX_DEGREE = 10
#: "auto" leaves the paper's process where the sandwich's standard errors are this much larger.
_SANDWICH_MARGIN = 1.05


@dataclass(frozen=True)
class Model:
    """The checked options that decide how the arms are estimated."""

    population: str
    estimator: str
    propensity: PropensityChoice
    degree: int | None
    trim: float | None
    variance: str
    grid: str | int
    #: The order of the distribution functions under test; None for estimates and other tests.
    order: int | None

    @property
    def on_treated(self) -> bool:
        return self.population == "treated"


def read_model(
    *,
    population: str,
    estimator: str,
    propensity: Any,
    degree: int | None,
    trim: float | None,
    variance: str,
    grid: Any,
    order: int | None = None,
) -> Model:
    """Check the options before any data are read."""
    choice = read_propensity(propensity)
    if choice.model == "series":
        choice, degree = PropensityChoice("logit"), 2 if degree is None else degree
    if check_choice("variance", variance, ("auto", "series", "sandwich")) == "auto" and not order:
        variance = "sandwich"
    model = Model(
        check_choice("population", population, ("all", "treated")),
        check_choice("estimator", estimator, ("ipw", "imputation")),
        choice,
        None if degree is None else check_integer("degree", degree, 1, MAX_DEGREE),
        None if trim is None else check_between("trim", trim, 0, 0.5),
        variance,
        check_grid(grid),
        order,
    )
    if degree is not None and estimator == "ipw" and choice.model in ("constant", "known"):
        raise ArgumentError(f"degree= has no use with a {choice.model} propensity; omit it.")
    if variance == "series" and estimator == "imputation":
        raise ArgumentError("variance='series' belongs to estimator='ipw'; omit it.")
    return model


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
    if is_paired(sample):
        return _fit_pair(sample, model, block_length, treated, dominant)
    sample.outcomes[0].numbers("The outcome")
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

    design = read_design(sample, block_length, groups.treated)
    propensity, basis = _propensity(sample, groups.treated, design.weights, model)
    target = design.weights * (groups.treated if model.on_treated else 1.0)
    target = target / target.sum()
    warnings = list(design.warnings)
    if np.ptp(propensity.scores) > 0:
        warnings += check_overlap(propensity, groups, target, model.on_treated, sample.rows)
    settings["propensity"] = model.propensity.terms or model.propensity.model
    settings["degree"] = model.degree

    outcome = sample.outcomes[0].values
    names = groups.describe(groups.treated_label), groups.describe(groups.control_label)
    ways = [
        Weighting(member, is_treated, propensity, design.weights, target, model.on_treated)
        for member, is_treated in ((groups.treated, True), (~groups.treated, False))
    ]
    arms = [way.arm(name, outcome) for way, name in zip(ways, names, strict=True)]
    # The treated stand for themselves, whatever their covariates.
    reweighted = (1,) if model.on_treated else (0, 1)
    if model.estimator == "imputation":
        if model.propensity.model not in ("logit", "probit"):
            basis = _basis(sample, None, design.weights, model.degree)
        for j in reweighted if basis.kept else ():
            member = ways[j].member
            arms[j] = imputed_arm(names[j], outcome, member, basis.columns, design.weights, target)
    thresholds = _thresholds(sample, arms, model, bool(basis.kept), settings)
    if model.estimator == "ipw" and basis.kept:
        series, sandwich = list(arms), list(arms)
        for j in reweighted:
            series[j] = ways[j].with_series_effect(arms[j])
            sandwich[j] = ways[j].with_sandwich_effect(arms[j])
        variance = model.variance
        if variance == "auto" and model.order:
            multipliers = design.multipliers("normal")
            variance = _choose_variance(series, sandwich, model.order, multipliers, notes)
        arms, settings["variance"] = series if variance == "series" else sandwich, variance

    if basis.kept or basis.dropped:
        settings |= {"n_terms": len(basis.kept), "dropped_terms": basis.dropped or None}
    if basis.dropped:
        notes.append(f"Collinear terms left out: {listing(basis.dropped)}.")
    if any((arm.masses < 0).any() for arm in arms):
        notes.append("Imputation gives some rows negative weight, so a curve may dip in places.")
    warnings += check_weights(arms[0]) + check_weights(arms[1])
    return Fit(
        sample,
        design,
        (arms[0], arms[1]),
        thresholds,
        choose_knots(arms) if basis.kept else thresholds,
        settings | design.settings,
        tuple(notes),
        tuple(warnings),
        groups,
        propensity.scores,
        diagnostics(propensity.scores, *arms),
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
    design, everyone = read_design(sample, block_length), np.ones(sample.nobs, dtype=bool)
    first, second = (
        weighted_arm(outcome.name, outcome.values, everyone, design.weights)
        for outcome in read_pair(sample, treated, dominant)
    )
    settings: dict[str, Any] = {}
    thresholds = _thresholds(sample, [first, second], model, False, settings)
    warnings = (*design.warnings, *check_weights(first))
    settings |= design.settings
    return Fit(sample, design, (first, second), thresholds, thresholds, settings, (), warnings)


def _thresholds(
    sample: Sample, arms: list[Arm], model: Model, adjusted: bool, settings: dict[str, Any]
) -> FloatArray:
    thresholds, settings["grid"] = choose_thresholds(arms, model.grid, adjusted)
    name, spread = sample.outcomes[0].name, float(np.ptp(thresholds))
    if spread == 0:
        raise DataError(f"The outcome {name!r} is {thresholds[0]:g} in every row: nothing varies.")
    check_scale(name, spread, model.order or 1, moment=2 if model.order else 4)
    return thresholds


def _basis(sample: Sample, terms: str | None, weights: FloatArray, degree: int | None) -> Basis:
    part = sample.covariates if terms is None else sample.arguments["propensity_terms"]
    regressors = part.columns() if degree is None else power_series(part, degree)
    return orthonormal_basis(regressors, sample.nobs, weights)


def _propensity(
    sample: Sample, treated: BoolArray, weights: FloatArray, model: Model
) -> tuple[Propensity, Basis]:
    choice, n = model.propensity, sample.nobs
    basis = orthonormal_basis([], n)
    if choice.model == "known":
        return known_propensity(choice, sample.argument("propensity"), n), basis
    if choice.model != "constant":
        basis = _basis(sample, choice.terms, weights, model.degree)
    if not basis.kept:
        share = np.full(n, weights @ treated / n)
        return Propensity(share, np.full(n, weights @ ~treated / n), np.zeros(n, bool)), basis
    link = "probit" if choice.model == "probit" else "logit"
    return fit_propensity(treated, basis, weights, link), basis


def _trimmed(
    sample: Sample, groups: Groups, model: Model, trim: float, notes: list[str]
) -> BoolArray:
    """The rows to keep, by their scores in the whole sample."""
    given = sample.argument("weights")
    weights = np.ones(sample.nobs) if given is None else given.values / given.values.mean()
    scores = _propensity(sample, groups.treated, weights, model)[0].scores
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


def _choose_variance(
    series: list[Arm], sandwich: list[Arm], order: int, multipliers: Multipliers, notes: list[str]
) -> str:
    """The paper's process, unless it is narrower than the one that holds for a short series."""
    points = choose_thresholds(series, 33)[0]

    def size(arms: list[Arm]) -> float:
        gap = Difference(*(Distribution(arm, points, order, points) for arm in arms))
        return float(np.linalg.norm(standard_errors(gap, multipliers)))

    narrow, wide = size(series), size(sandwich)
    if wide <= _SANDWICH_MARGIN * narrow or narrow == 0:
        return "series"
    notes.append(
        f"The sandwich variance is used: its standard errors are {wide / narrow - 1:.0%} above "
        "those of Donald and Hsu's process, which variance='series' gives."
    )
    return "sandwich"
