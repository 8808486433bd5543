"""A relation on a million rows, and monotone quantile curves beside isodistrreg's."""

import functools
import os
import subprocess

import numpy as np

import sdformula as sd
from tools.tables import Table, Unavailable, table

from .large import row_pass
from .measure import COLUMNS, duration, in_turn, isolated, row, seconds

PROBS = (0.1, 0.25, 0.5, 0.75, 0.9)
FORMULA = "y ~ x | z0 + z1 + z2 + z3 + z4"
#: It prints its best time, and the sum of its curves.
PEER = f"""
import sys, timeit, isodistrreg, numpy as np
x, noise = np.random.default_rng(0).normal(size=(2, int(sys.argv[1])))
def curves():
    return isodistrreg.IDR(x + noise, x).quantile(x[:, None], np.array({PROBS}))
print(min(timeit.repeat(curves, number=1, repeat=3)), curves().sum(dtype=float))
"""


@table("benchmarks")
def speed(options):
    n = 500 if options.quick else 1_000_000
    e, f, *z = np.random.default_rng(0).normal(size=(7, n))
    data = {f"z{j}": each for j, each in enumerate(z)}
    data |= {"x": sum(z) / 3 + f, "y": sum(z) / 3 + f / 10 + e}

    def whole():
        return sd.relation(FORMULA, data, rng=1, progress=False).summary()

    baseline, time = np.min([(row_pass(n), seconds(whole, 1)) for _ in range(2)], axis=0)
    detail = f"{duration(time)} against {duration(baseline)}"
    rows = [row(f"{n:,} rows with five controls", time / baseline, " row passes", detail)]
    return Table(COLUMNS, rows, "A default relation with its summary.")


def one_curve(n):
    x, noise = np.random.default_rng(0).normal(size=(2, n))
    return functools.partial(sd.pava, x + noise, x=x, quantile=0.5)


@table("benchmarks")
def quantiles(options):
    if not (python := os.environ.get("ISODISTRREG_PYTHON")):
        raise Unavailable("needs ISODISTRREG_PYTHON")
    few, many = (300, 1000) if options.quick else (10_000, 1_000_000)
    printed = subprocess.run([python, "-c", PEER, str(few)], capture_output=True, check=True).stdout
    (theirs, total), curve = map(float, printed.split()), one_curve(few)

    def curves():
        return np.array([curve(quantile=prob) for prob in PROBS])

    assert abs(curves().sum() - total) < 1e-3 * few, "the two give different curves"
    ours = seconds(curves)
    detail = f"{duration(theirs)} against {duration(ours)}"
    rows = [
        row(f"Speed against isodistrreg: five curves, {few:,} rows", theirs / ours, "x", detail)
    ]
    curve = one_curve(many)
    ours, sorting = in_turn(curve, functools.partial(np.argsort, curve.keywords["x"]), 5)
    detail = f"{duration(ours)} against {duration(sorting)}"
    rows.append(row(f"Time over `argsort`: one curve, {many:,} rows", ours / sorting, "x", detail))
    for n in (many, 4 * many):
        rows.append(row(f"Memory, {n:,} rows", isolated(one_curve, n)[1], " MB"))
    return Table(COLUMNS, rows, "`pava(y, x=x, quantile=...)`, with x in no order.")
