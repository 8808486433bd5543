"""Which method runs, and the rows as that method needs them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..._base.errors import ArgumentError, DataError
from ..._base.record import Record, decide, keep, trial
from ..._base.text import listing
from ..._data.design import Design
from .checks import TOLERATED_BIAS, both_rare
from .conditioning import Sorted, Triple
from .options import Options
from .rectangles import Rectangle
from .series import DEGREE, MOST_PRODUCTS
from .smoothing import choose_neighbors, goes_in_waves, with_heaps

MAX_CONTINUOUS_Z = 10


@dataclass(frozen=True)
class Choice:
    """A method that compares rows with their neighbours in Z."""

    method: str
    rows: Sorted
    #: For the residual method: how many neighbours, and the bias that they leave.
    neighbors: int | None = None
    bias: float = 0.0


def choose(
    triple: Triple, given: Mapping[str, Rectangle], design: Design, options: Options
) -> Choice | None:
    """None stands for the series method, which "auto" takes where neighbours are too far apart."""
    continuous, free = triple.continuous, options.method == "auto" and options.suits_series
    if not (design.simple or free or options.method == "series"):
        raise ArgumentError(
            "Neighbours stand in for a row only where rows are independent and equally weighted. "
            "With weights, cluster, strata or block_length, use method='series' or the default, "
            "and leave out rectangles, points, neighbors, kernel and refit."
        )
    if options.method == "series" or options.learner is not None:
        return None
    if not design.simple:
        return _series("the rows are weighted or dependent")
    if free and len(continuous) > 1 and _has_room(triple, 2):
        return _series(f"{len(continuous)} of the conditioning variables are continuous")
    _check_dimension(triple, options)
    method, reason = options.method, ""
    if method == "auto":
        method, reason = (
            "rectangle",
            f"{len(continuous)} of the conditioning variables are continuous",
        )
        if options.rectangles or options.bootstrapped:
            reason = "its options were given"
        elif len(continuous) == 1 and both_rare(triple):
            reason = "both sides are too skewed for the residual method"
        elif len(continuous) == 1:
            method, reason = "residual", "one conditioning variable is continuous"
    rows = Sorted.of(triple.with_windows(given) if method == "rectangle" else triple, design)
    if free and _are_pairs(rows) and _has_room(triple, 2):
        return _series("most rows are in cells of two or three")
    choice, record = Choice(method, rows, options.neighbors), Record()
    if method == "residual" and continuous:
        with trial() as record:
            rows = rows if continuous[0].name in given else with_heaps(rows)
            choice = Choice(method, rows, *choose_neighbors(rows, options.neighbors))
    checked = _unless_too_sparse(choice) if free and _has_room(triple, 4) else choice
    if checked is not None:
        if reason:
            decide("method", method, reason)
        keep(record)
    return checked


def _series(reason: str) -> Choice | None:
    decide("method", "series", reason)
    return None


def _check_dimension(triple: Triple, options: Options) -> None:
    names = [variable.name for variable in triple.continuous]
    most = 1 if options.method == "residual" else MAX_CONTINUOUS_Z
    if len(names) > most:
        raise DataError(
            f"Z has {len(names)} continuous variables ({listing(names)}), and this method cannot "
            f"hold its level with more than {most}: use method='series'."
        )


def _has_room(triple: Triple, rows_per_term: int) -> bool:
    """Whether the series method can take this many of Z's dummies, and of the sides' features."""
    terms = (len(np.unique(v.values)) - 1 if v.dummies else 1 for v in triple.z)
    products = DEGREE**2 * len(triple.y) * len(triple.x)
    return rows_per_term * sum(terms) <= triple.n and products <= MOST_PRODUCTS


def _are_pairs(rows: Sorted) -> bool:
    """In a cell of two or three rows, a rectangle cannot tell a negative dependence from none."""
    sizes = np.diff(rows.edges)
    return len(sizes) >= 20 and 2 * sizes[(sizes == 2) | (sizes == 3)].sum() > rows.triple.n


def _unless_too_sparse(choice: Choice) -> Choice | None:
    rows = choice.rows
    n, continuous = rows.triple.n, rows.triple.continuous
    if 2 * np.count_nonzero(np.diff(rows.edges) == 1) > n:
        return _series("most rows are alone in their cell")
    if choice.method == "residual" and continuous and goes_in_waves(rows, choice.neighbors):
        return _series(f"both sides follow {continuous[0].name} in waves where its rows are sparse")
    biased = choice.bias > TOLERATED_BIAS["residual"]
    return _series("neighbours differ enough to bias the residual method") if biased else choice
