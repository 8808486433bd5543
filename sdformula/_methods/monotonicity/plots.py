"""What the plot shows: conditional quantile curves, and the evidence along the covariate."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._base.ranks import weighted_quantiles
from ..._base.text import number
from ..._base.types import FloatArray
from ..._data.formula import Variable
from ..._results.plotting import (
    ASIDE,
    BLUE,
    FAILS,
    RED,
    Panel,
    Ticks,
    group_color,
    labelled,
    layer,
    panel,
    with_value_labels,
)
from ..wording import Outcome
from .profiles import Profile

PROBABILITIES = (0.1, 0.25, 0.5, 0.75, 0.9)
#: The quantiles of an outcome with this many values at most would show next to nothing.
_FEW_VALUES = 6


class Scale(NamedTuple):
    """An axis's name and, for ordered categories, their labels."""

    name: str
    levels: tuple[Any, ...] = ()


def panels(
    best: Profile,
    failing: Sequence[int],
    outcome: Variable,
    covariates: list[Variable],
    sign: float,
    critical_value: float,
    adjusted: bool,
) -> tuple[Panel, Panel]:
    """Both panels, for the stratum with the most evidence and along its first covariate.

    `failing` are its windows in which the null is shown to fail, the best first. With `adjusted`,
    the stratum's outcome has lost its fit on the controls.
    """
    low, high = best.stretch(best.best)
    x, y, along = best.stratum.x, best.stratum.y, covariates[0]
    near = ((low[1:] <= x[:, 1:]) & (x[:, 1:] <= high[1:])).all(axis=1)
    where = [best.stratum.title] if best.stratum.label else []
    where += [f"{covariate.title} in the window" for covariate in covariates[1:]]
    x_scale, y_scale = (Scale(v.title, v.levels) for v in (along, outcome))

    values, weights = np.unique(outcome.values), best.stratum.design.weights[near]
    centres, parts = _neighbourhoods(x[near, 0])
    y, binary = y[near], len(values) <= 2
    threshold = None if binary or adjusted else float(best.thresholds[best.best].mean())
    if binary:
        title, event = "Conditional share", y if adjusted else y == values[-1]
        y_scale = Scale(Outcome.of([outcome]).rate if len(values) == 2 else outcome.title)
        curves = {"share": _means(event, weights, parts)}
    else:
        title = "Conditional quantiles"
        quantiles = [weighted_quantiles(y[p], weights[p], PROBABILITIES) for p in parts]
        curves = dict(zip(map(str, PROBABILITIES), np.transpose(quantiles), strict=True))

    if adjusted:
        y_scale = Scale(f"{y_scale.name}, less the controls' part")
    elif threshold is not None and y_scale.levels:
        threshold = round(threshold)
    positions = sign * best.centres(0)
    if x_scale.levels:
        positions = positions.round()
    stretch = (sign * low[0], sign * high[0]) if best.statistic > 0 else None
    # With several covariates the other windows lie elsewhere than the rows that are drawn.
    windows = failing[: None if len(covariates) == 1 else 1]
    spans = [tuple(sign * end[0] for end in best.stretch(window)) for window in windows]
    first = quantile_panel(
        title, x_scale, y_scale, sign * centres, curves, stretch, threshold, spans
    )
    plain = not (binary or adjusted)
    if plain and len(values) <= _FEW_VALUES:
        words = (outcome.word(outcome.label(value)) for value in values[1:])
        names = [word + " or above" * (j < len(values) - 2) for j, word in enumerate(words)]
        shares = [_means(y >= value, weights, parts) for value in values[1:]]
        first, plain = (
            _as_shares(first, outcome.title, dict(zip(names, shares, strict=True))),
            False,
        )
    first["title"] = ", ".join([first["title"], *where])
    peak = positions[best.best], best.statistic
    second = process_panel(x_scale, _process_curves(best, positions), peak, critical_value)
    return with_value_labels(first, along, outcome if plain else None), with_value_labels(
        second, along
    )


def quantile_panel(
    title: str,
    x_scale: Scale,
    y_scale: Scale,
    x: FloatArray,
    curves: dict[str, FloatArray],
    stretch: tuple[float, float] | None,
    threshold: float | None,
    spans: Sequence[Sequence[float]] = (),
) -> Panel:
    """Running quantiles of the outcome, with the `spans` in which the null fails shaded.

    The `stretch` and `threshold` speak most against it, and are drawn only if it does fail.
    """
    names = ["share"] if len(curves) == 1 else [f"{p:.0%}" for p in PROBABILITIES]
    values = np.concatenate(list(curves.values()))
    table = {"curve": np.repeat(names, len(x)), "x": np.tile(x, len(names)), "y": values}
    tables: dict[str, Any] = {"quantiles": table}
    labels = {"10%": "10% and 90%", "25%": "25% and 75%", "50%": "median"}
    look: dict[str, Any] = {"color": BLUE, "marker": "o" if len(x) < 15 else None, "markersize": 3}
    layers = []
    for j, name in enumerate(names):
        look |= {"linestyle": ("-", "--", ":")[abs(j - len(names) // 2)], "label": labels.get(name)}
        layers.append(layer("line", "quantiles", "x", "y", where=("curve", name), **look))
    if spans:
        tables["regions"] = {"region": np.arange(len(spans)).repeat(2), "x": np.ravel(spans)}
    for j in range(len(spans)):
        look = {"color": RED, "alpha": 0.12, "zorder": 0, "label": None if j else FAILS}
        layers.append(layer("span", "regions", "x", where=("region", j), **look))
    if stretch is not None:
        tables["window"] = {"x": stretch}
        if threshold is not None:
            tables["window"]["y"] = threshold, threshold
            look = {"color": RED, "linewidth": 1, "label": "clearest at this level"}
            layers += [layer("line", "window", "x", "y", **look)] * bool(spans)
    ticks = _label(tables, "x", x_scale), _label(tables, "y", y_scale)
    return panel(title, (x_scale.name, y_scale.name), tables, layers, ticks=ticks)


def _as_shares(shown: Panel, outcome: str, shares: dict[str, FloatArray]) -> Panel:
    """The same panel with the share at or above each value, in place of the quantiles."""
    x = shown["curves"]["quantiles"]["x"][: len(next(iter(shares.values())))]
    table = {"curve": np.repeat(list(shares), len(x)), "x": np.tile(x, len(shares))}
    table["share"] = np.concatenate(list(shares.values()))
    layers = []
    for j, name in enumerate(shares):
        look: dict[str, Any] = {"color": group_color(j, len(shares)), "label": name}
        layers.append(layer("line", "shares", "x", "share", where=("curve", name), **look))
    layers += [each for each in shown["layers"] if each["mark"] == "span"]
    labels, tables = (
        (shown["labels"][0], f"share, by {outcome}"),
        shown["curves"] | {"shares": table},
    )
    return panel("Conditional shares", labels, tables, layers, ticks=(shown["ticks"][0], {}))


def process_panel(
    x_scale: Scale,
    curves: dict[str, tuple[FloatArray, FloatArray]],
    peak: tuple[float, float],
    critical_value: float,
) -> Panel:
    """At each centre, the statistic of the strongest window. `curves` has one for each width."""
    x, values = (np.concatenate(part) for part in zip(*curves.values(), strict=True))
    names = np.repeat(list(curves), [len(each[0]) for each in curves.values()])
    centres = np.unique(x)
    joined = [np.interp(centres, *each, left=np.nan, right=np.nan) for each in curves.values()]
    tables: dict[str, Any] = {
        "process": {"bandwidth": names, "x": x, "supremum": values},
        "strongest": {"x": centres, "supremum": np.fmax.reduce(joined)},
        "peak": {"x": peak[:1], "supremum": peak[1:]},
    }
    marker = "o" if len(centres) == 1 else None
    layers = [layer("line", "strongest", "x", "supremum", color=BLUE, linewidth=1.2, marker=marker)]
    if math.isfinite(critical_value):
        tables["peak"]["critical_value"] = [critical_value]
        look: dict[str, Any] = {"color": "black", "linestyle": ":", "label": "5% critical value"}
        layers.append(layer("horizontal", "peak", "critical_value", **look))
    look = {"linestyle": "", "marker": "o", "markersize": 4}
    look["color"] = RED if peak[1] > critical_value else "black"
    layers.append(layer("line", "peak", "x", "supremum", **look))
    labels, ticks = (x_scale.name, "test statistic"), _label(tables, "x", x_scale)
    return panel("Window by window", labels, tables, layers, ticks=(ticks, {}), width=ASIDE)


def _label(tables: dict[str, Any], column: str, scale: Scale) -> Ticks:
    """Put an axis's labels in place of their positions, in each table that has the column."""
    ticks: dict[str, float] = {}
    for table in tables.values():
        if column in table:
            table[column], used = labelled(table[column], scale.levels)
            ticks |= used
    return dict(sorted(ticks.items(), key=lambda tick: tick[1]))


def _means(values: Any, weights: FloatArray, parts: list[slice]) -> FloatArray:
    return np.array([np.average(values[part], weights=weights[part]) for part in parts])


def _neighbourhoods(x: FloatArray) -> tuple[FloatArray, list[slice]]:
    """Up to 50 values of the sorted x, each with the rows nearest in rank."""
    n = len(x)
    half = max(5, int(n**0.75 / 3))
    centres = np.unique(x[np.linspace(0, n - 1, 50).astype(int)])
    middles = (np.searchsorted(x, centres, "left") + np.searchsorted(x, centres, "right")) // 2
    # Tied rows go in or out together.
    starts = np.searchsorted(x, x[np.maximum(middles - half, 0)], "left")
    stops = np.searchsorted(x, x[np.minimum(middles + half, n - 1)], "right")
    return centres, list(map(slice, starts, stops))


def _process_curves(
    best: Profile, positions: FloatArray
) -> dict[str, tuple[FloatArray, FloatArray]]:
    """A curve for each bandwidth; with several covariates, the largest over all but the first."""
    curves, bandwidths = {}, best.windows.bandwidths[:, 0]
    for h in np.unique(bandwidths)[::-1]:
        own = bandwidths == h
        x, position = np.unique(positions[own], return_inverse=True)
        values = np.full(len(x), -np.inf)
        np.maximum.at(values, position, best.process[own])
        if np.isfinite(values).any():
            label = f"h = 1/{1 / h:.0f}" if best.windows.on_ranks else f"h = {number(h)}"
            curves[label] = x, np.where(np.isfinite(values), values, np.nan)
    return curves
