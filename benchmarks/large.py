"""A million rows and more, and the time that it takes to import the package."""

import compileall
import functools
import subprocess
import sys

import numpy as np
from scipy.special import expit

import sdformula as sd
from evidence.studies import unwarned
from tools.tables import Table, table

from .measure import COLUMNS, duration, in_turn, isolated, row, seconds

TEN = " + ".join(f"x{j}" for j in range(10))
CALLS = [
    ("dominance_test", "y ~ 1 | d", {}),
    ("dominance_test", "y ~ x0 | d", {}),
    ("conditional_dominance_test", "y ~ x0 | d", {}),
    ("conditional_dominance_test", "y ~ x0 | d", {"method": "scan"}),
    ("dominance_test", "y + y2 ~ 1", {}),
    ("dominance_test", f"y ~ {TEN} | d", {}),
    ("dominance_test", "bent ~ x0 + x1 | chosen", {}),
    ("compare", "y ~ 1 | five", {}),
    ("conditional_dominance_test", "y + y2 ~ x0", {}),
    ("conditional_dominance_test", "y ~ x0 + x1 | d", {}),
    ("conditional_dominance_test", "bent ~ x0 + x1 | chosen", {}),
    ("conditional_dominance_test", "bent ~ x0 + x1 | chosen", {"method": "scan"}),
    ("moment_inequality_test", "y ~ x1", {}),
    ("monotonicity_test", "y ~ x1", {}),
    ("monotonicity_test", "d ~ x1", {}),
    ("monotonicity_test", "y ~ x1 | x0", {}),
    ("conditional_independence_test", "y ~ x1", {}),
    ("conditional_independence_test", "y ~ y2 | x0", {}),
    ("conditional_independence_test", "y ~ y2 | x0 + x1", {}),
    ("conditional_independence_test", f"y ~ y2 | {TEN}", {}),
]


def name(function, formula, options):
    return f"`{function}`, `{formula.replace(TEN, 'ten covariates')}`" + ", the scan" * len(options)


def prepare(n, function, formula, options):
    """x0 moves y, y2 and d in a straight line. The adjustment must find the terms of `bent`."""

    def call(data):
        with unwarned():
            getattr(sd, function)(formula, data, rng=1, progress=False, **options)

    generator = np.random.default_rng(0)
    data = {f"x{j}": generator.normal(size=n) for j in range(10) if j == 0 or f"x{j}" in formula}
    data |= {each: data["x0"] / 2 + generator.normal(size=n) for each in ("y", "y2")}
    data["d"] = generator.random(n) < expit(data["x0"] / 2)
    if "five" in formula:
        data["five"] = generator.integers(5, size=n)
    if "bent" in formula:
        curve = np.sin(2 * data["x0"]) + data["x0"] * data["x1"] / 2 + (data["x1"] > 0.5)
        data |= {"bent": data["y"] + curve, "chosen": generator.random(n) < expit(curve / 2)}
    call({key: values[:500] for key, values in data.items()})  # imports are not timed
    return functools.partial(call, data)


def row_pass(n):
    """Scaled from 40 runs together, which meet the machine's load as a whole call does."""
    generator = np.random.default_rng(0)
    return (
        seconds(lambda: [generator.standard_normal(n).cumsum()[0] for _ in range(40)], 1) * 999 / 40
    )


@table("benchmarks")
def million(options):
    n, rows = 500 if options.quick else 1_000_000, []
    for call in CALLS[: 1 if options.quick else None]:
        turns = [(row_pass(n), *isolated(prepare, n, *call)) for _ in range(2)]
        baseline, time, memory = np.min(turns, axis=0)
        small = duration(seconds(prepare(min(n, 10_000), *call), 2))
        rows.append(
            (name(*call), small, duration(time), f"{time / baseline:.2f}", f"{memory:,.0f} MB")
        )
    note = (
        f"Whole default calls. The last two columns are for {n:,} rows. Each call is timed twice, "
        "in turn with a row pass scaled from 40 runs, and the better time of each counts. In the "
        "rows with `bent`, a wave, a step and a product move the outcome and the group."
    )
    return Table(("Call", "10,000 rows", f"{n:,} rows", "Row passes", "Memory"), rows, note)


@table("benchmarks")
def ten_million(options):
    n, rows = 500 if options.quick else 1_000_000, []
    for call in CALLS[: 1 if options.quick else 4]:
        before = seconds(prepare(n, *call), 2)
        time, memory = isolated(prepare, 10 * n, *call)
        rows.append((name(*call), f"{time / before:.1f}x", duration(time), f"{memory:,.0f} MB"))
    columns = "Call", f"Time over that for {n:,} rows", "Time", "Memory"
    return Table(columns, rows, f"Whole default calls on {10 * n:,} rows.")


@table("benchmarks")
def importing(options):
    def python(code):
        return functools.partial(subprocess.run, [sys.executable, "-c", code], check=True)

    rows = []
    if not options.quick:  # as installing does, and as it did for pandas
        compileall.compile_dir(sd.__path__[0], quiet=1)
    for names in ("dominance_test", "conditional_independence_test", "*")[: 3 - 2 * options.quick]:
        code = f"from sdformula import {names}"
        ours, theirs = in_turn(
            python(code), python("import pandas, formulaic"), 1 if options.quick else 9
        )
        rows.append(
            row(f"`{code}`", ours / theirs, "x", f"{duration(ours)} against {duration(theirs)}")
        )
    return Table(
        COLUMNS, rows, "A new interpreter's time, over that of `import pandas, formulaic`."
    )
