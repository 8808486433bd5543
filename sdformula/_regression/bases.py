"""The columns on which to regress: polynomials in ranks, power series, and their span."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._errors import DataError
from .._formula import MAX_COLUMNS, Part, Variable
from .._formula.variables import MAX_CELLS, combinations
from .._types import FloatArray


@dataclass(frozen=True, eq=False)
class Basis:
    """An intercept and regressors, orthonormal in the weighted mean over rows."""

    #: Rows by columns, in Fortran order; the first column is all ones.
    columns: FloatArray
    kept: tuple[str, ...]
    #: Terms left out because the earlier ones span them.
    dropped: tuple[str, ...]


def orthonormal_basis(
    regressors: Sequence[Variable], n: int, weights: FloatArray | None = None
) -> Basis:
    """Gram-Schmidt in the order given, since raw powers of earnings wreck the conditioning."""
    share = np.full(n, 1 / n) if weights is None else weights / weights.sum()
    columns = np.empty((n, len(regressors) + 1), order="F")
    columns[:, 0] = 1.0
    kept: list[str] = []
    dropped: list[str] = []
    for regressor in regressors:
        earlier = columns[:, : len(kept) + 1]
        size = np.abs(regressor.values).max()
        column = regressor.values / (size or 1.0)
        column -= share @ column
        spread = np.sqrt(share @ column**2)
        for _ in range(2):  # the second pass removes the rounding of the first
            column -= earlier @ (earlier.T @ (share * column))
        left = np.sqrt(share @ column**2)
        if left > max(1e-7 * spread, 1e-13):
            kept.append(regressor.name)
            columns[:, len(kept)] = column / left
        else:
            dropped.append(regressor.name)
    return Basis(columns[:, : len(kept) + 1], tuple(kept), tuple(dropped))


def legendre(ranks: FloatArray, degree: int) -> Iterator[FloatArray]:
    """The polynomials of degree 1 to `degree` that are orthogonal for uniform ranks in [0, 1]."""
    u = 2 * ranks - 1
    before, current = np.ones(len(u)), u
    for power in range(1, degree + 1):
        yield current
        before, current = current, ((2 * power + 1) * u * current - power * before) / (power + 1)


def rank_polynomials(name: str, ranks: FloatArray, degree: int) -> list[Variable]:
    columns = enumerate(legendre(ranks, degree), start=1)
    return [Variable(f"rank({name})**{power}", column) for power, column in columns]


def power_series(covariates: Part, degree: int) -> list[Variable]:
    """All products of the continuous covariates up to `degree`, in each cell of the discrete ones.

    Categories, and numbers with at most two values, are discrete (Donald and Hsu 2014, sections
    2.3 and 3.1).
    """
    variables = covariates.factors
    if not variables:
        return []
    discrete = [v for v in variables if not v.is_numeric or _is_binary(v)]
    continuous = [v for v in variables if v not in discrete]
    n = len(variables[0].values)
    cell = combinations(discrete, n)
    first_rows = np.unique(cell, return_index=True)[1]

    width = len(first_rows) * math.comb(len(continuous) + degree, degree)
    if width > MAX_COLUMNS or width * n > MAX_CELLS:
        raise DataError(
            f"degree={degree} makes {width:,} terms of {n:,} rows, from {len(continuous)} "
            f"continuous covariates in {len(first_rows):,} cells of the discrete ones; the limits "
            f"are {MAX_COLUMNS:,} terms and {MAX_CELLS:,} cells. Lower the degree, or omit it and "
            "write the terms in the formula."
        )

    powers = _powers(continuous, degree)
    if len(first_rows) == 1:
        return powers
    terms = []
    for code, row in enumerate(first_rows):
        name = ":".join(f"{v.name}[{v.label(v.values[row])}]" for v in discrete)
        inside = (cell == code).astype(float)
        if code:  # the intercept stands for the first cell
            terms.append(Variable(name, inside))
        terms += [Variable(f"{name}:{power.name}", inside * power.values) for power in powers]
    return terms


def _is_binary(variable: Variable) -> bool:
    values = variable.values
    return bool(((values == values.min()) | (values == values.max())).all())


def _powers(variables: list[Variable], degree: int) -> list[Variable]:
    # Centring and scaling keep the span, and keep high powers from looking collinear.
    centered = [variable.values - variable.values.mean() for variable in variables]
    scaled = [values / np.abs(values).max() for values in centered]
    powers = []
    for total in range(1, degree + 1):
        for chosen in itertools.combinations_with_replacement(range(len(variables)), total):
            name = ":".join(
                variables[j].name + (f"**{chosen.count(j)}" if chosen.count(j) > 1 else "")
                for j in dict.fromkeys(chosen)
            )
            powers.append(Variable(name, np.prod([scaled[j] for j in chosen], axis=0)))
    return powers
