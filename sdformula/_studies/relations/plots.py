"""A relation's figure: quantile curves, their monotone fits, and where it rises or falls."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy

from ..._base.arguments import ALPHA
from ..._base.ranks import stable_order, weighted_quantiles
from ..._base.types import FloatArray, IntArray
from ..._data.design import Design
from ..._data.formula import Variable
from ..._methods.calls import Finding
from ..._methods.isotonic import monotone_quantiles, pava
from ..._results.plotting import BLUE, GREY, ORANGE, Panel, Ticks, layer, panel
from .wording import DIRECTIONS, RelationWords

_PROBS = {"10%": 0.1, "median": 0.5, "90%": 0.9}
_CENTRES, _STEPS, _MOST_NEAR, _MOST_TICKS = 40, 200, 5000, 7
#: Of few values of x, those at either end are left out that hold at most this many rows in all.
_END_ROWS = 20


def curves_panel(
    y: Variable,
    x: Variable,
    adjusted: FloatArray,
    design: Design,
    findings: Mapping[str, Finding],
    words: RelationWords,
) -> Panel:
    """`adjusted` is as `by_directions` gives it. An event has its share, and not quantiles."""
    rising = findings["rises"].statistic >= findings["falls"].statistic
    order, top = stable_order(x.values), y.values.max()
    along, weights, values = x.in_days().values[order], design.weights[order], adjusted[order]
    firsts = np.flatnonzero(np.diff(along, prepend=-np.inf))
    centres, steps = (_spaced(firsts, len(along), count) for count in (_CENTRES, _STEPS))
    if is_event := ((y.values == top) | (y.values == y.values.min())).all():
        names, label = ["share"], f"share with {words.value(y.name, y.label(top), named=True)}"
        values = values if words.z else 1.0 * (values == top)
        fits = pava(values, weights, x=along, increasing=rising)[None]
    else:
        names, label = list(_PROBS), words.y
        if words.z:  # from normal scores back to outcomes
            ranks = scipy.special.ndtr(values) * len(values)
            values = np.sort(y.values)[ranks.astype(np.intp).clip(max=len(values) - 1)]
        fits = monotone_quantiles(values, weights, along if rising else -along, [*_PROBS.values()])
    local = np.array([_near(along, values, weights, at, is_event) for at in centres]).T
    tables: dict[str, Any] = {}
    for key, at, lines in (("quantiles", centres, local), ("monotone", steps, fits[:, steps])):
        tables[key] = {"curve": np.repeat(names, len(at)), "x": np.tile(along[at], len(names))}
        tables[key]["y"] = lines.ravel().clip(0, 1) if is_event else lines.ravel()

    layers, is_labelled = [], x.levels or words.labels.values.get(x.name)
    places = {x.label(x.values[order[at]]): along[at] for at in (firsts if is_labelled else ())}
    for name, color in zip(DIRECTIONS, (BLUE, ORANGE), strict=True):
        for j, pair in enumerate(_stretches(findings[name], x.name), 1):
            ends = [places.get(end, end) for end in pair]
            tables[f"{name}_{j}"] = {"x": np.clip(ends, *along[steps[[0, -1]]])}
            told = f"a {name[:-1]} is shown" if j == 1 else None
            layers.append(layer("span", f"{name}_{j}", "x", color=color, alpha=0.13, label=told))
    legend = (
        "share" if is_event else "10%, median and 90%",
        f"closest {'rising' if rising else 'falling'} fit",
    )
    for name in names:
        is_middle = name in ("median", "share")
        look: dict[str, Any] = {"where": ("curve", name), "linewidth": 1.6 if is_middle else 1.0}
        first, second = legend if is_middle else (None, None)
        dots: dict[str, Any] = {"marker": "o", "markersize": 3} if len(centres) < 15 else {}
        layers.append(
            layer("line", "quantiles", "x", "y", color="black", label=first, **look, **dots)
        )
        layers.append(
            layer("line", "monotone", "x", "y", color=GREY, linestyle="--", label=second, **look)
        )
    levels = {} if is_event else {level: float(j) for j, level in enumerate(y.levels)}
    ticks = _ticks(x, places, along[steps], words), _ticks(y, levels, local, words)
    title = ("Shares" if is_event else "Quantiles") + f", with {words.z} held fixed" * bool(words.z)
    return panel(title, (words.x, label), tables, layers, ticks=ticks)


def _spaced(firsts: IntArray, n: int, count: int) -> IntArray:
    """The first rows of a few values. A monotone fit shoots off at the very ends, so not those."""
    if len(firsts) > _CENTRES:
        places = firsts.searchsorted(np.linspace(0.01, 0.99, count) * n, "right") - 1
        inner = firsts[np.unique(places)]
    else:
        edge = min(n // 100, _END_ROWS)
        inner = firsts[(np.append(firsts[1:], n) > edge) & (firsts < n - edge)]
    return inner if len(inner) > 1 else firsts[[0, -1]]


def _ticks(
    variable: Variable, places: Mapping[Any, float], drawn: Any, words: RelationWords
) -> Ticks:
    """The labels within what is drawn; of many, a few that lie evenly apart."""
    shown = [(label, at) for label, at in places.items() if drawn.min() <= at <= drawn.max()]
    if len(shown) > 2 * _MOST_TICKS:
        even = np.linspace(shown[0][1], shown[-1][1], _MOST_TICKS)
        shown = [shown[j] for j in np.searchsorted([at for _, at in shown], even)]
    return {words.value(variable.name, label): float(at) for label, at in shown}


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
    return weighted_quantiles(y[rows], weights[rows], [*_PROBS.values()])


def _stretches(finding: Finding, name: str) -> list[tuple[Any, Any]]:
    """The ends of each region that counts for the verdict."""
    table = finding.regions
    assert not isinstance(table, str)
    rows = zip(table[f"{name}_low"], table[f"{name}_high"], table["pvalue"], strict=True)
    return [(low, high) for low, high, pvalue in rows if pvalue <= ALPHA / 2]
