"""Terms that matter together, and that a search for one term at a time would miss."""

import math
from collections.abc import Sequence

import numpy as np
import scipy

from .._formula import Variable
from .._types import FloatArray
from .bases import Basis, Span, extended, legendre

_DEGREE, _ROWS_PER_TERM = 5, 8
#: An index of which one covariate explains this much is better served by that one's own shapes.
_ONE_COVARIATE = 0.75
#: Slopes within groups are tried for categories with this many levels, and this many numbers.
_FEWEST_LEVELS, _MOST_LEVELS, _MOST_NUMBERS = 6, 100, 12


def with_logarithms(
    base: Basis, covariates: Sequence[Variable], targets: FloatArray, weights: FloatArray
) -> Basis:
    """Add the logarithms of all skewed amounts, if together they clearly predict a target.

    Growth is the difference of two logarithms, each of which may predict nothing alone.
    """
    if not (amounts := several_amounts(covariates)):
        return base
    terms = []
    for amount in amounts:
        zero = amount.values == 0
        terms.append(Variable(f"log({amount.name})", np.log(amount.values + zero)))
        terms += [Variable(f"({amount.name} == 0)", zero)] * bool(zero.any())
    return _if_needed(base, terms, targets, weights)


def with_group_slopes(
    base: Basis, covariates: Sequence[Variable], targets: FloatArray, weights: FloatArray
) -> Basis:
    """Add a number's slope in each level of a category, where those slopes clearly differ."""
    numbers = [v for v in covariates if v.kind == "numeric"][:_MOST_NUMBERS]
    for group in (v for v in covariates if v.kind == "categorical"):
        codes = group.values.astype(np.intp)
        levels = np.flatnonzero(np.bincount(codes))
        if not _FEWEST_LEVELS <= len(levels) <= _MOST_LEVELS:
            continue
        left, sizes = Span.of(base, weights, 0).residuals(targets), np.bincount(codes, weights)
        for number in numbers:
            scaled = number.values / (np.abs(number.values).max() or 1.0)
            within = scaled - np.bincount(codes, weights * scaled)[codes] / sizes[codes]
            # Sums within the levels say cheaply whether the columns are worth building.
            spreads = np.bincount(codes, weights * within**2) + 1e-18
            gains = [np.sum(np.bincount(codes, weights * within * e) ** 2 / spreads) for e in left]
            if _is_clear(np.array(gains), left**2 @ weights, len(levels) - 1, len(codes)):
                terms = [
                    Variable(
                        f"{number.name}:{group.name}[{group.levels[k]}]", within * (codes == k)
                    )
                    for k in levels
                ]
                base = _if_needed(base, terms, targets, weights)
    return base


def several_amounts(covariates: Sequence[Variable]) -> list[Variable]:
    """The skewed amounts, if they are two or more."""
    amounts = [v for v in covariates if v.kind == "numeric" and _is_amount(v.values)]
    return amounts if len(amounts) > 1 else []


def _is_amount(values: FloatArray) -> bool:
    if values.min() < 0 or not np.ptp(values):
        return False
    centred = values / values.max()
    centred -= centred.mean()
    squares = centred * centred
    return bool(np.mean(squares * centred) > squares.mean() ** 1.5) and len(np.unique(values)) > 10


def _if_needed(
    base: Basis, terms: list[Variable], targets: FloatArray, weights: FloatArray
) -> Basis:
    n, width = base.columns.shape
    if (width + len(terms)) * _ROWS_PER_TERM > n:
        return base
    wider = extended(base, terms, weights)
    new, left = wider.columns[:, width:], Span.of(base, weights, 0).residuals(targets)
    gains = (((left * weights) @ new) ** 2).sum(axis=1) / weights.sum()
    return wider if _is_clear(gains, left**2 @ weights, new.shape[1], n) else base


def _is_clear(gains: FloatArray, totals: FloatArray, count: int, n: int) -> bool:
    """Whether `count` terms take far more than chance from some target's sum of squares."""
    return bool(
        (n * gains > (count + 3 * math.sqrt(2 * count) + math.log(n)) * totals + 1e-9).any()
    )


def with_curved_indexes(
    base: Basis, covariates: Sequence[Variable], targets: Sequence[Variable], weights: FloatArray
) -> Basis:
    """Add the curve of each target that clearly bends along its linear fit, and the curve's turns.

    The fit's direction is estimated, and the curve magnifies that error where it is steep. The
    regressors times the curve's slope remove it, to first order. No one of them would be selected
    alone, since each explains little.
    """
    basis, (n, width) = base, base.columns.shape
    linear = span = Span.of(base, weights, 0)
    for target in targets:
        if width < 3 or (span.width + _DEGREE + width) * _ROWS_PER_TERM > n:
            break
        fit = target.values - linear.residuals(target.values) - linear.share @ target.values
        index = fit / max(math.sqrt(linear.share @ fit**2), 1e-12)
        if any(_explained(index, v.values) > _ONE_COVARIATE for v in covariates if v.is_numeric):
            continue
        shapes = _shapes(index)
        rest, left = span.residuals(shapes[1:]), span.residuals(target.values)
        sums = rest @ (span.share * left)
        gain = sums @ np.linalg.lstsq((rest * span.share) @ rest.T, sums, rcond=1e-10)[0]
        if n * gain <= 5 * math.log(n) * (span.share @ left**2 - gain) + 1e-12:
            continue
        curve = np.linalg.lstsq(
            shapes @ shapes.T, shapes @ (target.values - target.values.mean()), rcond=1e-10
        )[0]
        slope = curve @ (_shapes(index + 0.05) - _shapes(index - 0.05))
        name = f"fit of {target.name}"
        terms = [Variable(f"rank({name})**{k}", shapes[k]) for k in range(1, _DEGREE + 1)]
        terms += [
            Variable(f"slope({name}):{regressor}", slope * column)
            for regressor, column in zip(base.kept, base.columns.T[1:], strict=True)
        ]
        basis = extended(basis, terms, weights)
        span = Span.of(basis, weights, 0)
    return basis


def _explained(index: FloatArray, values: FloatArray) -> float:
    centred = values / (np.abs(values).max() or 1.0)
    centred -= centred.mean()
    return float((index @ centred) ** 2 / ((index @ index) * (centred @ centred) + 1e-300))


def _shapes(index: FloatArray) -> FloatArray:
    """The index, and polynomials in the rank that it would have if it were normal."""
    return np.array([index, *legendre(scipy.special.ndtr(index), _DEGREE)])
