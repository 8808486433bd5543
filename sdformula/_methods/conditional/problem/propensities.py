"""The models of the propensity: the one that the user chose, and a richer one."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ...._adjustment.bases import Basis, extended, orthonormal_basis, rank_polynomials
from ...._adjustment.overlap import explain_separation
from ...._adjustment.propensity import (
    Propensity,
    explain_propensity,
    fit_propensity,
    known_propensity,
)
from ...._adjustment.selection import Series, richer_series
from ...._base.errors import DataError
from ...._base.ranks import tally
from ...._base.record import decide
from ...._base.text import in_words
from ...._base.types import FloatArray
from ...._data.design import Design
from ...._data.formula import Part, Variable
from ...._data.groups import Groups
from .definition import Problem
from .indexes import outside_index
from .ranks import rank_index

#: The rows, or clusters, from which a value seen in one group alone is no accident.
_FEWEST_LONELY = 5


def given_fit(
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
        if degrees:
            choice_made = in_words(f"degree {degree} in {name}" for name, degree in degrees.items())
            decide("propensity series", choice_made, "n^(1/5) + 1, or fewer if the values are few")
        most = sum(degrees.get(each.name, len(each.levels)) for each in given)
        # Polynomials in ranks are far from collinear, unless many rows tie.
        compact = len(given) == 1 and not _repeats(given[0], max(sample.nobs // 1000, 2))
    elif choice.model == "formula":
        regressors = sample.arguments["propensity"].columns()
    elif choice.model not in ("constant", "known"):
        regressors = [*sample.covariates.columns(), *_columns(outside_index(sample))]
    basis = orthonormal_basis(regressors, sample.nobs, weights, most, compact)
    terms = in_words(basis.kept)
    if choice.model == "series" and ties:
        terms = f"polynomials in the ranks, or dummies, of {in_words(v.name for v in given)}"
    explain_propensity(choice, terms)
    if choice.model == "known":
        return known_propensity(choice, sample.argument("propensity"), groups.treated), basis
    link = "probit" if choice.model == "probit" else "logit"
    with explain_separation(covariates, groups):
        fit = fit_propensity(groups.treated, basis, weights, link)
        if lonely := _lonely_indicators(covariates, groups, fit, problem.design):
            reason = f"{_FEWEST_LONELY} or more units share a value that the other group lacks"
            decide("propensity model", "indicators for values seen in one group only", reason)
            basis = extended(basis, lonely, weights)
            fit = fit_propensity(groups.treated, basis, weights, link)
    return fit, basis


def richer_fit(problem: Problem, groups: Groups, fit: Propensity, basis: Basis) -> Series:
    sample, design = problem.sample, problem.design
    factors, outcomes = [*sample.covariates.factors, *outside_index(sample)], sample.outcomes
    if problem.choice.model == "series":
        return richer_series(basis, fit, factors, outcomes, groups, design, problem.learner)
    try:
        terms = [*sample.covariates.columns(), *_columns(outside_index(sample))]
        wider = extended(basis, terms, design.weights)
        return richer_series(wider, None, factors, outcomes, groups, design)
    except DataError:  # the user did not ask for this model, so it must not stop the run
        return Series(basis, (), None)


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
