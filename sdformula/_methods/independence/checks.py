"""Whether the sample lets the p-value mean something: near neighbours, and enough events."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from ..._adjustment.bases import legendre
from ..._base.errors import (
    BlindSpotWarning,
    DataError,
    FormulaError,
    ModelFitWarning,
    SmallSampleWarning,
)
from ..._base.ranks import lexical_order, mid_ranks
from ..._base.record import warn
from ..._base.text import listing
from ..._base.types import BoolArray, FloatArray, IntArray
from ..._data.formula import Variable
from ..._data.groups import check_constant
from .conditioning import Residuals, Sorted, Triple, run_edges
from .rectangles import Codes, Coordinate

MAX_VARIABLES = 50

#: The `smoothing_bias` up to which each method holds its level in simulations.
TOLERATED_BIAS = {"rectangle": 0.4, "residual": 1.25}
#: The typical number of rows that a window of Z needs.
FEWEST_IN_WINDOW = 6
#: The `likeness` that both sides must pass for Z to count as rough.
CLEARLY_ALIKE = 3.0
MOST_SCORES, MOST_FITTED_ROWS = 8, 5000


def check_cells(rows: Sorted) -> None:
    """Refuse or warn where rows are alone in their cells of Z."""
    n, alone = rows.triple.n, int(np.count_nonzero(np.diff(rows.edges) == 1))
    names = listing(v.name for v in rows.triple.z if v.rectangle.atomic or v.rectangle.masses)
    advice = "Merge categories, condition on fewer variables, or use method='series'."
    if alone == n:
        raise DataError(
            f"No two rows agree in {names}, so no row has a neighbour to be compared with. {advice}"
        )
    if 2 * alone <= n:
        return
    warn(
        BlindSpotWarning,
        f"{alone:,} of the {n:,} rows are alone in their cell of {names}, and carry no "
        f"information: the test speaks only of the other {n - alone:,}. {advice}",
    )


def check_windows(rows: Sorted, window: Codes) -> None:
    """Warn where the windows of a continuous Z are nearly empty."""
    typical = float(np.median(window))
    if typical >= FEWEST_IN_WINDOW or not rows.triple.continuous:
        return
    warn(
        SmallSampleWarning,
        f"The typical window of {listing(v.name for v in rows.triple.z)} holds only "
        f"{typical:g} of the {rows.triple.n:,} rows: too few near neighbours for the test to "
        "hold its level or to have much power. Use method='series'.",
    )


def both_rare(triple: Triple) -> bool:
    """Whether Y and X are both so lopsided that a sum of their products is far from normal.

    Two rare events may then never meet in the sample, and multipliers, which see only the products
    that occur, miss most of the variance. The bound is about 16 expected meetings.
    """

    def skewness(variable: Coordinate) -> float:
        score = next(scores([variable]), None)
        if score is None or not np.ptp(score):
            return math.inf
        centred = score - score.mean()
        square = centred * centred
        value = float(np.mean(square * centred) / np.mean(square) ** 1.5)
        # Among categories, only one that holds most of the rows makes the others rare.
        return abs(value) if variable.ordered else max(-value, 0)

    y, x = (min(map(skewness, side)) for side in (triple.y, triple.x))
    return y * x > 0.25 * math.sqrt(triple.n)


def check_rare(triple: Triple) -> None:
    """Warn where the residual method over-rejects for want of joint events."""
    if not both_rare(triple):
        return
    warn(
        SmallSampleWarning,
        "The test may not hold its level: both sides take one value in nearly all rows, so "
        "too few rows can have the rare values of both. Use method='rectangle'.",
    )


def check_bias(rows: Sorted, residuals: Residuals, bias: float, method: str) -> None:
    """Warn where Z itself, varying among neighbours, makes Y and X look dependent."""
    if bias <= TOLERATED_BIAS[method]:
        _check_roughness(rows, residuals)
        return
    one = method == "rectangle" and len(rows.triple.continuous) == 1
    advice = f"Use method={'residual' if one else 'series'!r}"
    warn(
        ModelFitWarning,
        "The test may not hold its level: rows that count as neighbours still differ in "
        f"{listing(v.name for v in rows.triple.continuous)}, enough to move both sides "
        f"together (by about {bias:.1f} standard errors), so a small p-value may be spurious. "
        f"{advice}.",
    )


def _check_roughness(rows: Sorted, residuals: Residuals) -> None:
    if (name := rough_variable(rows, residuals)) is None:
        return
    warn(
        ModelFitWarning,
        "The test may not hold its level: on both sides, rows with equal or adjacent "
        f"values of {name!r} are more alike than their other neighbours, so a small p-value "
        f"may be spurious. If it labels groups, write C({name}). If it is time, condition on "
        "the season too, as a category; serially dependent rows are not supported.",
    )


def rough_variable(rows: Sorted, residuals: Residuals) -> str | None:
    """A Z that both sides follow on a finer scale than the neighbours, as they do a label."""
    sides = [[residuals(score) for score in side] for side in leading_scores(rows.triple)]
    for variable in rows.triple.continuous:
        order = lexical_order([rows.stratum, variable.values])
        starts = run_edges([rows.stratum, variable.values[order]])[:-1]
        joined = np.diff(rows.stratum[starts]) == 0
        if all(
            any(likeness(column[order], starts, joined) > CLEARLY_ALIKE for column in side)
            for side in sides
        ):
            return variable.name
    return None


def likeness(residuals: FloatArray, starts: Codes, joined: BoolArray) -> float:
    """The larger z statistic of the residuals' products within runs of ties, and across them.

    `joined` says which runs share a stratum with the next. Sums over whole runs keep the order of
    tied rows, which Y and X set, from having any effect.
    """
    squared = residuals**2
    sums, squares, fourths = (np.add.reduceat(v, starts) for v in (residuals, squared, squared**2))
    within = np.sum(sums**2 - squares) / 2, np.sum(squares**2 - fourths) / 2
    across = (sums[1:] * sums[:-1]) @ joined, (squares[1:] * squares[:-1]) @ joined
    return max(
        float(total / math.sqrt(variance)) if variance > 1e-12 else 0.0
        for total, variance in (within, across)
    )


def smoothing_bias(rows: Sorted, residuals: Residuals, means: FloatArray | None = None) -> float:
    """The covariance of Y and X among neighbours that is due to Z, in standard errors.

    `means` stand in for the means of the `leading_scores` given Z; by default they are polynomials
    in the ranks of Z. Strata are pooled as the statistic pools them, by their squares.
    """

    def by_stratum(values: FloatArray) -> FloatArray:
        return np.add.reduceat(values, rows.edges[:-1])

    y, x = leading_scores(rows.triple)
    smooth = [residuals(mean) for mean in (fitted_means(rows, y + x) if means is None else means)]
    noise = [residuals(score) ** 2 for score in y + x]
    largest = 0.0
    for j, k in itertools.product(range(len(y)), range(len(y), len(noise))):
        variance = np.linalg.norm(by_stratum(noise[j] * noise[k]))
        if variance > 1e-12:
            bias = np.linalg.norm(by_stratum(smooth[j] * smooth[k]))
            largest = max(largest, float(bias / np.sqrt(variance)))
    return largest


def leading_scores(triple: Triple) -> list[list[FloatArray]]:
    sides = (sorted(side, key=lambda variable: variable.name) for side in (triple.y, triple.x))
    return [list(itertools.islice(scores(side), MOST_SCORES)) for side in sides]


def scores(side: Sequence[Coordinate]) -> Iterator[FloatArray]:
    """Mid-ranks in (-1, 1), or for categories with no order, indicators of the commonest."""
    for variable in side:
        if variable.ordered:
            yield 2 * mid_ranks(variable.values) - 1
        else:
            levels, codes, counts = np.unique(variable.values, False, True, True)
            for level in np.argsort(-counts, kind="stable")[: min(3, len(levels) - 1)]:
                yield (codes == level).astype(float)


def fitted_means(rows: Sorted, responses: list[FloatArray]) -> FloatArray:
    """Least-squares fits within strata, one line each, up to a constant in each stratum."""
    n, ranks = rows.triple.n, list(scores(rows.triple.continuous))
    degree = int(np.clip(n // (10 * len(ranks)), 1, 6))

    def basis(at: IntArray | slice) -> Iterator[FloatArray]:
        for rank in ranks:
            yield from legendre((rank[at] + 1) / 2, degree)
        if degree > 1:
            yield from (
                first[at] * second[at] for first, second in itertools.combinations(ranks, 2)
            )

    chosen = np.arange(0, n, -(-n // MOST_FITTED_ROWS))
    stratum = rows.stratum[chosen]

    def within(values: FloatArray) -> FloatArray:
        return values - np.bincount(stratum, values)[stratum] / np.bincount(stratum)[stratum]

    slopes = np.linalg.lstsq(
        np.column_stack([within(column) for column in basis(chosen)]),
        np.column_stack([within(response[chosen]) for response in responses]),
        rcond=1e-6,
    )[0]
    fitted = np.zeros((len(responses), n))
    for slope, column in zip(slopes, basis(slice(None)), strict=True):
        fitted += slope[:, None] * column
    return fitted


def check_sides(
    y: Sequence[Variable], x: Sequence[Variable], z: Sequence[Variable], formula: str
) -> None:
    if not x:
        raise FormulaError(
            f"The formula needs variables on both sides of '~', as in 'y ~ x | z'; got {formula!r}."
        )
    if max(map(len, (y, x, z))) > MAX_VARIABLES:
        raise DataError(
            f"A part of the formula has {max(map(len, (y, x, z))):,} variables; the limit is "
            f"{MAX_VARIABLES}. Categories need no dummies: give each as one column."
        )
    name, times = Counter(variable.name for variable in (*y, *x, *z)).most_common(1)[0]
    if times > 1:
        raise FormulaError(f"{name!r} is in two parts of {formula!r}. Keep it in one.")


def has_constant_side(y: Sequence[Variable], x: Sequence[Variable]) -> bool:
    """If so, warn."""
    return any(
        not any(np.ptp(v.values) for v in side) and all(check_constant([v], role) for v in side)
        for role, side in (("outcome", y), ("covariate", x))
    )


def check_draws(statistic: float, draws: FloatArray, y_name: str, x_name: str) -> None:
    if len(draws) < 19 or (draws != statistic).any():
        return
    warn(
        BlindSpotWarning,
        f"Every draw equals the statistic, so the data cannot show whether {y_name} "
        f"depends on {x_name}. One of them may never vary among neighbours, or never "
        "repeat a category, or the points may lie outside the data.",
    )
