"""The level and the power of a study, beside the simple tests that a user would otherwise run."""

from functools import partial

import numpy as np
from scipy import stats
from scipy.special import softmax

import sdformula as sd
from tools.tables import Table, percent, table

from . import scan, trust
from .adjustment import DECILES
from .studies import study

DRAWS = 199
#: Each finding that can be false, with the method of the trust table whose null makes it so.
FINDINGS = {
    "Mean": "Mean",
    "Worse, order 1": "Order 1",
    "Better, order 1": "Independent",
    "Worse, order 2": "Order 2",
    "Better, order 2": "Independent",
    "Band": "Band",
    "Subgroup": "Independent",
}
NULLS = {
    name: null
    for section in trust.SECTIONS.values()
    for name, null in section.items()
    if "|" in null.formulas.get("groups", "")
}


def shown(formula, data, **options):
    """Whether each of FINDINGS is made at 5% for any outcome or arm, and whether it warns."""
    try:
        found = sd.study(formula, data, n_resamples=DRAWS, **options)
    except sd.DataError:
        return [np.nan] * len(FINDINGS) + [1]
    orders = (found.dominance(order)[["pvalue_worse", "pvalue_better"]] for order in (1, 2))
    band = found.qte(DECILES)
    return [
        (found.effects()["adjusted_pvalue"] <= 0.05).any(),
        *(each for pvalues in orders for each in (pvalues <= 0.05).any()),
        len(band) and ((band["uniform_lower"] > 0) | (band["uniform_upper"] < 0)).any(),
        len(found.subgroups()) > 0,
        bool(found.warnings),
    ]


def false_findings(null):
    """Those of FINDINGS that are false in this design."""
    alike = "Lorenz" in null.only
    false = [name for name, method in FINDINGS.items() if alike or method in null.only]
    return [name for name in false if FINDINGS[name] not in null.without]


def once(null, generator):
    """The subgroups need covariates. The rest has them only where the design is confounded."""
    data, formulas = null.simulate(generator), null.formulas
    found = shown(formulas["groups"], data, **null.options)
    if formulas["given"] != formulas["groups"]:
        found[-2] = shown(formulas["given"], data, **null.options)[-2]
    return found
