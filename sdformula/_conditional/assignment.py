"""Two groups: the factor D - q in the moment."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arguments import listing
from .._formula import Part, Sample, Variable
from .._groups import Groups
from .._regression.bases import orthonormal_basis, rank_polynomials
from .._regression.misfit import check_fit
from .._regression.overlap import check_common_values, check_information
from .._regression.propensity import (
    EstimationEffect,
    Propensity,
    PropensityChoice,
    fit_propensity,
    known_propensity,
)
from .._sampling import Design
from .._types import FloatArray
from .indexes import outside_index
from .process import rank_index

_ROWS_PER_PARAMETER = 15


@dataclass(frozen=True, eq=False)
class Assignment:
    """The fitted propensity, turned so that D = 1 and q belong to the dominant group."""

    #: P(treated), as the user knows it.
    scores: FloatArray
    #: q and D - q.
    chances: FloatArray
    residuals: FloatArray
    #: +1 where the treated dominate under the null, and otherwise -1.
    sign: float
    effect: EstimationEffect | None
    #: A factor for each row's multiplier, where the fit has high leverage.
    inflation: FloatArray | None
    settings: dict[str, Any]
    notes: list[str]
    warnings: list[str]


def fit_assignment(
    sample: Sample, groups: Groups, choice: PropensityChoice, design: Design, ties: str
) -> Assignment:
    """Check the overlap, fit the propensity, and check that it fits."""
    covariates = sample.covariates.variables()
    notes = [note for x in covariates for note in check_common_values(x, groups, design)]
    settings: dict[str, Any] = {"propensity": choice.terms or choice.model}
    if choice.model == "known":
        fit = known_propensity(choice, sample.argument("propensity"), sample.nobs)
    else:
        regressors: list[Variable] = []
        if choice.model == "series":
            given = [*covariates, *outside_index(sample)]
            regressors, settings["series_degree"] = _series(given, design.weights, ties)
        elif choice.model == "formula":
            regressors = sample.arguments["propensity"].columns()
        elif choice.model != "constant":
            regressors = [*sample.covariates.columns(), *_columns(outside_index(sample))]
        basis = orthonormal_basis(regressors, sample.nobs, design.weights)
        link = "probit" if choice.model == "probit" else "logit"
        fit = fit_propensity(groups.treated, basis, design.weights, link)
        if lonely := _lonely_indicators(covariates, groups, fit, design):
            extended = orthonormal_basis([*regressors, *lonely], sample.nobs, design.weights)
            fit = fit_propensity(groups.treated, extended, design.weights, link)
        if basis.dropped and choice.model != "series":
            notes.append(f"Collinear terms left out of the propensity: {listing(basis.dropped)}.")
    if fit.separated.any():
        notes.append(
            f"The propensity model predicts the group of {fit.separated.sum():,} rows perfectly; "
            "they carry no information, and the null is not tested where they lie."
        )
    sign = 1.0 if groups.treated_dominates else -1.0
    residuals = fit.residuals(groups.treated) * sign
    chances = fit.scores if groups.treated_dominates else fit.complements
    warnings = check_information(fit, groups, design) or check_fit(
        [*covariates, *outside_index(sample)], fit, groups.treated, design
    )
    inflation = _inflation(fit, design)
    settings["leverage_correction"] = None if inflation is None else True
    return Assignment(
        fit.scores, chances, residuals, sign, fit.effect, inflation, settings, notes, warnings
    )


def _columns(variables: list[Variable]) -> list[Variable]:
    return Part(tuple(((variable,),) for variable in variables)).columns()


def _lonely_indicators(
    covariates: list[Variable], groups: Groups, fit: Propensity, design: Design
) -> list[Variable]:
    """Indicators for the values seen in one group only, where the fit makes that implausible.

    A smooth q would leave those rows a moment with no other group to cancel it. With the
    indicators their q goes to 0 or 1, and they drop out.
    """
    surprise = -np.log(np.maximum(np.where(groups.treated, fit.scores, fit.complements), 1e-300))
    lonely = np.zeros(len(surprise), dtype=bool)
    for covariate in covariates:
        cell = np.unique(covariate.values, return_inverse=True)[1]
        counts = np.bincount(cell)
        one_group = np.bincount(cell, groups.treated) % counts == 0
        units = counts
        if design.clusters is not None:
            units = np.bincount(np.unique(design.clusters * len(counts) + cell) % len(counts))
        unlikely = np.bincount(cell, surprise) * units / counts > -math.log(0.001)
        lonely |= (one_group & unlikely & (units >= 5))[cell]
    masks = lonely & groups.treated, lonely & ~groups.treated
    return [Variable("one group only", mask.astype(float)) for mask in masks if mask.any()]


def _inflation(fit: Propensity, design: Design) -> FloatArray | None:
    """1 / sqrt(1 - leverage), where the propensity has many parameters for its rows.

    Fitting q in a cell of k rows takes 1 / k of the variance out of the draws: half, for pairs.
    """
    effect = fit.effect
    if effect is None or not design.independent:
        return None
    n, parameters = effect.basis.shape
    if n >= _ROWS_PER_PARAMETER * parameters:
        return None
    return 1 / np.sqrt(1 - np.clip(fit.leverage(design.weights), 0, 0.75))


def _series(
    covariates: list[Variable], weights: FloatArray, ties: str
) -> tuple[list[Variable], dict[str, int]]:
    """An additive polynomial in each covariate's ranks; unordered categories get dummies."""
    n = len(weights)
    # Rounding first keeps 100,000 ** 0.2 at 10.
    most = math.ceil(round(n**0.2, 9)) + 1
    regressors, degrees = [], {}
    for covariate in covariates:
        if covariate.kind == "categorical":
            regressors += _columns([covariate])
            continue
        ranks = rank_index(covariate.values, weights, ties, None)
        degree = degrees[covariate.name] = min(most, int(np.ptp(ranks.knots)))
        regressors += rank_polynomials(covariate.name, ranks.of_rows, degree)
    return regressors, degrees
