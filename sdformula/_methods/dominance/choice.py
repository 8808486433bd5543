"""Which of the estimators' models, and which variance, the data call for."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._adjustment.counterparts import unseen_strength
from ..._adjustment.overlap import describe_misfit, misfit_along
from ..._adjustment.propensity import explain_propensity
from ..._adjustment.selection import Series, record_added
from ..._base.errors import DataError
from ..._base.record import decide, explain, keep, note, trial
from ..._base.text import in_words, listing
from ..._data.design import Design
from ..._data.thinning import can_thin, thin
from ..._inference.multipliers import Multipliers
from ..._inference.pretest import Shift, prefers_richer
from ..._inference.terms import (
    Difference,
    Stack,
    Terms,
    on_kept_rows,
    pooled_influence,
    standard_errors,
)
from .arms import Arm, choose_thresholds
from .estimators import Estimate, Estimator
from .terms import Distribution, importance

#: "auto" leaves the paper's process where the sandwich's standard errors are this much larger.
_SANDWICH_MARGIN = 1.05
_ESTIMATORS = {
    "ipw": "Rows were weighted by the inverse of their propensity score, with the weights "
    "normalised in each group (Donald and Hsu 2014).",
    "imputation": "The distribution functions were estimated by imputation: regressions within "
    "each group on {}, averaged over the population.",
    "doubly_robust": "The distribution functions were estimated doubly robustly (Bang and Robins "
    "2005), by regressions on {} with inverse-propensity weights, and rearranged to be monotone "
    "(Chernozhukov, Fernández-Val and Galichon 2010).",
}


def chosen_estimate(estimator: Estimator) -> tuple[Estimate, str | None]:
    """By the user's model or, where that was left to us, by the one that the data call for.

    The second value says why the model seems wrong, if it does.
    """
    model, (propensity, basis) = estimator.model, estimator.given
    explain_estimator(estimator)
    misfit, vetted = None, False
    robust = model.estimator == "doubly_robust" and estimator.covariates
    if robust or model.learner is not None:
        series = estimator.richer()
        found = estimator.extended(series, None if model.is_automatic else propensity)
        record_added(series.added)
    else:
        found = estimator.plain(propensity, basis)
        if model.is_automatic and basis.kept:
            found, vetted = _pretested(estimator, found)
        elif estimator.covariates:
            misfit = _lacking_terms(estimator, found)
        if model.estimator == "imputation" and found.leverage is None and found.basis.kept:
            found, misfit = _with_curves(estimator, found, misfit)
    if model.estimator == "ipw":
        fitted = estimator.covariates, found.propensity, estimator.groups.treated, estimator.design
        if not vetted and (name := misfit_along(*fitted)):
            misfit = describe_misfit(f"along {name!r}", None if model.is_automatic else "auto")
        found = _with_variance(estimator, found) if found.adjusted else found
    return found, misfit


def explain_estimator(estimator: Estimator) -> None:
    model, sample = estimator.model, estimator.sample
    terms, own = (
        in_words(term.name for term in part.columns())
        for part in (sample.covariates, sample.arguments.get("propensity_terms", sample.covariates))
    )
    if model.degree and own:
        terms, own = (f"a power series of degree {model.degree} in {each}" for each in (terms, own))
    if not (own or model.propensity.model == "known"):
        explain("adjustment", "There was no adjustment for covariates.")
        return
    if (model.estimator, model.population) != ("ipw", "overlap"):
        explain("adjustment", _ESTIMATORS[model.estimator].format(terms or own))
    if model.population == "overlap":
        explain(
            "adjustment",
            "Overlap weights were used, which give each row its chance of being in the other group "
            "(Li, Morgan and Zaslavsky 2018).",
        )
    if model.estimator != "imputation":
        explain_propensity(model.propensity, own if estimator.given[1].kept else "")


def _pretested(estimator: Estimator, plain: Estimate) -> tuple[Estimate, bool]:
    """The richer estimate where it moves the answer, or shows a lack of overlap.

    The second value says that terms which predict the group were found, and proved harmless.
    """
    series = estimator.richer()
    if not series.added:
        record_added(())
        return plain, False
    with trial() as record:
        richer = estimator.extended(series)
    name = "propensity model" if estimator.model.estimator == "ipw" else "regression"
    if series.selects and estimator.support(richer.propensity).gaps:
        decide(name, "extended", "the further terms show that the groups overlap poorly")
    elif not prefers_richer(name, _shift(plain, richer, estimator.design), series.is_certain):
        return plain, series.selects
    keep(record)
    record_added(series.added)
    return richer, False


def _with_curves(
    estimator: Estimator, plain: Estimate, misfit: str | None
) -> tuple[Estimate, str | None]:
    """Imputation that lets F(y | x) bend, as a share must, where that moves the answer."""
    model, series = estimator.model, Series(plain.basis, (), plain.propensity)
    try:
        with trial() as record:
            curved = estimator.extended(series, plain.propensity)
    except DataError:  # a group may be too small for more terms
        return plain, misfit
    shift, ours = _shift(plain, curved, estimator.design), model.propensity.model == "auto"
    if (ours or model.degree) and prefers_richer("regression's curves", shift, False):
        keep(record)
        note(f"The regressions were extended by curves in the fit of {estimator.outcome.name}.")
        return curved, misfit
    return plain, misfit or (describe_misfit("without curves", "auto") if shift.is_clear else None)


def _lacking_terms(estimator: Estimator, given: Estimate) -> str | None:
    if estimator.model.propensity.model == "known" and estimator.model.estimator == "ipw":
        return None
    # The comparison is ours, and must neither stop the run nor change it.
    with contextlib.suppress(DataError), trial():
        series = estimator.richer()
        lacking = series.basis.kept[len(given.basis.kept) :]
        if lacking and _shift(given, estimator.extended(series), estimator.design).is_clear:
            return describe_misfit(f"without {listing(lacking, 4)}", "auto")
    return None


def _shift(plain: Estimate, richer: Estimate, design: Design) -> Shift:
    """In both distribution functions and their difference, averaged over each third."""
    points = choose_thresholds(plain.arms, 16)[0]
    if len(points) > 12:
        points = np.quantile(points, np.arange(1, 13) / 13, method="lower")
    at = np.arange(len(points))
    thirds = np.array([np.isin(at, part) / max(len(part), 1) for part in np.array_split(at, 3)])
    contrasts = np.kron([[1, 0], [1, -1]], np.kron([[1, 0], [0, 1], [1, -1]], thirds))
    arms = [*plain.arms, *richer.arms]
    curves = [Distribution(arm, points, 1, points) for arm in arms]
    both = Stack(Stack(*curves[:2]), Stack(*curves[2:]))
    chunks = pooled_influence(*_on_enough_rows(both, arms, design, "the pretest"))
    errors = np.sqrt(sum(((contrasts @ chunk) ** 2).sum(axis=1) for chunk in chunks))
    of_estimates, of_changes = np.split(errors, 2)
    return Shift(np.split(contrasts @ both.estimate, 2)[1], of_changes, of_estimates)


def _with_variance(estimator: Estimator, found: Estimate) -> Estimate:
    """The paper's process if asked for, or unless it is narrower than the sandwich."""
    variance, order = estimator.model.variance, estimator.model.order or 1
    if variance == "auto" and found.leverage is not None:
        variance = "sandwich"
        decide("variance", variance, "the propensity model was extended")
    coverages = estimator.support(found.propensity).coverages if variance == "auto" else []
    if coverages and estimator.design.corrected and unseen_strength(coverages):
        variance = "sandwich"
        decide("variance", variance, "the series process cannot follow a thin overlap")
    series = found if variance == "sandwich" else estimator.with_series_variance(found)
    if variance == "auto":
        points = choose_thresholds(found.arms, 33)[0]
        gaps = (
            Difference(*(Distribution(arm, points, order, points) for arm in each.arms))
            for each in (series, found)
        )
        purpose = "the choice of variance"
        both = _on_enough_rows(Stack(*gaps), series.arms, estimator.design, purpose, order > 1)
        narrow, wide = map(np.linalg.norm, np.split(standard_errors(*both), 2))
        ratio = wide / narrow if narrow else 1.0
        variance = "series" if ratio <= _SANDWICH_MARGIN else "sandwich"
        reason = f"the sandwich's standard errors are {ratio:.2f} times those of the series"
        decide("variance", variance, f"{reason}, and it is taken past {_SANDWICH_MARGIN:g}")
        if variance == "sandwich":
            note(
                f"The sandwich variance is used: its standard errors are {ratio - 1:.0%} above "
                "those of Donald and Hsu's process, which variance='series' gives."
            )
    how = "the series process of Donald and Hsu (2014)" if variance == "series" else "a sandwich"
    explain("draws", f"The variance allowed for the estimated propensity score by {how}.")
    found = series if variance == "series" else found
    return replace(found, settings=found.settings | {"variance": variance})


def _on_enough_rows(
    terms: Terms, arms: Sequence[Arm], design: Design, purpose: str, amounts: bool = False
) -> tuple[Terms, Multipliers]:
    if not can_thin(design):
        return terms, Multipliers.of(design, "normal")
    return on_kept_rows(terms, thin(design, purpose, terms=np.sqrt(importance(arms, amounts))))
