"""A series that selects its own terms. This package's own method.

It follows double selection (Belloni, Chernozhukov and Hansen 2014): a term that predicts the
treatment or an outcome joins every regression, since the bias that a term leaves is the product of
the two.
"""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from .._errors import DataError
from .._formula import Variable
from .._sampling import Design
from .._types import BoolArray
from .bases import Basis, Span, extended
from .candidates import Memo, ranks_of
from .propensity import Propensity, fit_propensity
from .search import BEYOND_DOUBT, Question, Search, Targets
from .subsample import rule_of, searched_rows

MOST_ADDED = 60
#: Each term of the series needs this many rows, and each added one as many of the smaller group.
ROWS_PER_TERM = 5
#: The kurtosis of residuals from which an outcome is taken by its ranks.
_LONG_TAILS = 6


@dataclass(frozen=True, eq=False)
class Series:
    """The given terms and the added ones."""

    basis: Basis
    added: tuple[str, ...]
    #: The logit on that basis, where there are groups.
    propensity: Propensity | None
    #: Whether some term was needed beyond doubt, for any target and for the treatment.
    is_certain: bool = False
    selects: bool = False


def select_series(
    base: Basis,
    covariates: list[Variable],
    design: Design,
    outcomes: Sequence[Variable],
    treated: BoolArray | None = None,
    propensity: Propensity | None = None,
    *,
    then: Targets | None = None,
    memo: Memo | None = None,
) -> Series:
    """Extend a basis for the level and the spread of `outcomes`, and for the logit of `treated`.

    `propensity` is that logit on the base. With `then`, the outcomes are taken as they are, and it
    makes the second targets of their residuals.
    """
    n, width = base.columns.shape
    room = min(MOST_ADDED, n // ROWS_PER_TERM - width)
    if treated is not None:
        room = min(room, min(treated.sum(), (~treated).sum()) // ROWS_PER_TERM)
    saturated = len(covariates) == 1 and all(
        len(np.unique(covariates[0].values[rows])) <= width for rows in (slice(4096), slice(None))
    )
    if room <= 0 or not covariates or saturated:
        return Series(base, (), propensity)
    whole = Question(base, covariates, design, outcomes, treated, propensity, then)
    search = None
    if (rows := searched_rows([*outcomes, *covariates], treated)) is not None:
        with contextlib.suppress(DataError):  # fewer rows may separate where all of them do not
            search = _searched(whole.take(rows), room, {})
    search = search or _searched(whole, room, {} if memo is None else memo)
    if not search.added:
        return Series(base, (), propensity)
    kept, fit, basis = search.needed(), search.propensity, search.span.basis()
    certain = [excess > BEYOND_DOUBT for excess in search.excesses]
    sampled = search.n < n
    if sampled or len(kept) < len(search.added):
        del search, basis
        terms = (Variable(term.name, rule_of(term)()) for term in kept) if sampled else kept
        basis = extended(base, terms, design.weights, len(kept))
        if treated is not None:
            fit = fit_propensity(treated, basis, design.weights, start=propensity)
    return Series(basis, basis.kept[len(base.kept) :], fit, *certain)


def _searched(question: Question, room: int, memo: Memo) -> Search:
    span, then = Span.of(question.base, question.design.weights, room), question.then
    scores = [each if then else location_score(each, span, memo) for each in question.outcomes]
    search = Search(question, span, scores, memo)
    search.run(room)
    search.aim_at(then(search.residuals, question.rows) if then else np.abs(search.residuals))
    search.run(room)
    return search


def location_score(outcome: Variable, span: Span, memo: Memo) -> Variable:
    """The outcome's normal scores, or itself where that is more nearly linear in the basis."""
    scores = scipy.special.ndtri(
        ranks_of(outcome, memo, span.share).astype(float).clip(1e-7, 1 - 1e-7)
    )
    both = np.array([outcome.values / (np.abs(outcome.values).max() or 1.0), scores])
    both -= (both @ span.share)[:, None]
    squares = span.residuals(both) ** 2
    left, total = squares @ span.share, both**2 @ span.share
    short_tails = squares[0] ** 2 @ span.share < _LONG_TAILS * left[0] ** 2
    raw = short_tails and left[0] * total[1] < left[1] * total[0]
    return Variable(outcome.name, both[0 if raw else 1])
