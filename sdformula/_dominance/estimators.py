"""Two groups' arms, adjusted for covariates by weighting, by imputation or by both."""

import contextlib
import functools
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._arguments import listing
from .._errors import DataError
from .._formula import Sample
from .._groups import Groups
from .._regression.adjustment import (
    Move,
    describe_added,
    distribution_basis,
    restoring_scales,
    richer_series,
)
from .._regression.bases import Basis, extended, orthonormal_basis, power_series
from .._regression.misfit import describe_misfit, misfit_along
from .._regression.overlap import Gap, explain_separation, find_gaps
from .._regression.propensity import Propensity, fit_propensity, known_propensity
from .._regression.selection import Series
from .._sampling import Design
from .._types import FloatArray
from .arms import Arm, Weighting, imputed_arm, rearranged
from .draws import pooled_influence, standard_errors
from .importance import for_checks
from .influence import Difference, Distribution, Stack
from .options import Model
from .thresholds import choose_thresholds

#: "auto" leaves the paper's process where the sandwich's standard errors are this much larger.
_SANDWICH_MARGIN = 1.05


@dataclass(frozen=True, eq=False)
class Estimate:
    """The treated's arm and the controls', with what a result should say about them."""

    arms: tuple[Arm, Arm]
    propensity: Propensity
    basis: Basis
    #: Factors for the rows' multipliers, where the fit is corrected for leverage.
    scales: FloatArray | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    #: Why a model that the user chose seems wrong.
    misfit: str | None = None
    #: Whether terms that the model lacks were found, and shown to leave the answer as it is.
    vetted: bool = False

    @property
    def adjusted(self) -> bool:
        return any(arm.adjustment is not None for arm in self.arms)


class Estimator:
    """The ways to estimate the arms in one sample. None of them warns."""

    def __init__(self, sample: Sample, groups: Groups, design: Design, model: Model) -> None:
        self.sample, self.groups, self.design, self.model = sample, groups, design, model
        self.outcome, self.weights = sample.outcomes[0], design.weights
        own: dict[str, Any] = {"treated": groups.treated, "control": ~groups.treated}
        target = design.weights * own.get(model.population, 1.0)
        self.target, self.reweighted = target / target.sum(), model.reweighted
        parts = sample.covariates, sample.arguments.get("propensity_terms", sample.covariates)
        self.covariates = list({v.name: v for part in parts for v in part.factors}.values())

    def estimate(self) -> Estimate:
        """By the user's model or, where that was left to us, by the one that the data call for."""
        model = self.model
        propensity, basis = self._given
        if model.estimator == "doubly_robust" and self.covariates:
            series = self._richer(propensity, basis)
            found = self._extended(series, None if model.is_automatic else propensity)
        elif model.learner is not None:
            found = self._extended(self._richer(propensity, basis))
        else:
            found = self._plain(propensity, basis)
            if model.is_automatic and basis.kept:
                found = self._preferred(found, self._richer(propensity, basis))
            elif self.covariates:
                found = replace(found, misfit=self._lacking_terms(found))
            if model.estimator == "imputation":
                found = self._bent(found)
        if model.estimator == "ipw" and not found.vetted:
            treated = self.groups.treated
            if name := misfit_along(self.covariates, found.propensity, treated, self.design):
                default = None if model.is_automatic else "auto"
                found = replace(found, misfit=describe_misfit(f"along {name!r}", default))
        return self._described(self._with_variance(found))

    def scores(self) -> FloatArray:
        """The propensity scores that the weighting estimator would use."""
        if not self.model.is_automatic:
            return self._given[0].scores
        weighting = (
            self.model
            if self.model.estimator != "imputation"
            else replace(self.model, estimator="ipw")
        )
        return (
            Estimator(self.sample, self.groups, self.design, weighting).estimate().propensity.scores
        )

    def gaps(self, propensity: Propensity) -> list[Gap]:
        """The parts of the population that one group never represents."""
        strict = bool(self._given[0].separated.any())
        return find_gaps(
            propensity,
            self.groups,
            self.weights,
            self.target,
            self.reweighted,
            self.covariates,
            strict,
        )

    def _basis(self, terms: str | None) -> Basis:
        sample, degree = self.sample, self.model.degree
        part = sample.covariates if terms is None else sample.arguments["propensity_terms"]
        regressors = part.columns() if degree is None else power_series(part, degree)
        return orthonormal_basis(regressors, sample.nobs, self.weights)

    @functools.cached_property
    def _given(self) -> tuple[Propensity, Basis]:
        choice, n, treated = self.model.propensity, self.sample.nobs, self.groups.treated
        basis = orthonormal_basis([], n)
        if choice.model == "known":
            return known_propensity(choice, self.sample.argument("propensity"), n), basis
        if choice.model != "constant":
            basis = self._basis(choice.terms)
        if not basis.kept:
            shares = (np.full(n, self.weights @ member / n) for member in (treated, ~treated))
            return Propensity(next(shares), next(shares), np.zeros(n, bool)), basis
        link = "probit" if choice.model == "probit" else "logit"
        with explain_separation(self.covariates, self.groups):
            return fit_propensity(treated, basis, self.weights, link), basis

    def _richer(self, propensity: Propensity, basis: Basis) -> Series:
        fit = (
            propensity if basis.kept and self.model.propensity.model in ("auto", "logit") else None
        )
        if fit is None:
            basis = extended(basis, self.sample.covariates.columns(), self.weights)
        return richer_series(
            basis, fit, self.covariates, self.outcome, self.groups, self.design, self.model.learner
        )

    def _ways(self, propensity: Propensity) -> list[Weighting]:
        groups = self.groups
        sides = (groups.treated_label, groups.treated), (groups.control_label, ~groups.treated)
        halves = np.full(len(self.weights), 0.5)  # a population stands for itself
        ways, even = [], Propensity(halves, halves, propensity.separated)
        for j, (label, member) in enumerate(sides):
            own = propensity if j in self.reweighted else even
            shared = own, self.weights, self.target, len(self.reweighted) == 1
            ways.append(
                Weighting(groups.describe(label), self.outcome.values, member, j == 0, *shared)
            )
        return ways

    def _plain(self, propensity: Propensity, basis: Basis) -> Estimate:
        """Donald and Hsu's estimators, on the terms as given."""
        imputing = self.model.estimator == "imputation"
        if imputing and self.model.propensity.model not in ("auto", "logit", "probit"):
            basis = self._basis(None)
        ways = self._ways(propensity)
        arms = [way.arm() for way in ways]
        for j in self.reweighted if basis.kept else ():
            if imputing:
                source = self.weights * ways[j].member / len(self.weights)
                arms[j] = imputed_arm(arms[j], basis.columns, source, self.target)
            else:
                arms[j] = ways[j].with_sandwich_effect(arms[j])
        return Estimate((arms[0], arms[1]), propensity, basis)

    def _extended(self, series: Series, given: Propensity | None = None) -> Estimate:
        """The estimate on the richer series, corrected for its leverage."""
        propensity, estimator = given or series.propensity, self.model.estimator
        assert propensity is not None
        if estimator == "ipw":
            found = self._plain(propensity, series.basis)
            leverage = propensity.leverage(self.weights, self.groups.treated)
        else:
            arms = [way.arm() for way in self._ways(propensity)]
            rows = min(int(arms[j].effective_rows) for j in self.reweighted)
            basis = distribution_basis(series.basis, self.outcome, self.design, rows).columns
            for j in self.reweighted:
                if estimator == "imputation":
                    source = self.weights * arms[j].member / len(self.weights)
                    arms[j] = imputed_arm(arms[j], basis, source, self.target)
                else:
                    fitted = imputed_arm(arms[j], basis, arms[j].weight, self.target, strict=False)
                    arms[j] = rearranged(fitted)
            found = Estimate((arms[0], arms[1]), propensity, series.basis)
            leverage = np.sum([arms[j].leverage() for j in self.reweighted], axis=0)
        settings: dict[str, Any] = {"added_terms": series.added or None}
        if given is None:
            settings["propensity"] = "selected series" if series.added else "logit"
        notes = (describe_added(series),) if series.added else ()
        return replace(found, scales=restoring_scales(leverage), settings=settings, notes=notes)

    def _preferred(self, plain: Estimate, series: Series) -> Estimate:
        """The richer estimate where it moves the answer, or shows a lack of overlap."""
        if not series.added:
            return plain
        richer = self._extended(series)
        uncovered = series.selects and self.gaps(richer.propensity)
        return (
            richer
            if uncovered or self._move(plain, richer).matters(series)
            else replace(plain, vetted=series.selects)
        )

    def _bent(self, plain: Estimate) -> Estimate:
        """Imputation that lets F(y | x) bend, as a share must, where that moves the answer."""
        if plain.scales is not None or not plain.basis.kept:
            return plain
        with contextlib.suppress(DataError):  # a group may be too small for more terms
            series = Series(plain.basis, (), plain.propensity)
            bent = self._extended(series, plain.propensity)
            move, model = self._move(plain, bent), self.model
            if move.matters(series) and (model.propensity.model == "auto" or model.degree):
                note = f"The regressions were extended by curves in the fit of {self.outcome.name}."
                return replace(bent, notes=(note,), misfit=plain.misfit)
            if move.is_clear and not plain.misfit:
                return replace(plain, misfit=describe_misfit("without curves", "auto"))
        return plain

    def _lacking_terms(self, given: Estimate) -> str | None:
        if self.model.propensity.model == "known" and self.model.estimator == "ipw":
            return None
        with contextlib.suppress(DataError):  # the comparison is ours, and must not stop the run
            series = self._richer(given.propensity, given.basis)
            lacking = series.basis.kept[len(given.basis.kept) :]
            if lacking and self._move(given, self._extended(series)).is_clear:
                return describe_misfit(f"without {listing(lacking, 4)}", "auto")
        return None

    def _move(self, plain: Estimate, richer: Estimate) -> Move:
        """In both distribution functions and their difference, averaged over each third."""
        points = choose_thresholds(plain.arms, 16)[0]
        points = (
            np.quantile(points, np.arange(1, 13) / 13, method="lower")
            if len(points) > 12
            else points
        )
        thirds = np.array(
            [
                np.isin(np.arange(len(points)), part) / max(len(part), 1)
                for part in np.array_split(np.arange(len(points)), 3)
            ]
        )
        curves = np.kron([[1, 0], [0, 1], [1, -1]], thirds)
        contrasts = np.kron([[1, 0], [1, -1]], curves)
        both = Stack(
            *(
                Stack(*(Distribution(arm, points, 1, points) for arm in each.arms))
                for each in (plain, richer)
            )
        )
        chunks = pooled_influence(*for_checks(both, [*plain.arms, *richer.arms], self.design))
        errors = np.sqrt(sum(((contrasts @ chunk) ** 2).sum(axis=1) for chunk in chunks))
        of_estimates, of_changes = np.split(errors, 2)
        return Move(np.split(contrasts @ both.estimate, 2)[1], of_changes, of_estimates)

    def _with_variance(self, found: Estimate) -> Estimate:
        """The paper's process if asked for, or unless it is narrower than the sandwich."""
        model, notes = self.model, found.notes
        if model.estimator != "ipw" or not found.adjusted:
            return found
        variance = (
            "sandwich" if model.variance == "auto" and found.scales is not None else model.variance
        )
        if variance != "sandwich":
            ways = self._ways(found.propensity)
            first, second = (
                way.with_series_effect(found.arms[j]) if j in self.reweighted else found.arms[j]
                for j, way in enumerate(ways)
            )
            if variance == "auto":
                narrow, wide = self._sizes((first, second), found.arms)
                variance = (
                    "series" if wide <= _SANDWICH_MARGIN * narrow or narrow == 0 else "sandwich"
                )
                if variance == "sandwich":
                    notes += (
                        "The sandwich variance is used: its standard errors are "
                        f"{wide / narrow - 1:.0%} above those of Donald and Hsu's process, which "
                        "variance='series' gives.",
                    )
            if variance == "series":
                found = replace(found, arms=(first, second))
        return replace(found, settings=found.settings | {"variance": variance}, notes=notes)

    def _sizes(self, *ways: tuple[Arm, Arm]) -> list[float]:
        """Of the difference's standard errors, for two ways to find the same arms' variance."""
        points, order = choose_thresholds(ways[0], 33)[0], self.model.order or 1
        gaps = (
            Difference(*(Distribution(arm, points, order, points) for arm in arms)) for arms in ways
        )
        errors = standard_errors(*for_checks(Stack(*gaps), ways[0], self.design, order > 1))
        return [float(np.linalg.norm(part)) for part in np.split(errors, 2)]

    def _described(self, found: Estimate) -> Estimate:
        model, basis, notes = self.model, found.basis, list(found.notes)
        name = model.propensity.terms or model.propensity.model.replace("auto", "logit")
        settings = {
            "propensity": name,
            "degree": model.degree,
            "added_terms": None,
        } | found.settings
        settings["learner"] = model.learner and model.learner.name
        if basis.kept or basis.dropped:
            settings |= {"n_terms": len(basis.kept), "dropped_terms": basis.dropped or None}
        if basis.dropped:
            notes.append(f"Collinear terms left out: {listing(basis.dropped)}.")
        if any((arm.masses < 0).any() for arm in found.arms):
            notes.append(
                "Imputation gives some rows negative weight, so a curve may dip in places."
            )
        return replace(found, settings=settings, notes=tuple(notes))
