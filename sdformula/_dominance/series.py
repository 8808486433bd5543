"""The power series of section 2.3, split by the discrete covariates (remark 3 of section 3.1)."""

import itertools
import math

import numpy as np

from .._errors import DataError
from .._formula import MAX_COLUMNS, Part, Variable
from .._formula.variables import MAX_CELLS


def power_series(covariates: Part, degree: int) -> list[Variable]:
    """All products of the continuous covariates up to `degree`, in each cell of the discrete ones.

    Categories, and numbers with at most two values, are discrete.
    """
    variables = covariates.factors
    if not variables:
        return []
    discrete = [v for v in variables if not v.is_numeric or _is_binary(v)]
    continuous = [v for v in variables if v not in discrete]
    n = len(variables[0].values)
    cell = np.zeros(n, dtype=np.intp)
    for variable in discrete:
        codes, labels = variable.cells()
        cell = np.unique(cell * len(labels) + codes, return_inverse=True)[1]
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
