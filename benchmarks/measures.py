"""All the measures of inequality and poverty, beside the quantile effects of the same fit."""

import functools

import numpy as np

import sdformula as sd
from evidence.measures import LINE, incomes
from evidence.studies import unwarned
from tools.tables import Table, table

from .measure import COLUMNS, duration, in_turn, row

FITS = {
    "no covariates": ("y ~ 1 | d", "ipw"),
    "weighting": ("y ~ x | d", "ipw"),
    "doubly robust": ("y ~ x | d", "doubly_robust"),
}


@table("benchmarks")
def speed(options):
    rows = []
    for n in (500,) if options.quick else (10_000, 1_000_000):
        data = incomes(np.random.default_rng(0), n, confounding=0.6)
        for name, (formula, estimator) in FITS.items():
            with unwarned():
                fit = sd.potential_outcomes(formula, data, estimator=estimator, rng=1)
                measures, qte = in_turn(functools.partial(fit.measures, LINE), fit.qte, 5)
            detail = f"{duration(measures)} against {duration(qte)}"
            rows.append(row(f"Time, {n:,} rows, {name}", measures / qte, "x", detail))
    return Table(COLUMNS, rows, "All fifteen measures, over `qte()` at its 19 probabilities.")
