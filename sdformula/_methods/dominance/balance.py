"""How alike the groups' covariates are, before and after weighting."""

import numpy as np
import pandas as pd

from ..._base.errors import FormulaError
from ..._base.types import FloatArray
from ..._data.formula import Variable
from .fit import Fit


def balance(fit: Fit) -> pd.DataFrame:
    """Differences in means, over the root of the groups' mean variance before weighting."""
    rows, fit = [], fit.assigned
    for term in described_terms(fit):
        before = [fit.design.weights * arm.member for arm in fit.arms]
        means = [np.average(term.values, weights=weights) for weights in before]
        variances = [
            np.average((term.values - m) ** 2, weights=w)
            for m, w in zip(means, before, strict=True)
        ]
        spread = np.sqrt(np.mean(variances)) if np.ptp(term.values) else np.inf
        after = (fit.arms[0].weight - fit.arms[1].weight) @ (term.values - means[0])
        with np.errstate(divide="ignore", invalid="ignore"):  # a term may give the group away
            rows.append((term.name, *means, (means[0] - means[1]) / spread, after / spread))
    if not rows:
        raise FormulaError("Balance is that of the covariates, and the formula has none.")
    return pd.DataFrame(rows, columns=["term", "treated", "control", "before", "after"])


def described_terms(fit: Fit) -> list[Variable]:
    """Each covariate, each level of a category, and any products that the formulas name."""
    parts = fit.sample.covariates, *filter(None, [fit.sample.arguments.get("propensity_terms")])
    terms: dict[str, Variable] = {}
    for part in parts:
        levels = [d for v in part.factors for d in v.in_days().dummies(len(v.levels) == 2)]
        terms |= {term.name: term for term in (*levels, *part.columns())}
    return list(terms.values())


def by_row(fit: Fit, values: FloatArray, name: str) -> pd.Series:
    """Values for the rows used, spread over all the rows of the user's data."""
    sample = fit.sample
    if sample.index is None:  # stored by 0.1.0, which kept positions alone
        return pd.Series(values, sample.rows, name=name, copy=True)
    spread = np.full(len(sample.index), np.nan)
    spread[sample.rows] = values
    return pd.Series(spread, sample.index, name=name)
