"""Which rows of a large sample to keep for the variances and the draws of its arms."""

from collections.abc import Sequence

import numpy as np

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
        cell, squares = places(edges, arm.outcome), arm.weight**2
        masses = np.bincount(cell, np.abs(arm.weight))
        rarity = 1 / np.minimum(masses.cumsum(), masses[::-1].cumsum()[::-1]).clip(min=1e-12)
        totals = np.bincount(cell, squares)
        shares += squares * (1 / totals.sum() + rarity / (rarity @ totals))[cell]
        if amounts:
            scaled = (arm.outcome - arm.weight @ arm.outcome) / (np.ptp(arm.values) or 1.0)
            squares *= scaled**2
            shares += squares / (squares.sum() or 1.0)
    return shares / shares.sum()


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
