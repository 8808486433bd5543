"""Two groups' arms, adjusted for covariates by weighting, by imputation or by both."""

import functools
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._adjustment.allocation import Allocation
from ..._adjustment.bases import Basis, extended, orthonormal_basis, power_series
from ..._adjustment.overlap import explain_separation
from ..._adjustment.propensity import Propensity, fit_propensity, known_propensity
from ..._adjustment.selection import Series, distribution_basis, richer_series
from ..._base.types import FloatArray
from ..._data.design import Design
from ..._data.formula import Sample
from ..._data.groups import Groups
from .arms import Arm, Weighting, imputed_arm, rearranged
from .options import Model
from .support import Support


@dataclass(frozen=True, eq=False)
class Estimate:
    """The treated's arm and the controls', with what a result should say about them."""

    arms: tuple[Arm, Arm]
    propensity: Propensity
    basis: Basis
    #: Where the regressions were extended: each row's leverage in them.
    leverage: FloatArray | None = None
    settings: dict[str, Any] = field(default_factory=dict)

    @property
    def adjusted(self) -> bool:
        return any(arm.adjustment is not None for arm in self.arms)


class Estimator:
    """The ways to estimate the arms in one sample. `fit` chooses among them."""

    def __init__(self, sample: Sample, groups: Groups, design: Design, model: Model) -> None:
        self.sample, self.groups, self.design, self.model = sample, groups, design, model
        self.outcome, self.weights = sample.outcomes[0], design.weights
        parts = sample.covariates, sample.arguments.get("propensity_terms", sample.covariates)
        self.covariates = list({v.name: v for part in parts for v in part.factors}.values())

    def allocation(self, propensity: Propensity) -> Allocation:
        return Allocation.of(self.groups, propensity, self.design)

    def target(self, propensity: Propensity) -> FloatArray:
        return self.allocation(propensity).target(self.model.population)

    def support(self, propensity: Propensity) -> Support:
        allocation = self.allocation(propensity)
        return Support(allocation, self.model, self.outcome.values, self.covariates)

    def _basis(self, terms: str | None) -> Basis:
        sample, degree = self.sample, self.model.degree
        part = sample.covariates if terms is None else sample.arguments["propensity_terms"]
        regressors = part.columns() if degree is None else power_series(part, degree)
        return orthonormal_basis(regressors, sample.nobs, self.weights)

    @functools.cached_property
    def given(self) -> tuple[Propensity, Basis]:
        """The propensity as the user specified it, and its terms."""
        choice, n, treated = self.model.propensity, self.sample.nobs, self.groups.treated
        basis = orthonormal_basis([], n)
        if choice.model == "known":
            return known_propensity(choice, self.sample.argument("propensity"), treated), basis
        if choice.model != "constant":
            basis = self._basis(choice.terms)
        if not basis.kept:
            shares = (np.full(n, self.weights @ member / n) for member in (treated, ~treated))
            return Propensity(next(shares), next(shares), np.zeros(n, bool)), basis
        link = "probit" if choice.model == "probit" else "logit"
        with explain_separation(self.covariates, self.groups):
            return fit_propensity(treated, basis, self.weights, link), basis

    def richer(self, wider: Basis | None = None) -> Series:
        """The selected series for all the outcomes, from the given terms or from `wider` ones."""
        propensity, basis = self.given
        fit = (
            propensity if basis.kept and self.model.propensity.model in ("auto", "logit") else None
        )
        if fit is None:
            basis = extended(basis, self.sample.covariates.columns(), self.weights)
        if wider is not None:
            basis, fit = wider, None
        sides = self.covariates, self.sample.outcomes, self.groups
        return richer_series(basis, fit, *sides, self.design, self.model.learner)

    def _ways(self, propensity: Propensity) -> list[Weighting]:
        groups = self.groups
        sides = (groups.treated_label, groups.treated), (groups.control_label, ~groups.treated)
        halves = np.full(len(self.weights), 0.5)  # a population stands for itself
        ways, even = [], Propensity(halves, halves, propensity.separated)
        for j, (label, member) in enumerate(sides):
            own = propensity if j in self.model.reweighted else even
            shared = own, self.weights, self.target(propensity), self.model.population
            ways.append(
                Weighting(groups.describe(label), self.outcome.values, member, j == 0, *shared)
            )
        return ways

    def plain(self, propensity: Propensity, basis: Basis) -> Estimate:
        """Donald and Hsu's estimators, on the terms as given."""
        imputing = self.model.estimator == "imputation"
        if imputing and self.model.propensity.model not in ("auto", "logit", "probit"):
            basis = self._basis(None)
        ways, strict = self._ways(propensity), not propensity.separated.any()
        arms = [way.arm() for way in ways]
        for j in self.model.reweighted if basis.kept else ():
            if imputing:
                source = self.weights * ways[j].member / len(self.weights)
                arms[j] = imputed_arm(arms[j], basis.columns, source, ways[j].target, strict)
            else:
                arms[j] = ways[j].with_sandwich_effect(arms[j])
        return Estimate((arms[0], arms[1]), propensity, basis)

    def extended(self, series: Series, given: Propensity | None = None) -> Estimate:
        """The estimate on the richer series."""
        propensity, estimator = given or series.propensity, self.model.estimator
        assert propensity is not None
        if estimator == "ipw":
            found = self.plain(propensity, series.basis)
            leverage = propensity.leverage(self.weights, self.groups.treated)
        else:
            arms, target = [way.arm() for way in self._ways(propensity)], self.target(propensity)
            strict = not propensity.separated.any()
            rows = min(int(arms[j].effective_rows) for j in self.model.reweighted)
            basis = distribution_basis(series.basis, self.outcome, self.design, rows).columns
            for j in self.model.reweighted:
                if estimator == "imputation":
                    source = self.weights * arms[j].member / len(self.weights)
                    arms[j] = imputed_arm(arms[j], basis, source, target, strict)
                else:
                    fitted = imputed_arm(arms[j], basis, arms[j].weight, target, strict=False)
                    arms[j] = rearranged(fitted)
            found = Estimate((arms[0], arms[1]), propensity, series.basis)
            leverage = np.sum([arms[j].leverage() for j in self.model.reweighted], axis=0)
        settings: dict[str, Any] = {"added_terms": series.added or None}
        if given is None:
            settings["propensity"] = "selected series" if series.added else "logit"
        return replace(found, leverage=leverage, settings=settings)

    def with_series_variance(self, found: Estimate) -> Estimate:
        """The same estimate, with the terms of Donald and Hsu's process for the sandwich's."""
        first, second = (
            way.with_series_effect(arm) if j in self.model.reweighted else arm
            for j, (way, arm) in enumerate(
                zip(self._ways(found.propensity), found.arms, strict=True)
            )
        )
        return replace(found, arms=(first, second))
