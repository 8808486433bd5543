"""Terms for a target that follows a curved function of one index of many regressors."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from .._formula import Variable
from .._types import FloatArray
from .bases import Basis, Span, extended, legendre

_DEGREE, _ROWS_PER_TERM = 5, 8


def with_curved_indexes(base: Basis, targets: Sequence[Variable], weights: FloatArray) -> Basis:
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


def _shapes(index: FloatArray) -> FloatArray:
    """The index, and polynomials in the rank that it would have if it were normal."""
    return np.array([index, *legendre(ndtr(index), _DEGREE)])
