"""Between the user's labels and the method's numbers: given points, and refitted samples."""

import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._arguments import listing
from .._errors import ArgumentError
from .._formula import Variable
from .._types import FloatArray
from .conditioning import Sorted
from .measure import Anchors, RectangleMeasure, functional
from .neighbors import LocalBootstrap

MAX_POINTS = 100_000


def named_columns(table: Any) -> dict[str, Any] | None:
    """The columns of a mapping or of a pandas or polars frame; None for anything else."""
    if isinstance(table, Mapping):
        return dict(table)
    return {name: table[name] for name in table.columns} if hasattr(table, "columns") else None


def as_values(variable: Variable, column: Any, source: str) -> FloatArray:
    """A column in the user's terms as the numbers that the variable holds."""
    if np.ndim(column) != 1:
        raise ArgumentError(f"{source} must have one column of values for {variable.name!r}.")
    if not variable.is_numeric:
        values = pd.Index(variable.levels, dtype=object).get_indexer(pd.Index(column, dtype=object))
        if (values < 0).any():
            raise ArgumentError(
                f"{source} has {listing([list(column)[values.argmin()]])} for {variable.name!r}, "
                f"whose categories are {listing(variable.levels)}."
            )
        return values.astype(float)
    try:
        numbers = np.array(column, dtype=float)
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    if not np.isfinite(numbers).all():
        raise ArgumentError(f"{source} must have finite numbers for {variable.name!r}.")
    return numbers


def given_points(points: Any, variables: Sequence[Variable]) -> list[FloatArray]:
    """Check a table of points: named columns, or an array with them in the formula's order."""
    names = [variable.name for variable in variables]
    columns = named_columns(points)
    if columns is None and isinstance(points, np.ndarray | list | tuple):
        array = np.array(points, dtype=object)
        if array.ndim == 2 and array.shape[1] == len(names):
            columns = dict(zip(names, array.T, strict=True))
    if columns is None or not set(names) <= set(columns):
        found = reprlib.repr(points) if columns is None else f"the columns {listing(columns)}"
        raise ArgumentError(
            f"points must be a number, or a table with a column for each of {listing(names)}; "
            f"got {found}."
        )
    values = [as_values(variable, columns[variable.name], "points") for variable in variables]
    lengths = sorted({len(column) for column in values})
    if len(lengths) > 1 or not 1 <= lengths[0] <= MAX_POINTS:
        raise ArgumentError(
            f"The columns of points must have one length, from 1 to {MAX_POINTS:,}; "
            f"got {listing(lengths)}."
        )
    return values


def as_column(variable: Variable, values: FloatArray) -> Any:
    """The inverse of `as_values`."""
    if variable.is_numeric:
        return values.astype(bool) if variable.kind == "boolean" else values
    return pd.Categorical.from_codes(
        values.astype(int), pd.Index(variable.levels), ordered=variable.kind == "ordered"
    )


@dataclass(frozen=True)
class RefitDraws:
    """The statistic in bootstrap samples whose parameters are estimated again (section 4)."""

    rows: Sorted
    variables: Sequence[Variable]
    bootstrap: LocalBootstrap
    #: The points, or how many of each sample's own to use.
    points: list[FloatArray] | int
    statistic: str
    refit: Any

    def __call__(self, generator: np.random.Generator, size: int) -> FloatArray:
        draws = np.empty(size)
        for draw in range(size):
            rows = self._refitted(generator)
            points = self.points
            at = Anchors.draw(rows, points, generator) if isinstance(points, int) else points
            draws[draw] = functional(RectangleMeasure(rows, at).observed()[0], self.statistic)
        return draws

    def _refitted(self, generator: np.random.Generator) -> Sorted:
        triple = self.rows.triple
        place = np.argsort(self.rows.order)  # the user's function sees the rows in the data's order
        y, x = self.bootstrap.donors(generator, 1)[0][:, place]
        drawn = [v.take(y) for v in triple.y] + [v.take(x) for v in triple.x]
        drawn += [v.take(place) for v in triple.z]
        pairs = list(zip(self.variables, drawn, strict=True))
        answer = self.refit(pd.DataFrame({v.name: as_column(v, d.values) for v, d in pairs}))
        columns = named_columns(answer)
        if not columns or not any(v.name in columns for v in self.variables):
            raise ArgumentError(
                "refit must return a data frame or a dict with new values for at least one of "
                f"{listing(v.name for v in self.variables)}; got {reprlib.repr(answer)}."
            )
        for j, (variable, coordinate) in enumerate(pairs):
            if variable.name in columns:
                values = as_values(variable, columns[variable.name], "The result of refit")
                if len(values) != triple.n:
                    raise ArgumentError(
                        f"refit returned {len(values):,} values of {variable.name!r} for "
                        f"{triple.n:,} rows. It must keep every row."
                    )
                drawn[j] = replace(coordinate, values=values)
        return Sorted.of(triple.with_variables(drawn))
