"""Read `weights`, `cluster` and `block_length`, and check that they leave enough to go on."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._arguments import check_integer, is_number
from .._errors import ArgumentError, DataError, SamplingWarning, warn
from .._formula import Sample
from .._types import BoolArray, FloatArray, IntArray
from .design import Design
from .memory import automatic_length

#: Too few clusters: in all and in one group, by their count and as equally large ones.
FEW_CLUSTERS, FEW_CLUSTERS_IN_GROUP = (16, 8), (5, 3)
FEW_BLOCKS = 8


def without_zero_weights(sample: Sample) -> tuple[Sample, list[str]]:
    """Leave out the rows of weight zero, before anything is fitted; with notes on rows left out."""
    variable, notes = sample.argument("weights"), []
    if sample.subset:
        notes.append(f"Rows outside the subset left out: {sample.subset[1]:,}.")
    if variable is None:
        return sample, notes
    weights = variable.numbers("The weights")
    if (weights < 0).any():
        raise DataError(
            f"weights must not be negative; row {sample.rows[weights.argmin()] + 1} (counting from "
            f"1) has {weights.min():g}."
        )
    if not weights.any():
        raise DataError("weights are zero in every row.")
    if weights.all():
        return sample, notes
    notes.append(f"Rows of weight zero left out: {(weights == 0).sum():,}.")
    return sample.take(weights > 0), notes


def read_design(
    sample: Sample, block_length: Any, treated: BoolArray | None = None, *, products: bool = False
) -> Design:
    """Read the per-row arguments "weights" and "cluster" of the final sample, and `block_length`.

    Call `without_zero_weights` first. `treated` marks one of two groups, where there are groups.
    `products` says that the method sums products of the outcome and the covariates.
    """
    design, n = Design.of(sample), sample.nobs
    weight, cluster = sample.argument("weights"), sample.argument("cluster")
    settings: dict[str, Any] = dict(
        zip(("subset", "n_left_out"), sample.subset or (), strict=False)
    )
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
        doubts += _check_clusters(cluster.name, design.clusters, design.weights, treated)
    if block_length is not None:
        length = settings["block_length"] = _block_length(block_length, sample, products)
        if length > 1 and n < FEW_BLOCKS * length:
            doubts.append(
                f"The {n:,} rows hold few blocks of length {length}, so the p-value may be too "
                "small. The series may be too short, or not stationary."
            )
    warnings = tuple(warn(SamplingWarning, doubt) for doubt in doubts)
    return replace(design, block_length=length, settings=settings, warnings=warnings)


def _check_clusters(
    name: str, clusters: IntArray, weights: FloatArray, treated: BoolArray | None
) -> list[str]:
    parts = [("", weights, FEW_CLUSTERS)]
    if treated is not None:
        where = " in one of the groups"
        parts += [
            (where, weights * member, FEW_CLUSTERS_IN_GROUP) for member in (treated, ~treated)
        ]
    found = []
    for where, own, (fewest, fewest_effective) in parts:
        sizes = np.bincount(clusters, own)
        count, effective = np.count_nonzero(sizes), sizes.sum() ** 2 / (sizes @ sizes)
        if count < 2:
            raise DataError(
                f"{name!r} has a single cluster{where or ' in the data'}, so the variation between "
                "clusters cannot be estimated."
            )
        if count < fewest:
            found.append(f"{count}{where}")
        elif effective < fewest_effective:
            found.append(f"{count}{where}, so unequal in size that they count as {effective:.1f}")
    return [f"Few clusters: {name!r} has {each}, so p-values may mislead." for each in found[:1]]


def _block_length(block_length: Any, sample: Sample, products: bool) -> int:
    longest = max(1, sample.nobs // 4)
    if is_number(block_length):
        return check_integer("block_length", block_length, 1, longest)
    if not (isinstance(block_length, str) and block_length == "auto"):
        raise ArgumentError(
            f"block_length must be a whole number of rows or 'auto'; got {block_length!r:.60}."
        )
    # Under the null a product is no more persistent than the less persistent of its factors.
    sides = [sample.outcomes, *[sample.covariates.factors] * products]
    return min(longest, *(automatic_length([v.values for v in side]) for side in sides))
