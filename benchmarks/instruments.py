"""The compliers' quantile effects beside DoubleML's, and the cost of testing an instrument."""

import functools
from unittest import mock

import sdformula as sd
from evidence.adjustment import DECILES
from evidence.instruments import PLANS, doubleml_lpq, households
from evidence.studies import unwarned
from sdformula._studies import study as front_door
from sdformula.datasets import _source
from tools.tables import Table, table

from .measure import COLUMNS, duration, in_turn, row, seconds

CARD = {
    "no covariates": "1",
    "6 covariates": "exper + black + smsa + smsa66 + south + south66",
}


def _validity(terms, repeats):
    """The test is run again on the arguments that the study gave it."""
    formula, test = f"lwage ~ {terms} | I(educ >= 16)", front_door.validity_test
    plain = functools.partial(sd.study, formula, _source("card"), rng=1)
    with unwarned(), mock.patch.object(front_door, "validity_test", wraps=test) as watched:
        plain(instrument="nearc4")
        again = functools.partial(front_door.public_call(test), *watched.call_args.args)
        return in_turn(again, plain, repeats)


@table("benchmarks")
def speed(options):
    data, probs = households(options), DECILES[4:5] if options.quick else DECILES
    theirs = seconds(lambda: doubleml_lpq(data, probs), 1)
    with unwarned():
        ours = seconds(lambda: sd.study(PLANS, data, instrument="eligible", rng=1).qte(probs))
    detail = f"{duration(theirs)} against {duration(ours)}"
    rows = [row("Speed against DoubleML's LPQ", theirs / ours, "x", detail)]
    for name, terms in CARD.items():
        test, plain = _validity(terms, 1 if options.quick else 5)
        detail = f"{duration(test)} against {duration(plain)}"
        rows.append(row(f"Validity's time over a plain study's, {name}", test / plain, "x", detail))
    note = (
        "Nine quantile effects on the compliers with a uniform band, on the 401(k) data; our time "
        "includes the whole study. DoubleML uses five folds and LightGBM with 300 trees of 10 "
        "leaves, on one thread. Validity takes 999 draws."
    )
    return Table(COLUMNS, rows, note)
