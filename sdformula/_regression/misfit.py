"""Whether a propensity model fits. A wrong one breaks a test's level."""

import numpy as np
from scipy import special

from .._errors import ModelFitWarning, warn
from .._formula import Variable
from .._ranks import mid_ranks
from .._sampling import Design
from .._types import BoolArray
from .propensity import Propensity

_CELLS = 20


def check_fit(
    covariates: list[Variable], fit: Propensity, treated: BoolArray, design: Design
) -> list[str]:
    """A chi-squared check of D - q in twentieths of each covariate."""
    weights = design.weights
    residuals = weights * fit.residuals(treated)
    for covariate in covariates:
        ranks = mid_ranks(covariate.values, weights)
        distinct, cell = np.unique(ranks, return_inverse=True)
        if len(distinct) > _CELLS:
            cell = (ranks * _CELLS).astype(np.intp)
        variances = np.bincount(cell, weights**2 * fit.scores * fit.complements)
        sums = np.bincount(cell, residuals)
        # Adding one to each variance keeps sparse cells from raising a false alarm.
        if design.independent:
            chance = special.chdtrc(np.count_nonzero(variances), (sums**2 / (variances + 1)).sum())
        else:  # the cells may be correlated, so each is judged alone
            robust = design.variances(residuals, cell, len(sums))
            chance = special.chdtrc(1, (sums**2 / (robust + 1)).max())
        if chance < 1e-5:
            return [
                warn(
                    ModelFitWarning,
                    f"The propensity does not fit the groups' shares along {covariate.name!r}, "
                    "and a wrong one makes the test reject too often. Use propensity='series', "
                    f"or a richer formula such as '~ bs({covariate.name}, df=10)' or "
                    f"'~ C({covariate.name})'.",
                )
            ]
    return []
