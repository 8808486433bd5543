"""A relation's figure: quantile curves, their monotone fits, and where it rises or falls."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._base.ranks import stable_order
from ..._base.text import number
from ..._base.types import FloatArray
from ..._data.design import Design
from ..._data.formula import Variable
from ..._methods.calls import Finding
from ..._methods.isotonic import monotone_quantiles, pava
from ..._results.plotting import BLUE, GREY, ORANGE, Panel, layer, panel
from .wording import ALPHA, DIRECTIONS, RelationWords

_PROBS = {"10%": 0.1, "median": 0.5, "90%": 0.9}
_CENTRES, _STEPS, _MOST_NEAR = 40, 200, 5000


def curves_panel(
    y: Variable,
    x: Variable,
    adjusted: FloatArray,
    design: Design,
    findings: Mapping[str, Finding],
    words: RelationWords,
) -> Panel:
    """`adjusted` is the outcome less the controls' part. An event has its share, not quantiles."""
    rising = findings["rises"].statistic >= findings["falls"].statistic
    order, top = stable_order(x.values), y.values.max()
    along, weights = x.in_days().values[order], design.weights[order]
    values, names, label = adjusted[order], list(_PROBS), words.y
    if is_event := ((y.values == top) | (y.values == y.values.min())).all():
        values, names = values if words.z else 1.0 * (values == top), ["share"]
        label = f"share with {words.y} = {number(y.label(top))}"
        fits = pava(values, weights, x=along, increasing=rising)[None]
    else:
        fits = monotone_quantiles(values, weights, along if rising else -along, [*_PROBS.values()])
    # A monotone fit shoots off at the last few rows, so those are not drawn.
    centres, steps = (
        np.unique(along.searchsorted(along[(np.linspace(0.01, 0.99, k) * len(along)).astype(int)]))
        for k in (_CENTRES, _STEPS)
    )
    local = np.array([_near(along, values, weights, at, is_event) for at in centres]).T
    tables: dict[str, Any] = {
        key: {
            "curve": np.repeat(names, len(at)),
            "x": np.tile(along[at], len(names)),
            "y": lines.ravel(),
        }
        for key, at, lines in (("quantiles", centres, local), ("monotone", steps, fits[:, steps]))
    }
    layers, firsts = [], np.unique(along, return_index=True)[1] if x.levels else range(0)
    places = {x.label(x.values[order[at]]): float(along[at]) for at in firsts}
    for name, color in zip(DIRECTIONS, (BLUE, ORANGE), strict=True):
        ends = [
            [places.get(end, end) for end in pair] for pair in _stretches(findings[name], x.name)
        ]
        for j, pair in enumerate(ends):
            tables[f"{name}_{j + 1}"] = {"x": np.clip(pair, *along[steps[[0, -1]]])}
            look: dict[str, Any] = {
                "color": color,
                "alpha": 0.13,
                "label": None if j else f"a {name[:-1]} is shown",
            }
            layers.append(layer("span", f"{name}_{j + 1}", "x", **look))
    for name in names:
        first = name in ("median", "share")
        look = {"where": ("curve", name), "linewidth": 1.6 if first else 1.0}
        own = ("share" if is_event else "10%, median and 90%") if first else None
        marker = "o" if len(centres) < 15 else None
        layers.append(
            layer(
                "line",
                "quantiles",
                "x",
                "y",
                color="black",
                marker=marker,
                markersize=3,
                label=own,
                **look,
            )
        )
        own = f"closest {'rising' if rising else 'falling'} fit" if first else None
        layers.append(
            layer("line", "monotone", "x", "y", color=GREY, linestyle="--", label=own, **look)
        )
    ticks = {number(level): at for level, at in places.items()}
    heights = (
        {number(level): j for j, level in enumerate(y.levels)} if not (words.z or is_event) else {}
    )
    title = "Shares" if is_event else "Quantiles"
    title += f", with {words.z} held fixed" * bool(words.z)
    return panel(title, (words.x, label), tables, layers, ticks=(ticks, heights))


def _near(x: FloatArray, y: FloatArray, weights: FloatArray, at: int, mean: bool) -> Any:
    """The weighted quantiles, or mean, of the rows nearest in rank. Ties go in or out together."""
    stop, half = int(x.searchsorted(x[at], "right")), max(5, int(len(x) ** 0.75 / 2))
    start, middle = at, (at + stop) // 2
    if stop - start < half:  # a value with more rows stands for itself, and for no other
        ends = x[[max(middle - half, 0), min(middle + half, len(x) - 1)]]
        firsts, lasts = x.searchsorted(ends), x.searchsorted(ends, "right")
        start = lasts[0] if lasts[0] - firsts[0] >= half else firsts[0]
        stop = firsts[1] if lasts[1] - firsts[1] >= half else lasts[1]
    rows = slice(start, stop, -(-(stop - start) // _MOST_NEAR))
    if mean:
        return [np.average(y[rows], weights=weights[rows])]
    order = y[rows].argsort()
    levels = weights[rows][order].cumsum()
    return y[rows][
        order[levels.searchsorted(np.multiply([*_PROBS.values()], levels[-1] * (1 - 1e-12)))]
    ]


def _stretches(finding: Finding, name: str) -> list[tuple[Any, Any]]:
    """The ends of each region that counts for the verdict."""
    table = finding.regions
    assert not isinstance(table, str)
    rows = zip(table[f"{name}_low"], table[f"{name}_high"], table["pvalue"], strict=True)
    return [(low, high) for low, high, pvalue in rows if pvalue <= ALPHA / 2]
