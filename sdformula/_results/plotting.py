"""Plots as plain data, and the one routine that draws them.

A panel holds named tables (its curves) and layers that say how to draw their columns, so it passes
through JSON and into R as it is. matplotlib is imported only when something is drawn.
"""

import colorsys
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from .._base.errors import ArgumentError, import_extra
from .._base.text import number
from .._data.formula import Variable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Colours that stay apart under colour blindness: the two groups, then evidence against the null.
BLUE, ORANGE, RED, GREY = "#0072B2", "#E69F00", "#C1272D", "#777777"
_COLORS = (BLUE, ORANGE, "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "black")
_MOST_TICKS = 20
#: The `width` of a panel that stands beside the answer.
ASIDE = 0.42
FAILS = "null fails, at 5%"

Panel: TypeAlias = dict[str, Any]
Layer: TypeAlias = dict[str, Any]
#: For an axis of categories, each label's position.
Ticks: TypeAlias = Mapping[str, float]


def layer(mark: str, curve: str, *columns: str, where: Any = None, **style: Any) -> Layer:
    """Draw some columns of a curve; `where` = (column, value) picks rows. `style` is matplotlib's.

    The marks, with the columns that each takes: "line" (x, y), "band" and "intervals" (x, lower,
    upper), "ranges" (left, y, right), "bars" and "columns" (left, right, height), "tiles" and
    "contour" (x, y, value), "outlines" (left, right, bottom, top), "cells" (those and a value),
    "horizontal" (y), "vertical" (x) and "span" (x).
    """
    return {"mark": mark, "curve": curve, "columns": columns, "where": where, "style": style}


def panel(
    title: str,
    labels: tuple[str, str],
    curves: Mapping[str, Mapping[str, Any]],
    layers: Sequence[Layer],
    *,
    ticks: tuple[Ticks, Ticks] = ({}, {}),
    spacing: tuple[Sequence[float], Sequence[float]] = ((), ()),
    zero_line: bool = False,
    width: float = 1.0,
    listed: bool = False,
) -> Panel:
    """Pairs are for the x axis, then the y axis. An axis sets its `spacing` values evenly apart.

    A `listed` panel has a line for each tick of its y axis, and lies below the others. `width` is
    the share of the first panel's width that a later one needs.
    """
    tables = {name: {k: np.array(v) for k, v in table.items()} for name, table in curves.items()}
    layout = {"title": title, "labels": labels, "ticks": ticks, "zero_line": zero_line}
    layout |= {"listed": True} if listed else {}
    return layout | {"spacing": spacing, "width": width, "layers": tuple(layers), "curves": tables}


def group_color(position: int, count: int) -> str:
    if count <= len(_COLORS):
        return _COLORS[position]
    parts = colorsys.hls_to_rgb(0.8 * position / count, 0.42, 0.7)
    return "#" + "".join(f"{round(255 * part):02X}" for part in parts)


def curves_of(panels: Sequence[Panel]) -> dict[str, pd.DataFrame]:
    return {name: pd.DataFrame(table) for each in panels for name, table in each["curves"].items()}


def mirrored(shown: Panel, axis: int) -> Panel:
    """A panel of a negated outcome in the user's own units. `axis` is 0 for x, and 1 for y."""
    sources, curves = {"y": "y", "y_low": "y_high", "y_high": "y_low"}, {}
    for name, table in shown["curves"].items():
        table = table | {key: 0.0 - table[sources[key]] for key in sources if key in table}
        rows = table["y"].argsort(kind="stable") if "y" in table and not axis else slice(None)
        curves[name] = {key: column[rows] for key, column in table.items()}
    spacing = list(shown["spacing"])
    if any("y" in table for table in curves.values()):
        spacing[axis] = tuple(0.0 - value for value in spacing[axis][::-1])
    return shown | {"curves": curves, "spacing": tuple(spacing)}


def spacing_for_tail(edges: Any, most: float) -> tuple[float, ...]:
    """Quantiles to set evenly apart, if they span more than `most` times their middle half."""
    quarter = len(edges) // 4
    middle = edges[-1 - quarter] - edges[quarter]
    return tuple(edges.tolist()) if len(edges) > 6 and np.ptp(edges) > most * middle else ()


def labelled(positions: Any, levels: Sequence[Any]) -> tuple[Any, Ticks]:
    """Positions among the levels as their labels, with the ticks that place them on an axis."""
    if not len(levels):
        return positions, {}
    codes = np.rint(positions).astype(int)
    ticks = {number(levels[code]): code for code in np.unique(codes).tolist()}
    return [number(levels[code]) for code in codes], ticks


def with_value_labels(shown: Panel, x: Variable | None, y: Variable | None = None) -> Panel:
    """Show the user's words at the ticks of the axes that hold these variables' values."""
    ticks, spacing, words = list(shown["ticks"]), list(shown["spacing"]), {}
    for j, variable in enumerate((x, y)):
        if variable is None or not variable.words or variable.is_negated:
            continue
        if not ticks[j] and len(values := np.unique(variable.values)) <= _MOST_TICKS:
            ticks[j], spacing[j] = {number(variable.label(v)): float(v) for v in values}, ()
        labels = variable.scale or variable.cells()[1] if ticks[j] else ()
        words["xy"[j]] = {number(label): variable.word(label) for label in labels}
    return shown | {"ticks": ticks, "spacing": spacing, "words": words} if words else shown


def literal(text: object) -> str:
    """Users' text for matplotlib, which reads "$" as mathematics and hides a label like "_a"."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def draw_panels(panels: Sequence[Panel], ax: Any = None, title: str | None = None) -> "Axes":
    """Draw on a new figure, or on the axes given, one each; return the first."""
    pyplot = import_extra("matplotlib.pyplot", "plot", "Plotting")
    if ax is None:
        return draw_figure(panels, pyplot.figure(), title)
    from .layout import make_room

    axes = list(np.ravel(ax))
    if not axes or not all(isinstance(each, pyplot.Axes) for each in axes):
        raise ArgumentError(f"ax must be matplotlib axes, one or several; got {ax!r:.60}.")
    for shown, each in zip(panels, axes, strict=False):
        _draw(shown, each)
        make_room(each)
    return axes[0]


def draw_figure(
    panels: Sequence[Panel], figure: Any, title: str | None = None, width: float = 6.0
) -> "Axes":
    """The first panel at the left, the others in a column beside it, and a listed one below."""
    from .layout import Fitted, add_heading

    above = [each for each in panels if not each.get("listed")]
    aside = max((each["width"] for each in above[1:]), default=0)
    heights = [3.2 if len(above) < len(panels) else 4.6 if aside else 2 * width / 3] * bool(above)
    for each in panels[len(above) :]:
        heights.append(1.3 + sum(0.12 * (len(name) // 48) + 0.24 for name in each["ticks"][1]))
    figure.set_size_inches(7.5 if aside else width, sum(heights))
    # The ratios are those of the axes, so a listed panel's title and labels do not count.
    ratios = [height - 0.85 * (j >= bool(above)) for j, height in enumerate(heights)]
    rows, cells = list(figure.add_gridspec(len(heights), height_ratios=ratios)), []
    if aside:
        grid = rows.pop(0).subgridspec(len(above) - 1, 2, width_ratios=(1, aside))
        cells = [grid[:, 0], *(grid[j, 1] for j in range(len(above) - 1))]
    axes = [figure.add_subplot(cell) for cell in cells + rows]
    if title:
        add_heading(figure, literal(title))
    for shown, each in zip(panels, axes, strict=True):
        _draw(shown, each)
    figure.set_layout_engine(Fitted(axes))
    return axes[0]


def _draw(panel: Panel, ax: "Axes") -> None:
    from .layout import add_legend, fit

    if panel["zero_line"]:
        ax.axhline(0, color=GREY, linewidth=0.8)
    for each in panel["layers"]:
        table = pd.DataFrame(panel["curves"][each["curve"]])
        if each["where"]:
            table = table[table[each["where"][0]] == each["where"][1]]
        columns = [table[name].to_numpy() for name in each["columns"]]
        for j, ticks in enumerate(panel["ticks"][: len(columns)]):
            if columns[j].dtype.kind == "O":
                columns[j] = np.array([ticks[label] for label in columns[j]])
        style = {k: literal(v) if k == "label" and v else v for k, v in each["style"].items()}
        if each["mark"] == "band":
            style["within"] = table.get("estimate", columns[1])
        _MARKS[each["mark"]](ax, *columns, **style)

    ax.set_title(literal(panel["title"]))
    ax.spines[["top", "right"]].set_visible(False)
    axes, listed = (ax.xaxis, ax.yaxis), panel.get("listed")
    for side, axis, label, ticks in zip("xy", axes, panel["labels"], panel["ticks"], strict=True):
        axis.set_label_text(literal(label))
        if ticks:
            names = list(ticks)[:: 1 if listed else math.ceil(len(ticks) / _MOST_TICKS)]
            words = panel.get("words", {}).get(side, {})
            axis.set_ticks([ticks[n] for n in names], [literal(words.get(n, n)) for n in names])
            axis.set_gid("names")
    for name, values in zip("xy", panel["spacing"], strict=True):
        if len(values):
            _space_evenly(ax, name, np.array(values))
    if not any(each["mark"] in ("cells", "tiles") for each in panel["layers"]):
        for name, ticks in zip("xy", panel["ticks"], strict=True):
            if places := list(ticks.values()):  # a margin beyond the first and the last name
                low, high = getattr(ax, f"get_{name}lim")()
                margin = 0.6 if name == "y" else 0.3
                limits = min(low, min(places) - margin), max(high, max(places) + margin)
                ax.set(**{f"{name}lim": limits})
    fit(ax)
    add_legend(ax)


def _space_evenly(ax: "Axes", name: str, values: Any) -> None:
    places = np.arange(len(values))
    functions = (lambda v: np.interp(v, values, places), lambda v: np.interp(v, places, values))
    getattr(ax, f"set_{name}scale")("function", functions=functions)
    step, gaps = math.ceil(len(values) / 7), np.minimum(np.diff(values)[:-1], np.diff(values)[1:])
    digits = -np.floor(np.log10(2 * gaps.clip(min=1e-300))).astype(int)
    marks = np.unique(
        [round(float(v), int(d)) + 0.0 for v, d in zip(values[1:-1], digits, strict=True)][::step]
    )
    marks = marks[(marks >= values[0]) & (marks <= values[-1])]
    axis = getattr(ax, f"{name}axis")
    axis.set_ticks(marks)
    axis.set_major_formatter(_briefly)
    axis.set_label_text(f"{axis.get_label_text()} (spaced by rank)")
    ax.set(**{f"{name}lim": (values[0], values[-1])})


def _briefly(value: float, _: Any = None) -> str:
    for unit, letter in ((1e9, "bn"), (1e6, "m"), (1e3, "k")):
        if abs(value) >= max(unit, 1e5):
            return f"{value / unit:g}{letter}"
    return f"{value:g}"


def _rectangles(ax: "Axes", left: Any, right: Any, bottom: Any, top: Any, **style: Any) -> Any:
    from matplotlib.collections import PolyCollection

    corners = np.array([[left, bottom], [right, bottom], [right, top], [left, top]], dtype=float)
    rectangles = ax.add_collection(PolyCollection(list(corners.transpose(2, 0, 1)), **style))
    ax.autoscale_view()
    return rectangles


def _cells(ax: "Axes", *columns: Any, label: str, limit: float, cmap: str) -> None:
    """Where a value is missing, the hatched ground shows."""
    ax.patch.set(hatch="////", edgecolor="0.85")
    known = [column[np.isfinite(columns[4])] for column in columns]
    style = {"array": known[4], "cmap": cmap, "clim": (-limit, limit), "edgecolors": "face"}
    cells = _rectangles(ax, *known[:4], linewidths=0.3, **style)
    ax.set(xlim=(columns[0].min(), columns[1].max()), ylim=(columns[2].min(), columns[3].max()))
    _colour_bar(ax, cells, label)


def _colour_bar(ax: "Axes", colours: Any, label: str) -> None:
    ax.figure.colorbar(colours, cax=ax.inset_axes((1.03, 0, 0.035, 1)), label=label)


def _band(ax: "Axes", x: Any, lower: Any, upper: Any, within: Any, **style: Any) -> None:
    """An infinite bound runs off the panel, which still shows the values `within` the band."""
    bounds = np.array([lower, upper], dtype=float)
    sizes = np.abs(np.append(bounds, within))
    far = 2 * sizes[np.isfinite(sizes)].max(initial=0) or 1.0
    ax.fill_between(x, *bounds.clip(-far, far), linewidth=0, **style)
    if np.isinf(bounds).any():
        (low, high), (below, above) = ax.get_ylim(), np.isinf(bounds).any(axis=1)
        ax.set_ylim(max(low, -0.6 * far) if below else low, min(high, 0.6 * far) if above else high)


def _lattice(x: Any, y: Any, values: Any) -> tuple[Any, Any, Any]:
    (xs, column), (ys, row) = (np.unique(each, return_inverse=True) for each in (x, y))
    surface = np.full((len(ys), len(xs)), np.nan)
    surface[row, column] = values
    return xs, ys, surface


def _tiles(ax: "Axes", *columns: Any, label: str, **style: Any) -> None:
    mesh = ax.pcolormesh(*_lattice(*columns), shading="nearest", **style)
    _colour_bar(ax, mesh, label)


def _contour(ax: "Axes", *columns: Any, level: float, **style: Any) -> None:
    ax.contour(*_lattice(*columns), levels=[level], colors=style["color"])
    ax.plot([], [], **style)


_MARKS: dict[str, Any] = {
    "line": lambda ax, x, y, **style: ax.plot(x, y, **style),
    "band": _band,
    "intervals": lambda ax, x, lower, upper, **style: ax.vlines(x, lower, upper, **style),
    "bars": lambda ax, left, right, height, **style: ax.stairs(
        height, [*left, right[-1]], fill=True, **style
    ),
    "ranges": lambda ax, left, y, right, **style: ax.hlines(y, left, right, **style),
    "columns": lambda ax, left, right, height, **style: ax.bar(
        left, height, right - left, align="edge", **style
    ),
    "cells": _cells,
    "outlines": lambda ax, *corners, **style: _rectangles(
        ax, *corners, facecolors="none", edgecolors="black", linewidths=2.2, clip_on=False, **style
    ),
    "tiles": _tiles,
    "contour": _contour,
    "horizontal": lambda ax, y, **style: ax.axhline(y[0], **style),
    "vertical": lambda ax, x, **style: ax.axvline(x[0], **style),
    "span": lambda ax, x, **style: ax.axvspan(x[0], x[-1], linewidth=0, **style),
}
