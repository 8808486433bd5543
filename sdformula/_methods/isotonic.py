"""Isotonic regression and the least concave majorant, for direct use."""

import contextlib
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._base.arguments import check_between, check_flag
from .._base.columns import library, plain_series
from .._base.errors import DataError
from .._base.ranks import stable_order
from .._base.types import FloatArray
from .._kernels.isotonic import increasing_fit, increasing_quantile, majorant_vertices

# Relative to the largest weight. A zero becomes too small to move any sum that holds a positive
# weight, which gives the limit of the fit as that weight goes to zero.
_ZERO_WEIGHT, _LEAST_WEIGHT = 1e-180, 1e-150


def pava(
    y: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    x: ArrayLike | None = None,
    increasing: bool = True,
    quantile: float | None = None,
) -> FloatArray:
    """The monotone least-squares fit, by pooling adjacent violators; or that of a quantile.

    Parameters
    ----------
    y : array_like
        Finite numbers.
    weights : array_like, optional
        Non-negative, and not all zero. A value of weight zero moves no other; its own fit is the
        limit as its weight goes to zero.
    x : array_like, optional
        The fit is monotone in `x`; by default, in the order of `y`. Values tied in `x` are pooled
        with their weights and share one fitted value.
    increasing : bool
        False fits a decreasing sequence.
    quantile : float, optional
        A probability between 0 and 1, such as 0.5 for the median. The fit then has the least check
        loss, and is the smallest such fit, so the fits of different quantiles never cross.

    Returns
    -------
    numpy.ndarray
        The fitted values, in the order of `y`.

    Examples
    --------
    >>> import sdformula as sd
    >>> sd.pava([1, 3, 2, 4])
    array([1. , 2.5, 2.5, 4. ])
    >>> sd.pava([0, 10, 1, 7], [9, 1, 1, 1], x=[1, 1, 2, 3])
    array([1., 1., 1., 7.])
    >>> sd.pava([1, 9, 2, 3, 8], quantile=0.5)
    array([1., 2., 2., 3., 8.])
    """
    prob = None if quantile is None else check_between("quantile", quantile, 0, 1)
    values, scale = _scaled("y", y) if prob is None else (_vector("y", y, None)[0], 1.0)
    mass = None if weights is None else _weights(weights, len(values))
    keys = None if x is None else _vector("x", _from_least(x), len(values))[0]
    increasing = check_flag("increasing", increasing)
    if not len(values):
        return np.empty(0)
    if prob is not None:
        keys = np.arange(len(values), dtype=float) if keys is None else keys
        return monotone_quantiles(values, mass, keys if increasing else -keys, [prob])[0]
    if not increasing:
        values, scale = -values, -scale
    if keys is None:
        fit = increasing_fit(values, mass)
    else:
        cell = np.unique(keys, return_inverse=True)[1]
        mass = np.ones(len(values)) if mass is None else mass
        pooled = np.bincount(cell, mass).astype(np.float64)
        means = np.bincount(cell, mass / pooled[cell] * values).astype(np.float64)
        fit = increasing_fit(means, pooled)[cell]
    return fit if scale == 1 else fit * scale


def monotone_quantiles(
    y: FloatArray, weights: FloatArray | None, x: FloatArray, probs: Sequence[float]
) -> FloatArray:
    """Probabilities by rows: the quantiles of isotonic distributional regression."""
    order, candidates, fits = stable_order(x), np.sort(y), np.empty((len(probs), len(y)))
    x, y, weights = x[order], y[order], None if weights is None else weights[order]
    first = np.append(True, x[1:] != x[:-1]).view(np.uint8)
    for fit, prob in zip(fits, probs, strict=True):
        fit[order] = increasing_quantile(y, weights, first, candidates, prob)
    return fits


def concave_majorant(x: ArrayLike, y: ArrayLike) -> FloatArray:
    """The least concave function that lies on or above the points (x, y), evaluated at x.

    Parameters
    ----------
    x : array_like
        Finite numbers in any order. Among ties, the highest point counts.
    y : array_like
        Finite numbers, one for each `x`.

    Returns
    -------
    numpy.ndarray
        The majorant's values, in the order of `x`.

    Examples
    --------
    >>> import sdformula as sd
    >>> sd.concave_majorant([0, 1, 2, 3], [0, 0, 2, 1])
    array([0., 1., 2., 1.])
    """
    values, scale = _scaled("y", y)
    knots, cell = np.unique(_scaled("x", _from_least(x), len(values))[0], return_inverse=True)
    heights = np.full(len(knots), -np.inf)
    np.maximum.at(heights, cell, values)
    if len(knots) > 1:
        heights = majorant(knots, heights)
    return heights[cell] * scale


def majorant(knots: FloatArray, heights: FloatArray) -> FloatArray:
    """The same for at least two checked points with strictly increasing knots."""
    vertices = majorant_vertices(knots, heights)
    return np.maximum(np.interp(knots, knots[vertices], heights[vertices]), heights)


def _as_array(name: str, given: Any) -> Any:
    # NumPy cannot take every type of polars.
    return np.asarray(plain_series(name, given) if library(given) == "polars" else given)


def _from_least(x: Any) -> ArrayLike:
    """Integers less their minimum: as floats, large ones such as timestamps would become ties."""
    with contextlib.suppress(ValueError):
        array = _as_array("x", x)
        if array.dtype.kind in "iu" and array.ndim == 1 and not np.ma.is_masked(x):
            return array.astype(np.uint64) - array.min(keepdims=True).astype(np.uint64)
    return x


def _vector(name: str, given: ArrayLike, length: int | None) -> tuple[FloatArray, float]:
    """A contiguous vector of finite floats, and the size of the largest."""
    if np.ma.is_masked(given):
        raise DataError(f"{name} has masked values; remove them first.")
    try:
        array = _as_array(name, given)
        text = array.dtype == object and any(isinstance(v, str | bytes) for v in array.ravel())
        if array.dtype.kind not in "biufO" or text:
            raise TypeError
        if array.dtype == object:
            array = np.where(pd.isna(array), np.nan, array)
        values = np.asarray(array, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise DataError(f"{name} must be a sequence of real numbers; got {given!r:.60}.") from None
    if values.ndim != 1:
        raise DataError(f"{name} must be one-dimensional; its shape is {values.shape}.")
    if length is not None and len(values) != length:
        raise DataError(f"{name} has {len(values):,} values, but y has {length:,}.")
    size = float(np.maximum(values.max(), -values.min())) if len(values) else 0.0
    if not math.isfinite(size):
        first = int(np.isfinite(values).argmin())
        raise DataError(
            f"{name} must be finite, with none missing; value {first + 1} (counting from 1) is "
            f"{values[first]}."
        )
    return np.require(values, requirements="A"), size


def _scaled(name: str, given: ArrayLike, length: int | None = None) -> tuple[FloatArray, float]:
    """A vector divided, without rounding, by a scale that keeps its products in range."""
    values, size = _vector(name, given, length)
    if size == 0 or 1e-50 < size < 1e50:
        return values, 1.0
    scale = 2.0 ** (math.frexp(size)[1] - 1)
    return values / scale, scale


def _weights(given: ArrayLike, length: int) -> FloatArray:
    weights, size = _vector("weights", given, length)
    least = weights.min() if length else 1.0
    if least < 0:
        raise DataError(f"weights must not be negative; the smallest is {least:g}.")
    if length and size == 0:
        raise DataError("weights are all zero, so there is nothing to fit.")
    if least > 1e-25 and size < 1e25:
        return weights
    return np.where(weights > 0, np.maximum(weights / size, _LEAST_WEIGHT), _ZERO_WEIGHT)
