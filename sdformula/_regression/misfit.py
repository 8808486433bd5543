"""Whether a propensity model fits. A wrong one breaks a test's level."""

import numpy as np
import scipy

from .._formula import Variable
from .._kernels.bin_sums import places
from .._sampling import Design
from .._types import BoolArray
from .propensity import Propensity

_CELLS = 20


def misfit_along(
    covariates: list[Variable], fit: Propensity, treated: BoolArray, design: Design
) -> str | None:
    """A covariate in whose twentieths a chi-squared check of D - q plainly fails, if any."""
    weights = design.weights
    residuals, spreads = weights * fit.residuals(treated), weights**2 * fit.scores * fit.complements
    for covariate in covariates:
        ordered = np.sort(covariate.values)
        edges = ordered[np.append(True, ordered[1:] > ordered[:-1])]
        if len(edges) > _CELLS:
            edges = ordered[np.arange(1, _CELLS) * len(ordered) // _CELLS]
        cell = places(edges, covariate.values)
        variances = np.bincount(cell, spreads)
        sums = np.bincount(cell, residuals)
        # Adding one to each variance keeps sparse cells from raising a false alarm.
        if design.independent:
            chance = scipy.special.chdtrc(
                np.count_nonzero(variances), (sums**2 / (variances + 1)).sum()
            )
        else:  # the cells may be correlated, so each is judged alone
            robust = design.variances(residuals, cell, len(sums))
            chance = scipy.special.chdtrc(1, (sums**2 / (robust + 1)).max())
        if chance < 1e-5:
            return covariate.name
    return None


def describe_misfit(where: str, default: str | None) -> str:
    """`default` is the `propensity` that extends itself; None where that ran and failed."""
    advice = f"The default, propensity={default!r}, adds the terms that it needs."
    if default is None:
        advice = "Give a richer formula as propensity=, with C(...) around any label."
    return (
        f"The model of the covariates does not fit {where}, and a wrong one makes tests reject too "
        f"often and bands miss. {advice}"
    )
