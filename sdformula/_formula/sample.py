"""Evaluate a formula and its per-row arguments under one positional mask of missing rows."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._arguments import check_choice
from .._columns import split_columns
from .._errors import DataError, FormulaError
from .._types import BoolArray, Data, IntArray
from .evaluation import Evaluated, evaluate
from .frames import Frame
from .parsing import Term, alias, parse_formula, parse_terms
from .variables import MAX_COLUMNS, Part, Variable, as_variable


@dataclass(frozen=True, eq=False)
class Sample:
    """The complete rows of ``outcomes ~ covariates | conditions``, in the data's order."""

    formula: str
    outcomes: list[Variable]
    covariates: Part
    conditions: Part
    #: The one-sided formulas and the per-row values given as arguments, by argument name.
    arguments: dict[str, Part]
    #: Where each row stands in the user's data.
    rows: IntArray
    #: Rows dropped for a missing value.
    n_dropped: int
    #: The labels of all the rows of the user's data.
    index: pd.Index | None = None

    @property
    def nobs(self) -> int:
        return len(self.rows)

    def take(self, rows: BoolArray | IntArray) -> "Sample":
        """These rows only; `n_dropped` still counts missing rows alone."""
        return replace(
            self,
            outcomes=[outcome.take(rows) for outcome in self.outcomes],
            covariates=self.covariates.take(rows),
            conditions=self.conditions.take(rows),
            arguments={name: part.take(rows) for name, part in self.arguments.items()},
            rows=self.rows[rows],
        )

    def argument(self, name: str) -> Variable | None:
        """The single column given for a per-row argument, or None where it was not given."""
        if name not in self.arguments:
            return None
        variables = self.arguments[name].variables()
        if len(variables) != 1:
            raise DataError(f"{name} must be one column; got {len(variables)}.")
        return variables[0]

    def require_rows(self, least: int, most: int) -> None:
        """Refuse a sample that is too small or too large for the method."""
        if self.nobs < least:
            dropped = f" after {self.n_dropped:,} with missing values" if self.n_dropped else ""
            raise DataError(
                f"Too few rows: the method needs at least {least}, and has {self.nobs}{dropped}."
            )
        if self.nobs > most:
            raise DataError(
                f"The data have {self.nobs:,} rows; this method's limit is {most:,}. "
                "Use a random subsample."
            )


def read_sample(
    formula: str,
    data: Data,
    *,
    missing: str = "drop",
    terms: Mapping[str, str | None] | None = None,
    per_row: Mapping[str, Any] | None = None,
) -> Sample:
    """Evaluate a formula on the data.

    `terms` maps an argument's name to a one-sided formula. `per_row` maps one to a column's name,
    a list of names, or values with a row for each row of the data. None means "not given". The
    values of "cluster" are read as labels.
    """
    check_choice("missing", missing, ("drop", "raise"))
    frame = Frame(data)
    design = [value for value in (per_row or {}).values() if isinstance(value, str)]
    parsed = parse_formula(formula, frame.names, frame.find, design)
    parts = {
        name: parse_terms(name, text) for name, text in (terms or {}).items() if text is not None
    }
    every_part = (parsed.outcomes, parsed.covariates, parsed.conditions, *parts.values())
    codes = dict.fromkeys(code for part in every_part for term in part for code in term)
    factors = {code: evaluate(code, frame) for code in codes}
    for name, values in (per_row or {}).items():
        if values is not None:
            factors[f"{name}="] = _per_row(name, values, frame)
            parts[name] = ((f"{name}=",),)

    outcomes = {code for term in parsed.outcomes for code in term}
    for name, part in parts.items():
        if outcomes & {code for term in part for code in term}:
            raise FormulaError(f"{name} must not use the outcome: that would invalidate the test.")

    rows = _complete_rows(list(factors.values()), missing)
    variables = {
        code: tuple(as_variable(name, series, rows) for name, series in factor.columns.items())
        for code, factor in factors.items()
    }

    def build(part: tuple[Term, ...]) -> Part:
        sources = frozenset().union(*(factors[code].sources for term in part for code in term))
        return Part(tuple(tuple(variables[code] for code in term) for term in part), sources)

    return Sample(
        formula=formula,
        outcomes=build(parsed.outcomes).variables(),
        covariates=build(parsed.covariates),
        conditions=build(parsed.conditions),
        arguments={name: build(part) for name, part in parts.items()},
        rows=rows,
        n_dropped=len(next(iter(factors.values())).missing) - len(rows),
        index=frame.index,
    )


def _per_row(name: str, values: Any, frame: Frame) -> Evaluated:
    if isinstance(values, str):
        values = [values]
    elif not _names_columns(values, frame):
        return _evaluated(name, _given_values(name, values, frame))
    try:
        # A column may be listed twice, as when two moments have the same derivative.
        columns = {
            f"{key}[{j + 1}]" if values.count(key) > 1 else key: evaluate(
                alias(key), frame
            ).columns[key]
            for j, key in enumerate(values)
        }
    except FormulaError as error:
        raise FormulaError(f"{name}: {error}") from None
    return _evaluated(name, columns)


def _names_columns(values: Any, frame: Frame) -> bool:
    return (
        isinstance(values, list | tuple)
        and 0 < len(values) <= MAX_COLUMNS
        and all(isinstance(value, str) and frame.find(value) for value in values)
    )


def _given_values(name: str, values: Any, frame: Frame) -> dict[str, pd.Series]:
    columns = split_columns(name, values)
    if columns is None:
        return {name: frame.series(name, values)}
    if not columns:
        raise DataError(f"{name} has no columns.")
    return {f"{name}[{j}]": frame.series(name, column) for j, column in enumerate(columns, 1)}


def _evaluated(name: str, columns: dict[str, pd.Series]) -> Evaluated:
    if name == "cluster":
        # Identifiers may be digits stored as text, or integers too long for a float.
        columns = {key: series.astype("category") for key, series in columns.items()}
    return Evaluated(columns, np.logical_or.reduce([s.isna().to_numpy() for s in columns.values()]))


def _complete_rows(factors: list[Evaluated], missing: str) -> IntArray:
    incomplete = np.logical_or.reduce([factor.missing for factor in factors])
    if not len(incomplete):
        raise DataError("The data have no rows.")
    if incomplete.any() and (missing == "raise" or incomplete.all()):
        counts = ", ".join(
            f"{next(iter(factor.columns))!r} in {factor.missing.sum():,}"
            for factor in factors
            if factor.missing.any()
        )
        if incomplete.all():
            raise DataError(f"No row is complete. Missing values: {counts} of the rows.")
        raise DataError(
            f"Missing values: {counts} of the rows, first in row {incomplete.argmax() + 1} "
            "(counting from 1). Fill them in, or pass missing='drop'."
        )
    return np.flatnonzero(~incomplete)
