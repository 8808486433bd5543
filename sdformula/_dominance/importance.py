"""Which rows of a large sample to keep for the variances and the draws of its arms."""

from collections.abc import Sequence

import numpy as np

from .._chunks import chunks
from .._kernels.bin_sums import places
from .._resampling import Resampler
from .._sampling import Design, Multipliers
from .._sampling.thinning import Thinning, can_thin, thin
from .._types import FloatArray
from .arms import Arm
from .influence import Curve, Taken


def importance(arms: Sequence[Arm], amounts: bool) -> FloatArray:
    """Each row's part in the variance: of shares, in the tails and, with `amounts`, of means."""
    shares = np.zeros(len(arms[0].outcome))
    tails = 0.5 ** np.arange(1, len(shares).bit_length() + 1)
    for arm in arms:
        edges = np.unique(arm.values[arm.quantile_positions(np.append(tails, 1 - tails))])
        cells = np.empty(len(shares), np.uint8)
        masses, totals = np.zeros((2, len(edges) + 1))
        centre, span, spread = arm.weight @ arm.outcome, np.ptp(arm.values) or 1.0, 0.0
        for rows in chunks(len(shares)):
            cells[rows] = cell = places(edges, arm.outcome[rows])
            masses += np.bincount(cell, np.abs(arm.weight[rows]), len(masses))
            totals += np.bincount(cell, arm.weight[rows] ** 2, len(masses))
            if amounts:
                spread += ((arm.weight[rows] * ((arm.outcome[rows] - centre) / span)) ** 2).sum()
        rarity = 1 / np.minimum(masses.cumsum(), masses[::-1].cumsum()[::-1]).clip(min=1e-12)
        by_cell = 1 / totals.sum() + rarity / (rarity @ totals)
        for rows in chunks(len(shares)):
            factors = by_cell.take(cells[rows])
            if spread:
                factors += ((arm.outcome[rows] - centre) / span) ** 2 / spread
            shares[rows] += arm.weight[rows] ** 2 * factors
    shares /= shares.sum()
    return shares


def over_rows(curve: Curve, kept: Thinning, scales: FloatArray | None) -> tuple[Curve, Multipliers]:
    """A curve and multipliers for the rows kept, with the covariance that all rows have."""
    factors = (1.0 if scales is None else scales[kept.rows]) / np.sqrt(kept.chances)
    return Taken(curve, kept.rows), kept.design.multipliers("normal", factors)


def for_checks(
    curve: Curve, arms: Sequence[Arm], design: Design, amounts: bool = False
) -> tuple[Curve, Multipliers]:
    """The same, or all rows, for a choice that must not vary with the user's seed."""
    if not can_thin(design):
        return curve, design.multipliers("normal")
    sizes = np.sqrt(importance(arms, amounts))
    return over_rows(curve, thin(design, sizes, Resampler(1, 0).generator("thinning")), None)
