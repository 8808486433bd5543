"""The series test of independence, beside causal-learn's RCoT."""

import functools

import numpy as np

import sdformula as sd
from evidence.series import confounded
from tools.tables import Table, Unavailable, table

from .measure import COLUMNS, duration, in_turn, row


def columns(n):
    return np.column_stack(list(confounded(np.random.default_rng(0), n, 5).values()))


def prepare(n):
    data = columns(n)
    return functools.partial(sd.discovery.pvalue, data[:, 0], data[:, 1], data[:, 2:])


@table("benchmarks")
def against_rcot(options):
    try:
        from causallearn.utils.cit import CIT
    except ImportError:
        raise Unavailable("needs the causal-learn package") from None
    rows = []
    for n in (400, 10_000, 100_000)[: 1 if options.quick else None]:

        def rcot(data=columns(n)):  # noqa: B008 (the sample is made before the clock starts)
            CIT(data, "rcit", rcit=False)(0, 1, list(range(2, 7)))

        theirs, ours = in_turn(rcot, prepare(n), 1 if options.quick else 7)
        detail = f"{duration(ours)} against {duration(theirs)}"
        rows.append(row(f"Against RCoT, n = {n:,}", theirs / ours, "x", detail))
    note = "One call of `sd.discovery.pvalue` with five Z, and one of RCoT with its defaults."
    return Table(COLUMNS, rows, note)
