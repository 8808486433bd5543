"""Make ties of values that are apart only by rounding, as 100.3 - 100.2 and 0.3 - 0.2 are.

No fixed tolerance serves: a difference carries the rounding of the levels that it came from. So the
gaps between neighbouring values decide. Rounding leaves some that are far smaller than all the
others, and that look like the last bits of a float.
"""

import numpy as np
import pandas as pd

from .._chunks import chunks
from .._types import BoolArray, FloatArray

#: The narrowest real gap must be this many times the widest set of tied values: where the small
#: gaps are a few last bits, and where they are merely below this share of the values' size.
_APART_FROM_BITS, _APART, _NEGLIGIBLE = 20.0, 1e4, 1e-11
#: No decimal fraction is rounded more coarsely than this and still worth telling from the next.
_COARSEST = 2.0**-8
#: Rounding leaves few gaps of one size in a set of ties. Data recorded in halves, quarters and so
#: on look the same, so gaps above this size count only where they split several sets.
_MOST_ALIKE, _COARSE = 8, 2.0**-12


def as_written(series: pd.Series) -> pd.Series:
    """Decimals that were stored in single precision, as Stata does, become those decimals again."""
    if series.dtype.kind != "f":
        return series
    first = series.to_numpy(float)[:: len(series) // 500 + 1]
    first = first[np.isfinite(first)]  # R's NA is a NaN that signals in arithmetic
    first = first[first != first.round()]
    # Seven digits fit many a float32 by chance, and six fit few.
    if not len(first) or (
        _decimals(first, 7)[1].mean() < 1 and _decimals(first, 6)[1].mean() < 0.25
    ):
        return series
    values = series.to_numpy(float, copy=True)
    for decimals, fits in [_decimals(values, digits) for digits in (7, 6)]:
        values[fits] = decimals[fits]
    return pd.Series(values, series.index)


def _decimals(values: FloatArray, digits: int) -> tuple[FloatArray, BoolArray]:
    """The values to so many digits, and whether each is a fraction stored as that one's float32."""
    with np.errstate(all="ignore"):
        scales = 10.0 ** (digits - 1 - np.floor(np.log10(np.abs(values)))).clip(0, 22)
        decimals = (values * scales).round() / scales
        return decimals, (decimals.astype(np.float32) == values) & (values != values.round())


def with_ties_restored(columns: list[FloatArray]) -> list[FloatArray]:
    """The columns, taken together; the same arrays where nothing is amiss."""
    distinct = np.concatenate(columns)
    distinct.sort()
    gaps = np.diff(distinct)
    if not (apart := gaps > 0).all():
        distinct, gaps = distinct[np.append(True, apart)], gaps[apart]
    if not len(gaps) or gaps.min() > _COARSEST or (small := _rounding_gaps(distinct, gaps)) is None:
        return columns
    starts = np.flatnonzero(np.append(True, ~small))
    low, high = distinct[starts], distinct[np.append(starts[1:], len(distinct)) - 1]
    values = low.copy()
    for j in np.flatnonzero(high > low):  # the shortest decimal that is near enough
        width = high[j] - low[j]
        short = round(float(low[j]), -int(np.ceil(np.log10(4 * width))))
        values[j] = short + 0.0 if abs(short - low[j]) <= 4 * width else low[j]
    return [values[np.searchsorted(low, column, "right") - 1] for column in columns]


def _rounding_gaps(distinct: FloatArray, gaps: FloatArray) -> BoolArray | None:
    """The gaps below the highest jump in their sizes under which all look like rounding."""
    exponents = np.concatenate([np.frexp(gaps[rows])[1].astype("i2") for rows in chunks(len(gaps))])
    least = exponents.min()
    counts = sum(np.bincount(exponents[rows] - least, None, 2100) for rows in chunks(len(gaps)))
    present = np.flatnonzero(counts) + least
    for top in present[np.diff(present, append=np.inf) >= 4][::-1]:
        small = exponents <= top
        if gaps[small].max() > _COARSEST:
            continue
        ends = np.flatnonzero(np.diff(small, prepend=False, append=False))
        width = (distinct[ends[1::2]] - distinct[ends[::2]]).max()
        below, above = distinct[:-1][small], distinct[1:][small]
        if small.all():  # one value, or a few that differ?
            if (
                len(gaps) < 16
                and width < min(abs(below[0]) / _APART, _COARSE)
                and _last_bits(below, above)
            ):
                return small
            continue
        room = float(gaps[~small].min()) / float(width)
        sizes = np.maximum(np.abs(below), abs(distinct[len(distinct) // 2]) + gaps[~small].min())
        if room >= _APART and (gaps[small] <= _NEGLIGIBLE * sizes).all():
            return small
        kinds = np.cumsum(~small)[small] * 4096 + exponents[small]
        few = np.unique(kinds, return_counts=True)[1].max() <= _MOST_ALIKE
        repeated = len(ends) > 2 or gaps[small].max() <= _COARSE
        if room >= _APART_FROM_BITS and few and repeated and _last_bits(below, above):
            return small
    return None


def _last_bits(below: FloatArray, above: FloatArray) -> bool:
    """Whether most gaps are a few times a power of two, or part a decimal from its float32."""
    pair = np.array([below[:1000], above[:1000]])
    with np.errstate(over="ignore"):
        single = pair.astype(np.float32)
    widened = ((single == pair) & (single.astype(str).astype(float) == pair[::-1])).any(axis=0)
    return bool(np.mean(widened | (np.frexp(pair[1] - pair[0])[0] * 16 % 1 == 0)) >= 0.5)
