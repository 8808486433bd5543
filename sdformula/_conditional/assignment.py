"""Two groups: the factor D - q in the moment, and the row weights of its null draws."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from .._arguments import listing
from .._design import Design
from .._errors import DataError, warn
from .._formula import Part, Sample, Variable
from .._groups import Groups
from .._propensity import (
    EstimationEffect,
    Propensity,
    PropensityChoice,
    fit_propensity,
    known_propensity,
    orthonormal_basis,
)
from .._resampling import Multipliers
from .._types import FloatArray
from .indexes import outside_index
from .process import rank_index

#: A covariate with at most this many values is checked, value by value, for both groups.
_DISCRETE = 50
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
    notes = [note for x in covariates for note in _check_overlap(x, groups, design)]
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
    residuals = np.where(groups.treated, fit.complements, -fit.scores) * sign
    chances = fit.scores if groups.treated_dominates else fit.complements
    warnings = _check_information(fit, groups, design)
    if not warnings:
        warnings = _check_fit([*covariates, *outside_index(sample)], fit, residuals, design)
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
    information = effect.slopes**2 / np.maximum(fit.scores * fit.complements, 1e-300)
    spread = np.einsum("ij,ij->i", effect.basis @ effect.inverse_information, effect.basis)
    return 1 / np.sqrt(1 - np.clip(design.weights * information * spread / n, 0, 0.75))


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
        # Chebyshev polynomials span the same space as the powers, and are far better conditioned.
        u = 2 * ranks.of_rows - 1
        before, current = np.ones(n), u
        for power in range(1, degree + 1):
            regressors.append(Variable(f"rank({covariate.name})**{power}", current))
            before, current = current, 2 * u * current - before
    return regressors, degrees


def _check_overlap(covariate: Variable, groups: Groups, design: Design) -> list[str]:
    first, second = covariate.values[groups.treated], covariate.values[~groups.treated]
    mine, theirs = np.unique(first), np.unique(second)
    lonely = np.setxor1d(mine, theirs, assume_unique=True)
    distinct = (len(mine) + len(theirs) + len(lonely)) // 2
    n = len(covariate.values)
    # With clusters, a continuous covariate may well take one value in each.
    units = n if design.clusters is None else design.clusters.max() + 1
    discrete = covariate.kind == "categorical" or distinct <= min(_DISCRETE, units / 3)
    apart = mine[-1] < theirs[0] or theirs[-1] < mine[0]
    if apart or (discrete and len(lonely) == distinct):
        raise DataError(
            f"The groups of {groups.name!r} do not overlap in {covariate.name!r} (complete "
            "separation): no value of it is common to both, so they cannot be compared given it."
        )
    if discrete:
        rows = np.isin(covariate.values, lonely).sum()
        where = f"= {listing(map(covariate.label, lonely))}"
    else:
        low, high = max(mine[0], theirs[0]), min(mine[-1], theirs[-1])
        outside = np.count_nonzero((covariate.values < low) | (covariate.values > high))
        rows = outside if outside > max(10, n / 20) else 0
        where = f"outside {covariate.label(low)!s:.10} to {covariate.label(high)!s:.10}"
    if not rows:
        return []
    return [
        f"Only one group is seen at {covariate.name} {where} ({rows:,} of the rows), so the data "
        "say nothing about dominance there."
    ]


def _check_information(fit: Propensity, groups: Groups, design: Design) -> list[str]:
    """The sum of q (1 - q) is about the size of the smaller group where the groups overlap."""
    information = float(design.weights @ (fit.scores * fit.complements))
    if information >= 4:
        return []
    return [
        warn(
            f"The groups of {groups.name!r} overlap in only about {information:.0f} rows' worth of "
            "data, too few for the p-value to be trusted."
        )
    ]


def _check_fit(
    covariates: list[Variable], fit: Propensity, residuals: FloatArray, design: Design
) -> list[str]:
    """A chi-squared check of D - q in twentieths of each covariate: a wrong q breaks the level."""
    weights = design.weights
    for covariate in covariates:
        cell = rank_index(covariate.values, weights, "mid", 20).knots.astype(np.intp)
        variances = np.bincount(cell, weights**2 * fit.scores * fit.complements)
        sums = np.bincount(cell, weights * residuals)
        # Adding one to each variance keeps sparse cells from raising a false alarm.
        if design.independent:
            chance = special.chdtrc(np.count_nonzero(variances), (sums**2 / (variances + 1)).sum())
        else:  # the cells may be correlated, so each is judged alone
            robust = design.variances(weights * residuals, cell, len(sums))
            chance = special.chdtrc(1, (sums**2 / (robust + 1)).max())
        if chance < 1e-5:
            return [
                warn(
                    f"The propensity does not fit the groups' shares along {covariate.name!r}, "
                    "and a wrong one makes the test reject too often. Use propensity='series', "
                    f"or a richer formula such as '~ bs({covariate.name}, df=10)' or "
                    f"'~ C({covariate.name})'."
                )
            ]
    return []


@dataclass(frozen=True, eq=False)
class GroupWeights:
    """a_i = V_i (D_i - q_i) - qdot_i' (1/n) sum_k V_k l_k, times the sampling weight.

    With `reassign`, V_i (D_i - q_i) is D*_i - q_i instead, for groups D* drawn afresh from q.
    """

    assignment: Assignment
    weights: FloatArray | None
    multipliers: Multipliers
    reassign: bool = False

    def __call__(self, generator: np.random.Generator, size: int) -> list[FloatArray]:
        fit = self.assignment
        if self.reassign:
            redrawn = (generator.random((size, len(fit.chances))) < fit.chances) - fit.chances
            usable = np.abs(fit.residuals) > 1e-100
            draws = np.divide(redrawn, fit.residuals, out=np.zeros_like(redrawn), where=usable)
        else:
            draws = self.multipliers(generator, size)
        if fit.inflation is not None:
            draws *= fit.inflation
        effect = None if fit.effect is None else fit.effect(draws)
        draws *= fit.residuals
        if effect is not None:
            (np.subtract if fit.sign > 0 else np.add)(draws, effect, out=draws)
        if self.weights is not None:
            draws *= self.weights
        return [draws]


def skewness(assignment: Assignment, weights: FloatArray, moment: FloatArray) -> float:
    """The skewness of sum_i (D_i - q_i) moment_i when the groups are assigned by q."""
    q, terms = assignment.chances, weights * moment
    terms = terms / (np.abs(terms).max() or 1.0)
    variance = (q * (1 - q)) @ terms**2
    return float((q * (1 - q) * (1 - 2 * q)) @ terms**3 / variance**1.5) if variance else 0.0
