"""Two groups' arms, adjusted for covariates by weighting or by imputation."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arguments import listing
from .._formula import Sample
from .._groups import Groups
from .._regression.bases import Basis, orthonormal_basis, power_series
from .._regression.misfit import check_fit
from .._regression.overlap import check_overlap
from .._regression.propensity import Propensity, fit_propensity, known_propensity
from .._sampling import Design, Multipliers
from .._types import BoolArray, FloatArray
from .arms import Arm, Weighting, imputed_arm
from .draws import standard_errors
from .influence import Difference, Distribution
from .options import Model
from .thresholds import choose_thresholds

#: "auto" leaves the paper's process where the sandwich's standard errors are this much larger.
_SANDWICH_MARGIN = 1.05


@dataclass(frozen=True, eq=False)
class Estimate:
    """The treated's arm and the controls', with what a result should say about them."""

    arms: tuple[Arm, Arm]
    propensity: Propensity
    settings: dict[str, Any]
    notes: list[str]
    warnings: list[str]

    @property
    def adjusted(self) -> bool:
        return any(arm.adjustment is not None for arm in self.arms)


def estimate(sample: Sample, groups: Groups, design: Design, model: Model) -> Estimate:
    propensity, basis = model_propensity(sample, groups.treated, design.weights, model)
    target = design.weights * (groups.treated if model.on_treated else 1.0)
    target = target / target.sum()
    notes: list[str] = []
    warnings = []
    if np.ptp(propensity.scores) > 0:
        warnings = check_overlap(propensity, groups, target, model.on_treated, sample.rows)
    if not warnings and model.estimator == "ipw":
        warnings = check_fit(sample.covariates.variables(), propensity, groups.treated, design)
    settings: dict[str, Any] = {
        "propensity": model.propensity.terms or model.propensity.model,
        "degree": model.degree,
    }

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
    elif basis.kept:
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
    return Estimate((arms[0], arms[1]), propensity, settings, notes, warnings)


def _basis(sample: Sample, terms: str | None, weights: FloatArray, degree: int | None) -> Basis:
    part = sample.covariates if terms is None else sample.arguments["propensity_terms"]
    regressors = part.columns() if degree is None else power_series(part, degree)
    return orthonormal_basis(regressors, sample.nobs, weights)


def model_propensity(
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
