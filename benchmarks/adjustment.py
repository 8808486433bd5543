"""Speed and memory of the selected series and of the doubly robust estimator."""

import functools

import numpy as np
from scipy.special import expit

import sdformula as sd
from evidence.adjustment import DECILES, SAVINGS, doubleml_qte, lightgbm_pair
from sdformula.datasets import savings
from tools.tables import Table, table

from .measure import COLUMNS, duration, isolated, row, seconds

NAMES = [f"x{j}" for j in range(20)]


def curved_test(n):
    generator = np.random.default_rng(0)
    x = generator.normal(size=(len(NAMES), n))
    index = x.sum(axis=0) / np.sqrt(len(x)) + (x[0] * x[1] + (x[2] > 0.5) + x[3] ** 2 - 1) / 3
    data = dict(zip(NAMES, x, strict=True))
    data |= {"y": index + generator.normal(size=n), "d": generator.random(n) < expit(index / 2)}
    return functools.partial(sd.dominance_test, f"y ~ {' + '.join(NAMES)} | d", data, rng=1)


@table("benchmarks")
def against_doubleml(options):
    data, probs = (savings()[::20], DECILES[4:5]) if options.quick else (savings(), DECILES)
    theirs, rows = seconds(lambda: doubleml_qte(data, probs), 1), []
    for name, learner, target in (
        ("selected series", None, 100),
        ("same learner", lightgbm_pair(), 3),
    ):
        fit = functools.partial(
            sd.potential_outcomes, SAVINGS, data, estimator="doubly_robust", learner=learner
        )
        ours = seconds(lambda fit=fit: fit(rng=1).qte(probs))
        detail = f"{duration(theirs)} against {duration(ours)}"
        rows.append(
            row(
                f"Speed against DoubleML, {name}",
                theirs / ours,
                "x",
                at_least=target,
                detail=detail,
            )
        )
    note = (
        "Nine doubly robust quantile effects with a uniform band, on the 401(k) data. DoubleML "
        "uses five folds and LightGBM with 300 trees of 10 leaves, on one thread."
    )
    return Table(COLUMNS, rows, note)


@table("benchmarks")
def growth(options):
    sizes = (600, 1200) if options.quick else (100_000, 1_000_000)
    (small, _), (large, memory) = (isolated(curved_test, n) for n in sizes)
    times = f"{duration(large)} against {duration(small)}"
    rows = [
        row(
            f"Time at {sizes[1]:,} rows over {sizes[0]:,}",
            large / small,
            "x",
            at_most=13,
            detail=times,
        ),
        row(f"Peak memory beyond the data, {sizes[1]:,} rows", memory, " MB", at_most=1500),
    ]
    note = "The default `dominance_test` with 20 covariates, a product, a step and a square."
    return Table(COLUMNS, rows, note)
