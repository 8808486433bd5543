"""Two groups: the factor D - q in the moment."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arguments import listing
from .._errors import DataError, Doubt, ModelFitWarning
from .._formula import Part, Variable
from .._groups import Groups
from .._ranks import mid_ranks, tally
from .._regression.adjustment import (
    ROWS_PER_PARAMETER,
    Move,
    describe_added,
    restoring_scales,
    richer_series,
)
from .._regression.bases import Basis, extended, orthonormal_basis, rank_polynomials, weighted_gram
from .._regression.misfit import describe_misfit, misfit_along
from .._regression.overlap import (
    check_common_values,
    check_information,
    describe_rows,
    explain_separation,
)
from .._regression.propensity import (
    EstimationEffect,
    Propensity,
    fit_propensity,
    known_propensity,
)
from .._regression.selection import Series
from .._resampling import Resampler
from .._sampling import Design
from .._sampling.thinning import Thinning, can_thin
from .._types import BoolArray, FloatArray
from .indexes import distinct, outside_index
from .problem import Problem
from .process import rank_index

#: The mean leverage of clusters from which it is corrected, as in a trial of paired clusters.
_CROWDED_CLUSTERS = 0.2
#: How far heavy rows may raise the mean leverage, each row counted by its variance.
_HEAVY_ROWS = 0.02
#: The rows, or clusters, from which a value seen in one group alone is no accident.
_FEWEST_LONELY = 5
_ROWS_FOR_MOVE = 300_000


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
    #: The selected series, on which to regress the outcome.
    basis: Basis
    settings: dict[str, Any]
    notes: list[str]
    doubts: list[Doubt]

    def thinned(self, kept: Thinning, weights: FloatArray) -> "Assignment":
        """What draws from these rows need. `weights` are those of all the rows."""
        rows, effect = kept.rows, self.effect
        if effect is not None:
            own, slopes = kept.design.weights, effect.slopes[rows]
            basis = effect.basis[rows].astype(float)
            spreads = np.maximum(self.chances[rows] * (1 - self.chances[rows]), 1e-300)
            inverse = np.linalg.pinv(weighted_gram(basis, own * slopes**2 / spreads), 1e-12, True)
            gradients = effect.gradients[rows] * own / weights[rows]
            effect = EstimationEffect(basis, slopes, gradients, inverse.astype(float))
        return replace(
            self,
            chances=self.chances[rows],
            residuals=self.residuals[rows],
            effect=effect,
            inflation=kept.scales * (1 if self.inflation is None else self.inflation[rows]),
        )


def fit_assignment(problem: Problem, ties: str | None) -> Assignment | None:
    """Fit the propensity, and extend it or doubt it where it does not fit. None without groups.

    With `ties`, the default is the paper's series in those ranks, extended only where that moves
    the answer. Without, it is the selected series.
    """
    sample, groups, design, choice = problem.sample, problem.groups, problem.design, problem.choice
    if groups is None:
        return None
    covariates = [*sample.covariates.variables(), *outside_index(sample)]
    notes = [
        note
        for x in distinct(sample.covariates.variables())
        for note in check_common_values(x, groups, design)
    ]
    settings: dict[str, Any] = {"propensity": choice.terms or choice.model}
    fit, basis = _given_fit(problem, groups, ties, settings)
    automatic = choice.model == "series"
    if basis.dropped and not automatic:
        notes.append(f"Collinear terms left out of the propensity: {listing(basis.dropped)}.")

    series = _richer(problem, groups, fit, basis)
    lacking, misfit, extend = series.basis.kept[len(basis.kept) :], None, False
    if automatic and lacking and (ties is None or problem.learner is not None):
        extend = True
    elif lacking and choice.model != "known" and series.propensity is not None:
        move = _move(fit, series.propensity, covariates, sample.outcomes[0], groups.treated, design)
        extend = automatic and move.matters(series)
        misfit = f"without {listing(lacking, 4)}" if not automatic and move.is_clear else None
    if extend and series.propensity is not None:
        fit = series.propensity
        notes.append(describe_added(series))
    if fit.separated.any():
        where = describe_rows(fit.separated, covariates, np.ones(sample.nobs, bool))
        notes.append(
            f"The propensity model predicts the group of {fit.separated.sum():,} rows "
            f"perfectly{where}; they carry no information, and the null is not tested there."
        )
    if name := misfit_along(covariates, fit, groups.treated, design):
        misfit = f"along {name!r}"
    doubts = check_information(fit, groups, design)
    if misfit and not doubts:
        doubts = [(ModelFitWarning, describe_misfit(misfit, None if automatic else "series"))]

    inflation = _inflation(fit, groups, design, extend) if ties else None
    settings["added_terms"] = series.added if extend else None
    settings["leverage_correction"] = None if inflation is None else True
    settings["learner"] = problem.learner and problem.learner.name
    sign = 1.0 if groups.treated_dominates else -1.0
    chances = fit.scores if groups.treated_dominates else fit.complements
    residuals = fit.residuals(groups.treated) * sign
    return Assignment(
        fit.scores,
        chances,
        residuals,
        sign,
        fit.effect,
        inflation,
        series.basis,
        settings,
        notes,
        doubts,
    )


def cluster_leverage(
    design: Design, basis: FloatArray, exposure: FloatArray, direction: FloatArray
) -> FloatArray:
    """For each row, its cluster's leverage in a regression weighted by `exposure`."""
    return design.leverage(np.linalg.qr(basis * np.sqrt(exposure)[:, None])[0], direction)


def _inflation(fit: Propensity, groups: Groups, design: Design, extend: bool) -> FloatArray | None:
    """Factors that restore the variance which the fit takes, where its parameters are many."""
    if fit.effect is None:
        return None
    units = design.count(np.ones(len(fit.scores), bool))
    crowded = units < ROWS_PER_PARAMETER * fit.effect.basis.shape[1]
    if crowded and design.clusters is not None:
        exposure = design.weights * fit.scores * fit.complements
        direction = design.weights * fit.residuals(groups.treated)
        leverage = cluster_leverage(design, fit.effect.basis, exposure, direction)
        if leverage.mean() > _CROWDED_CLUSTERS:
            return restoring_scales(leverage)
    if not (extend or design.weighted or crowded):
        return None
    leverage = fit.leverage(design.weights)
    variances = (design.weights * fit.residuals(groups.treated)) ** 2
    excess = leverage @ variances / variances.sum() - leverage.mean()
    heavy = design.weighted and excess > _HEAVY_ROWS
    needed = extend or heavy or (crowded and design.clusters is None)
    return restoring_scales(leverage) if needed else None


def _given_fit(
    problem: Problem, groups: Groups, ties: str | None, settings: dict[str, Any]
) -> tuple[Propensity, Basis]:
    sample, choice, weights = problem.sample, problem.choice, problem.design.weights
    covariates = sample.covariates.variables()
    regressors: Iterable[Variable] = []
    most, compact = 0, False
    if choice.model == "series" and ties:
        given = [*covariates, *outside_index(sample)]
        regressors, degrees = _series(given, weights, ties)
        settings["series_degree"] = degrees
        most = sum(degrees.get(each.name, len(each.levels)) for each in given)
        # Polynomials in ranks are far from collinear, unless many rows tie.
        compact = len(given) == 1 and not _repeats(given[0], max(sample.nobs // 1000, 2))
    elif choice.model == "formula":
        regressors = sample.arguments["propensity"].columns()
    elif choice.model not in ("constant", "known"):
        regressors = [*sample.covariates.columns(), *_columns(outside_index(sample))]
    basis = orthonormal_basis(regressors, sample.nobs, weights, most, compact)
    if choice.model == "known":
        return known_propensity(choice, sample.argument("propensity"), sample.nobs), basis
    link = "probit" if choice.model == "probit" else "logit"
    with explain_separation(covariates, groups):
        fit = fit_propensity(groups.treated, basis, weights, link)
        if lonely := _lonely_indicators(covariates, groups, fit, problem.design):
            basis = extended(basis, lonely, weights)
            fit = fit_propensity(groups.treated, basis, weights, link)
    return fit, basis


def _richer(problem: Problem, groups: Groups, fit: Propensity, basis: Basis) -> Series:
    sample, design = problem.sample, problem.design
    factors, outcome = [*sample.covariates.factors, *outside_index(sample)], sample.outcomes[0]
    if problem.choice.model == "series":
        return richer_series(basis, fit, factors, outcome, groups, design, problem.learner)
    try:
        terms = [*sample.covariates.columns(), *_columns(outside_index(sample))]
        wider = extended(basis, terms, design.weights)
        return richer_series(wider, None, factors, outcome, groups, design)
    except DataError:  # the user did not ask for this model, so it must not stop the run
        return Series(basis, (), None)


def _move(
    plain: Propensity,
    richer: Propensity,
    covariates: list[Variable],
    outcome: Variable,
    treated: BoolArray,
    design: Design,
) -> Move:
    """In the moment's sums under three tents along each covariate, which is what a gap is."""
    if (n := len(treated)) > 2 * _ROWS_FOR_MOVE and can_thin(design) and not design.weighted:
        # Both fits are from all the rows, and their difference is smooth, so part of them shows it.
        rows = design.part(Resampler(1, 0).generator("move"), _ROWS_FOR_MOVE / n)
        if (
            len(rows) <= 2 * _ROWS_FOR_MOVE
            and min(treated[rows].sum(), (~treated[rows]).sum()) > 5000
        ):
            own = [each.take(rows) for each in covariates], outcome.take(rows), treated[rows]
            part = _move(plain.take(rows), richer.take(rows), *own, design.take(rows))
            return replace(part, changes=part.changes * math.sqrt(n / len(rows)))
    weights, ranks = design.weights, mid_ranks(outcome.values, design.weights)
    thirds = np.clip(3 * ranks - np.arange(3)[:, None], 0, 1)
    thirds -= (thirds @ weights / len(weights))[:, None]
    parts = []
    for covariate in covariates:
        u, peaks = mid_ranks(covariate.values, weights), np.array([[0.2], [0.5], [0.8]])
        for tent in np.minimum(u, peaks) * (1 - np.maximum(u, peaks)):
            terms = thirds * tent * weights
            first, second = (fit.influence(terms, treated) for fit in (plain, richer))
            changes = terms @ (richer.scores - plain.scores)
            parts.append(
                [changes, *np.sqrt([design.sum_variances(x) for x in (first - second, first)])]
            )
    return Move(*np.hstack(parts))


def _columns(variables: list[Variable]) -> list[Variable]:
    return Part(tuple(((variable,),) for variable in variables)).columns()


def _lonely_indicators(
    covariates: list[Variable], groups: Groups, fit: Propensity, design: Design
) -> list[Variable]:
    """Indicators for the values seen in one group only, where the fit makes that implausible.

    A smooth q would leave those rows a moment with no other group to cancel it. With the
    indicators their q goes to 0 or 1, and they drop out.
    """
    lonely = np.zeros(len(fit.scores), dtype=bool)
    for covariate in filter(_repeats, covariates):
        surprise = -np.log(np.where(groups.treated, fit.scores, fit.complements).clip(min=1e-300))
        cell = tally(covariate.values)[1]
        counts = np.bincount(cell)
        one_group = np.bincount(cell, groups.treated) % counts == 0
        units = counts
        if design.clusters is not None:
            units = np.bincount(np.unique(design.clusters * len(counts) + cell) % len(counts))
        unlikely = np.bincount(cell, surprise) * units / counts > -math.log(0.001)
        lonely |= (one_group & unlikely & (units >= _FEWEST_LONELY))[cell]
    masks = lonely & groups.treated, lonely & ~groups.treated
    return [Variable("one group only", mask.astype(float)) for mask in masks if mask.any()]


def _repeats(covariate: Variable, times: int = _FEWEST_LONELY) -> bool:
    ordered = np.sort(covariate.values)
    return bool((ordered[times - 1 :] == ordered[: 1 - times]).any())


def _series(
    covariates: list[Variable], weights: FloatArray, ties: str
) -> tuple[Iterator[Variable], dict[str, int]]:
    """An additive polynomial in each covariate's ranks; unordered categories get dummies."""
    n = len(weights)
    # Rounding first keeps 100,000 ** 0.2 at 10.
    most = math.ceil(round(n**0.2, 9)) + 1
    regressors, degrees = list[Iterable[Variable]](), {}
    for covariate in covariates:
        if covariate.kind == "categorical":
            regressors.append(_columns([covariate]))
            continue
        ranks = rank_index(covariate.values, weights, ties, None)
        degree = degrees[covariate.name] = min(most, int(np.ptp(ranks.knots)))
        regressors.append(rank_polynomials(covariate.name, ranks.of_rows, degree))
    return itertools.chain(*regressors), degrees
