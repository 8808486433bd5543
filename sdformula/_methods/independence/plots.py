"""What the plot shows: how the two sides depend on each other, along Z."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._base.arguments import ALPHA
from ..._base.types import BoolArray, FloatArray, IntArray
from ..._data.design import Design
from ..._data.formula import Variable
from ..._results.plotting import BLUE, RED, Layer, Panel, labelled, layer, panel
from .conditioning import Residuals
from .rectangles import Coordinate
from .wording import Strongest

MOST_CELLS_SHOWN = 20


def panels(strongest: Strongest, residuals: Residuals, pvalue: float) -> tuple[Panel]:
    """The two events' covariance along Z; with no Z, the chance of Y's event along X."""
    triple, inside, words = strongest.rows.triple, strongest.inside, strongest.words
    values = residuals(inside(triple.y).astype(float))
    if len(strongest.rows.ties) > 2:
        values = values * residuals(inside(triple.x).astype(float))
        title = f"Dependence of {words(triple.y)} and {words(triple.x)}"
        side, along, y_label = (
            triple.z,
            triple.continuous[:1] or triple.z,
            "covariance of the two events",
        )
    else:
        title = f"Share of rows with {words(triple.y)}"
        side, y_label = triple.x, "share, less the overall share"
        along = (min(side, key=lambda variable: inside([variable]).mean()),)
    group, positions, examples = _groups(strongest, along)
    size, means, errors = group_means(group, values)
    share = np.bincount(group, inside([v for v in side if any(v is u for u in along)])) / size
    marked = (share >= min(0.5, share.max())) & (share > 0) & (pvalue <= ALPHA)
    marked &= means * np.sign(strongest.value) > 1e-12
    shown = np.sort(np.lexsort((-size, ~marked))[:MOST_CELLS_SHOWN])
    variables = [strongest.variables[each.name] for each in along]
    x_label = ", ".join(variable.title for variable in variables)
    if len(shown) < len(size):
        x_label += f" ({len(shown)} of {len(size):,} cells)"
    labels: list[str] | None = None
    if examples is None:
        positions = positions[shown]
    else:
        cells = [
            [own.label(v.values[row]) for v, own in zip(along, variables, strict=True)]
            for row in examples[shown]
        ]
        positions, labels = np.arange(float(len(shown))), [", ".join(map(str, c)) for c in cells]
    found = dependence_panel(
        positions, labels, means[shown], errors[shown], marked[shown], title, x_label, y_label
    )
    if labels and any(variable.words for variable in variables):
        named = [", ".join(map(Variable.word, variables, cell)) for cell in cells]
        found["words"] = {"x": dict(zip(labels, named, strict=True))}
    return (found,)


def dependence_panel(
    positions: FloatArray,
    labels: Sequence[str] | None,
    means: FloatArray,
    errors: FloatArray,
    strongest: BoolArray,
    title: str,
    x_label: str,
    y_label: str,
) -> Panel:
    """Means, with their standard errors, in groups of rows along one variable."""
    x, ticks = labelled(positions, labels or ())
    bounds = {"lower": means - 2 * errors, "upper": means + 2 * errors}
    table = {"x": x, "estimate": means, **bounds, "strongest": strongest}
    layers: list[Layer] = []
    for marked in np.unique(strongest).tolist():
        look: dict[str, Any] = {"where": ("strongest", marked), "color": RED if marked else BLUE}
        told = None if layers else "± 2 standard errors"
        layers.append(layer("intervals", "dependence", "x", *bounds, label=told, **look))
        look |= {"marker": "o", "label": "strongest evidence" if marked else None}
        layers.append(layer("line", "dependence", "x", "estimate", linestyle="", **look))
    axes, curves = (x_label, y_label), {"dependence": table}
    return panel(title, axes, curves, layers, ticks=(ticks, {}), zero_line=True)


def _groups(
    strongest: Strongest, along: Sequence[Coordinate]
) -> tuple[IntArray, FloatArray, IntArray | None]:
    """Each row's group, the groups' positions and, where they are cells, a row of each."""
    rows, values = strongest.rows, along[0].values
    if len(along) > 1:
        return rows.stratum, values[:0], rows.edges[:-1].astype(np.intp)
    if along[0].rectangle.atomic or not strongest.variables[along[0].name].is_numeric:
        _, first, group = np.unique(values, return_index=True, return_inverse=True)
        return group, values[:0], first
    return *quantile_groups(values), None


def quantile_groups(values: FloatArray) -> tuple[IntArray, FloatArray]:
    """Each row's group among up to twelve of equal size, and the groups' medians."""
    count = int(np.clip(len(values) // 25, 2, 12))
    cuts = np.quantile(values, np.arange(1, count) / count, method="lower")
    group = np.unique(np.searchsorted(cuts, values), return_inverse=True)[1]
    return group, np.array([np.median(values[group == j]) for j in range(group.max() + 1)])


def group_means(
    group: IntArray, values: FloatArray, design: Design | None = None
) -> tuple[IntArray, FloatArray, FloatArray]:
    """Each group's rows, its mean, and that mean's standard error under any design."""
    weights = np.ones(len(group)) if design is None else design.weights
    totals = np.bincount(group, weights)
    means = np.bincount(group, weights * values) / totals
    terms = weights * (values - means[group])
    variances = (
        np.bincount(group, terms**2)
        if design is None
        else design.variances(terms, group, len(totals))
    )
    return np.bincount(group), means, np.sqrt(variances) / totals
