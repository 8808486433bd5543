"""The richer adjustment for two groups, and whether it moves an answer enough to be preferred."""

import contextlib
from dataclasses import dataclass, replace

import numpy as np
import scipy

from .._errors import DataError
from .._formula import Variable
from .._groups import Groups
from .._ranks import mid_ranks
from .._sampling import Design
from .._types import FloatArray
from .bases import Basis, Span, extended, rank_polynomials
from .blocks import several_amounts, with_logarithms
from .learners import Learner
from .overlap import explain_separation
from .propensity import Propensity, fit_propensity
from .selection import ROWS_PER_TERM, Series, location_score, select_series

#: With fewer rows than this for each parameter, draws are corrected for leverage.
ROWS_PER_PARAMETER = 15
#: A move is small up to this share of the answer's standard error, plus some of its own: few
#: where the added terms are certain, more where they may be noise, and many to rule out chance.
_OF_THE_ANSWER = 0.1
_IF_CERTAIN, _IF_DOUBTFUL, _BEYOND_CHANCE = 1.0, 2.5, 3.5


def richer_series(
    base: Basis,
    fit: Propensity | None,
    covariates: list[Variable],
    outcome: Variable,
    groups: Groups,
    design: Design,
    learner: Learner | None = None,
) -> Series:
    """The base, a learner's predictions and the selected terms. `fit` is the logit on the base."""
    given, logged = len(base.kept), base
    if amounts := several_amounts(covariates):
        scores = scipy.special.ndtri(mid_ranks(outcome.values, design.weights).clip(1e-7, 1 - 1e-7))
        logged = with_logarithms(base, amounts, np.array([scores, groups.treated]), design.weights)
    if logged is not base:
        with contextlib.suppress(DataError):  # they are no reason to give up on some rows
            trial = fit_propensity(groups.treated, logged, design.weights)
            if trial.separated.sum() <= (0 if fit is None else fit.separated.sum()):
                base, fit = logged, trial
    with explain_separation(covariates, groups):
        if learner is not None:
            terms = learner.terms(covariates, outcome, groups.treated, design)
            base, fit = extended(base, terms, design.weights), None
        if fit is None:
            fit = fit_propensity(groups.treated, base, design.weights)
        series = select_series(base, covariates, design, [outcome], groups.treated, fit)
    return replace(series, added=base.kept[given:] + series.added)


def distribution_basis(basis: Basis, outcome: Variable, design: Design, rows: int) -> Basis:
    """For F(y | x), which bends in the outcome's fit: add polynomials in that fit's rank.

    `rows` is the size of the smallest group that will be regressed on it.
    """
    span = Span.of(basis, design.weights, 0)
    score = location_score(outcome, span, {}).values
    fit = (score - span.residuals(score)).round(10)
    degree = min(round(rows**0.25), rows // (2 * ROWS_PER_TERM) - span.width, 6)
    ranks = mid_ranks(fit, design.weights)
    span = Span.of(basis, design.weights, max(degree, 0))
    span.extend(rank_polynomials(f"fit of {outcome.name}", ranks, degree))
    return span.basis()


@dataclass(frozen=True)
class Move:
    """How far the richer adjustment moves some estimates, with two standard errors for each."""

    changes: FloatArray
    of_changes: FloatArray
    of_estimates: FloatArray

    def matters(self, series: Series) -> bool:
        """Whether the plainer estimates may be biased enough to harm a test's level.

        Even where the plainer model is right, the two differ by chance. Allowing for that keeps
        the plainer answer there, and costs little level: chance moves are in its variance.
        """
        return self._beyond(_IF_CERTAIN if series.is_certain else _IF_DOUBTFUL)

    @property
    def is_clear(self) -> bool:
        return self._beyond(_BEYOND_CHANCE)

    def _beyond(self, errors: float) -> bool:
        allowed = _OF_THE_ANSWER * self.of_estimates + errors * self.of_changes
        return bool((np.abs(self.changes) > allowed + 1e-9 * self.of_estimates.max()).any())


def describe_added(series: Series) -> str:
    """The note of a result that uses the richer adjustment."""
    return f"The adjustment for covariates was extended by these terms: {', '.join(series.added)}."


def restoring_scales(leverage: FloatArray) -> FloatArray:
    """Factors for the rows' multipliers, which give back the variance that a fit took."""
    return 1 / np.sqrt(1 - np.clip(leverage, 0, 0.75))
