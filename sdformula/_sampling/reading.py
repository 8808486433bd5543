"""Read `weights`, `cluster` and `block_length`, and check that they leave enough to go on."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._arguments import check_integer, is_number
from .._errors import ArgumentError, DataError, SamplingWarning, warn
from .._formula import Sample
from .._ranks import mid_ranks
from .._types import BoolArray, FloatArray, IntArray
from .design import Design

#: With fewer clusters than these, in all or in one group, the tests reject too often.
FEW_CLUSTERS = 30
FEW_CLUSTERS_IN_GROUP = 10


def refuse_design(function: str, **design: object) -> None:
    """Refuse `weights`, `cluster` or `block_length` where a method has no theory for them."""
    for name, value in design.items():
        if value is not None:
            raise ArgumentError(
                f"{function} does not support {name}=: its null distribution holds for "
                "independent, equally weighted rows only. The dominance tests, "
                "moment_inequality_test and potential_outcomes support it."
            )


def without_zero_weights(sample: Sample) -> tuple[Sample, list[str]]:
    """Leave out the rows of weight zero, before anything is fitted, with a note for the result."""
    variable = sample.argument("weights")
    if variable is None:
        return sample, []
    weights = variable.numbers("The weights")
    if (weights < 0).any():
        raise DataError(
            f"weights must not be negative; row {sample.rows[weights.argmin()] + 1} (counting from "
            f"1) has {weights.min():g}."
        )
    if not weights.any():
        raise DataError("weights are zero in every row.")
    if weights.all():
        return sample, []
    return sample.take(weights > 0), [f"Rows of weight zero left out: {(weights == 0).sum():,}."]


def read_design(sample: Sample, block_length: Any, treated: BoolArray | None = None) -> Design:
    """Read the per-row arguments "weights" and "cluster" of the final sample, and `block_length`.

    Call `without_zero_weights` first. `treated` marks one of two groups, where there are groups.
    """
    design, n = Design.of(sample), sample.nobs
    weight, cluster = sample.argument("weights"), sample.argument("cluster")
    settings: dict[str, Any] = {}
    doubts: list[str] = []
    length = 1
    if weight is not None:
        effective = n / float(np.mean(design.weights**2))
        settings |= {"weights": weight.name, "effective_rows": effective}
        if effective < min(20, n / 2):
            doubts.append(
                f"A few rows carry the weights: the sample is worth {effective:.1f} equally "
                "weighted rows, too few for the p-value to be trusted."
            )
    if cluster is not None and design.clusters is not None:
        if block_length is not None:
            raise ArgumentError(
                "Give cluster= or block_length=, not both. For a panel, cluster by unit."
            )
        settings |= {"cluster": cluster.name, "n_clusters": len(cluster.levels)}
        doubts += _check_clusters(cluster.name, design.clusters, treated)
    if block_length is not None:
        length = settings["block_length"] = _block_length(block_length, sample)
        if length > 1 and n < 15 * length:
            doubts.append(
                f"The {n:,} rows hold few blocks of length {length}, so the p-value may be too "
                "small. The series may be too short, or not stationary."
            )
    warnings = tuple(warn(SamplingWarning, doubt) for doubt in doubts)
    return replace(design, block_length=length, settings=settings, warnings=warnings)


def _check_clusters(name: str, clusters: IntArray, treated: BoolArray | None) -> list[str]:
    sizes = np.bincount(clusters)
    masks = [] if treated is None else [treated, ~treated]
    fewest = min((np.count_nonzero(np.bincount(clusters[m])) for m in masks), default=len(sizes))
    if fewest < 2:
        where = "one of the groups" if len(sizes) > 1 else "the data"
        raise DataError(
            f"{name!r} has a single cluster in {where}, so the variation between clusters "
            "cannot be estimated."
        )
    effective = sizes.sum() ** 2 / (sizes**2).sum()
    if len(sizes) < FEW_CLUSTERS:
        found = f"{len(sizes)}"
    elif fewest < FEW_CLUSTERS_IN_GROUP:
        found = f"{fewest} in one of the groups"
    elif effective < FEW_CLUSTERS / 2:
        found = f"{len(sizes)} so unequal in size that they count as {effective:.0f}"
    else:
        return []
    return [f"Few clusters: {name!r} has {found}, so p-values may be too small."]


def _block_length(block_length: Any, sample: Sample) -> int:
    longest = max(1, sample.nobs // 4)
    if is_number(block_length):
        return check_integer("block_length", block_length, 1, longest)
    if not (isinstance(block_length, str) and block_length == "auto"):
        raise ArgumentError(
            f"block_length must be a whole number of rows or 'auto'; got {block_length!r:.60}."
        )
    # Andrews's (1991) AR(1) rule for Parzen's kernel, whose span is twice the block length, on the
    # most persistent of the outcomes' ranks, their spreads and their differences.
    ranks = [mid_ranks(outcome.values) for outcome in sample.outcomes]
    series = ranks + [np.abs(rank - rank.mean()) for rank in ranks]
    series += [rank - ranks[0] for rank in ranks[1:]]
    rho = min(max(abs(_autocorrelation(values)) for values in series), 0.97)
    span = 2.6614 * (4 * rho**2 / (1 - rho) ** 4 * sample.nobs) ** 0.2
    return min(max(math.ceil(span / 2), math.ceil(sample.nobs**0.2)), longest)


def _autocorrelation(values: FloatArray) -> float:
    centred = values - values.mean()
    return float(centred[1:] @ centred[:-1] / (centred @ centred)) if centred.any() else 0.0
