"""A study with its summary: on hard data, on a million rows, and with many outcomes."""

import contextlib
import functools

import numpy as np
from scipy.special import expit

import sdformula as sd
from evidence import acic
from evidence.studies import unwarned
from tools.tables import Table, table

from .large import row_pass
from .measure import COLUMNS, duration, in_turn, row, seconds


def summary(formula, data, **options):
    with unwarned(), contextlib.suppress(sd.DataError):
        sd.study(formula, data, rng=1, progress=False, **options).summary()


def sample(n, outcomes=1):
    """Three normal covariates, of which the first moves the treatment and every outcome."""
    generator = np.random.default_rng(0)
    data = {f"x{j}": generator.normal(size=n) for j in range(3)}
    data["d"] = generator.random(n) < expit(data["x0"] / 2)
    level = data["x0"] / 2 + data["d"] / 10
    return data | {f"y{j}": level + generator.normal(size=n) for j in range(outcomes)}


def _on_acic(quick):
    times = []
    for data in map(acic.instance, acic.INSTANCES[: 1 if quick else None]):
        data = data[:: 8 if quick else 1]
        theirs = functools.partial(acic.boosted, data, "treated", 1 if quick else None)
        ours = functools.partial(summary, acic.FORMULA, data, population="treated")
        times.append(in_turn(ours, theirs, 1))
    ours, theirs = np.transpose(times)
    detail = f"{duration(ours.mean())} against {duration(theirs.mean())}"
    detail += f"; at worst {np.max(ours / theirs):.2f}x"
    return row("On ACIC, time over boosted AIPW's", ours.sum() / theirs.sum(), "x", detail)


@table("benchmarks")
def speed(options):
    rows, n = [_on_acic(options.quick)], 500 if options.quick else 1_000_000
    for terms in ("1", "x0", "x0 + x1 + x2"):
        call = functools.partial(summary, f"y0 ~ {terms} | d", sample(n))
        baseline, time = np.min([(row_pass(n), seconds(call, 1)) for _ in range(2)], axis=0)
        detail = f"{duration(time)} against {duration(baseline)}"
        rows.append(row(f"{n:,} rows, `y ~ {terms} | d`", time / baseline, " row passes", detail))
    for n in (500,) if options.quick else (1000, 10_000, 100_000):
        data, ten = sample(n, 10), " + ".join(f"y{j}" for j in range(10))
        calls = (functools.partial(summary, f"{y} ~ x0 + x1 + x2 | d", data) for y in (ten, "y0"))
        many, one = in_turn(*calls, 1 if options.quick else 3)
        detail = f"{duration(many)} against {duration(one)}"
        rows.append(row(f"Ten outcomes over one, {n:,} rows", many / one, "x", detail))
    note = (
        "Each is a default study with its summary. On ACIC it is for the treated, over ten "
        "instances, and the baseline gives the mean effect alone. The ten outcomes have three "
        "covariates."
    )
    return Table(COLUMNS, rows, note)
