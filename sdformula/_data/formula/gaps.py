"""Missing values: the rows that they cost, and covariates that are filled in and marked instead."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..._base.errors import DataError, DataWarning
from ..._base.record import decide, explain, note, warn
from ..._base.text import in_words
from ..._base.types import BoolArray, IntArray
from .evaluation import Evaluated
from .variables import Factor, Variable, as_variable

#: The share of the rows, or in tiny data their number, that may be dropped without a warning.
_QUIET_SHARE, _QUIET_ROWS = 0.1, 5
_MISSING_LEVEL = "(missing)"


def complete_rows(
    factors: Mapping[str, Evaluated], fillable: set[str], chosen: BoolArray, missing: str
) -> IntArray:
    """The chosen rows that can be used. `fillable` are the factors that "indicator" keeps."""
    if not len(chosen):
        raise DataError("The data have no rows.")
    essential = [factor for code, factor in factors.items() if code not in fillable]
    needed = essential if missing == "indicator" else list(factors.values())
    lost, beyond_help = (
        np.logical_or.reduce([factor.missing for factor in each]) & chosen
        for each in (needed, essential)
    )
    rows = np.flatnonzero(chosen & ~lost)
    if lost.any():
        each = [(factor.name, np.sum(factor.missing & chosen)) for factor in needed]
        counts = in_words((f"{name!r} in {count:,}" for name, count in each if count), 12)
        remedy = " missing='indicator' keeps those that lack only a covariate."
        remedy *= bool((lost & ~beyond_help).any())
        if not len(rows):
            raise DataError(f"No row is complete. Missing values: {counts} of the rows.{remedy}")
        if missing == "raise":
            raise DataError(
                f"Missing values: {counts} of the rows, first in row {lost.argmax() + 1} "
                "(counting from 1). Fill them in, or pass missing='drop'."
            )
        if lost.sum() > max(_QUIET_SHARE * chosen.sum(), _QUIET_ROWS):
            warn(
                DataWarning,
                f"{lost.sum():,} of {chosen.sum():,} rows are dropped for missing values "
                f"({counts}), and the rest may not be like them.{remedy}",
            )
    if mended := [
        f.name for f in factors.values() if f.mended is not None and f.mended[rows].any()
    ]:
        note(f"Rows with gaps are kept where these terms have a value: {in_words(mended)}.")
    return rows


def with_any_of(factors: Mapping[str, Evaluated], codes: set[str]) -> dict[str, Evaluated]:
    """The factors, of which these count as missing only in the rows that lack them all."""
    lacking = np.all([factors[code].missing for code in codes], axis=0)
    return {k: replace(v, missing=lacking) if k in codes else v for k, v in factors.items()}


def filled(factor: Evaluated, rows: IntArray) -> Factor:
    """In its gaps an unordered category has a level of its own, and anything else its median."""
    present = ~factor.missing[rows]
    if not present.any():
        raise DataError(f"{factor.name!r} is missing in every row, so it cannot be filled in.")
    found = [as_variable(name, series, rows[present]) for name, series in factor.columns.items()]
    return tuple(each if present.all() else _spread(each, present) for each in found)


def _spread(variable: Variable, present: BoolArray) -> Variable:
    levels, fill = variable.levels, np.quantile(variable.values, 0.5, method="lower")
    if variable.kind == "categorical":
        label = _MISSING_LEVEL
        while label in levels:
            label += "'"
        levels, fill = (*levels, label), np.float64(len(levels))
    values = np.full(len(present), fill)
    values[present] = variable.values
    return replace(variable, values=values, levels=levels)


def indicators(
    factors: Mapping[str, Evaluated], variables: Mapping[str, Factor], rows: IntArray
) -> dict[str, Variable]:
    """For each filled factor that needs one, the marker of its gaps. Equal gaps share a marker."""
    gaps = {code: mask for code, each in factors.items() if (mask := each.missing[rows]).any()}
    shared: dict[bytes, Variable] = {}
    found = {}
    for code, mask in gaps.items():
        if variables[code][0].kind != "categorical":
            marker = Variable(f"missing({factors[code].name})", mask.astype(float), "boolean")
            found[code] = shared.setdefault(mask.tobytes(), marker)
    if gaps:
        names, count = (
            in_words(factors[code].name for code in gaps),
            np.any([*gaps.values()], 0).sum(),
        )
        decide(
            "missing values", f"filled in and marked in {count:,} of the rows", f"gaps in {names}"
        )
        note(f"Gaps in {names} are filled in and marked, in {count:,} of the rows.")
        explain(
            "sample",
            f"Gaps in {names}, in {count:,} of the rows, were filled with the median and marked by "
            "an indicator, or for a category given a level of their own.",
        )
    return found
