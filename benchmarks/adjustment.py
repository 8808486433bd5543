"""The doubly robust estimator beside DoubleML."""

import functools

import sdformula as sd
from evidence.adjustment import DECILES, SAVINGS, doubleml_qte, lightgbm_pair
from sdformula.datasets import savings
from tools.tables import Table, table

from .measure import COLUMNS, duration, row, seconds


@table("benchmarks")
def against_doubleml(options):
    data, probs = (savings()[::20], DECILES[4:5]) if options.quick else (savings(), DECILES)
    theirs, rows = seconds(lambda: doubleml_qte(data, probs), 1), []
    for name, learner in (("selected series", None), ("same learner", lightgbm_pair())):
        fit = functools.partial(
            sd.potential_outcomes, SAVINGS, data, estimator="doubly_robust", learner=learner
        )
        ours = seconds(lambda fit=fit: fit(rng=1).qte(probs))
        detail = f"{duration(theirs)} against {duration(ours)}"
        rows.append(row(f"Speed against DoubleML, {name}", theirs / ours, "x", detail))
    note = (
        "Nine doubly robust quantile effects with a uniform band, on the 401(k) data. DoubleML "
        "uses five folds and LightGBM with 300 trees of 10 leaves, on one thread."
    )
    return Table(COLUMNS, rows, note)
