"""What the plot shows: the gap over the covariate and the outcome."""

import math
from typing import Any

import numpy as np

from .._plotting import BLUE, RED, Panel, labelled, layer, panel
from .._types import FloatArray
from .process import Peak

_THRESHOLDS, _KNOTS = 40, 150
_TITLE, _GAP = "Evidence against the null", "gap to the concave majorant"


def panels(peak: Peak, outcome: str, critical: float) -> tuple[Panel]:
    """`critical` is infinite where the statistic is not this surface's maximum."""
    first, last = peak.ranks.knots.min(), peak.ranks.knots.max()
    knots = np.union1d(np.linspace(first, last, _KNOTS).round().astype(int), [peak.locate()[0]])
    shown, y = np.array([0]), None
    if peak.thresholds is not None:
        evenly = np.linspace(0, len(peak.thresholds) - 1, _THRESHOLDS).round().astype(int)
        # An outlier would squeeze the rest of the picture.
        values = peak.thresholds[evenly]
        low, high = np.quantile(values, [0.05, 0.95])
        near = (values >= low - (high - low) / 2) & (values <= high + (high - low) / 2)
        shown = np.union1d(evenly[near], [peak.threshold])
        y = peak.thresholds[shown]
    gaps = np.array([peak.gaps(threshold)[knots] for threshold in shown])
    x = peak.ranks.values[knots]
    return (gap_panel(x, y, gaps, critical, peak.index.name, outcome, peak.index.levels),)


def gap_panel(
    x: FloatArray,
    y: FloatArray | None,
    gaps: FloatArray,
    critical: float,
    x_name: str,
    y_name: str,
    levels: tuple[Any, ...],
) -> Panel:
    x, ticks = labelled(x, levels)
    table = {"x": np.tile(x, len(gaps)), "gap": gaps.ravel()}
    curves: dict[str, Any] = {"gap": table}
    if y is None or len(y) == 1:
        marker = "o" if len(x) < 30 else None
        layers = [layer("line", "gap", "x", "gap", color=BLUE, marker=marker, label=y_name)]
        if math.isfinite(critical):
            curves["critical_gap"] = {"gap": [critical]}
            dotted = {"color": RED, "linestyle": ":", "label": "5% critical value"}
            layers.append(layer("horizontal", "critical_gap", "gap", **dotted))
        return panel(_TITLE, (x_name, _GAP), curves, layers, ticks=(ticks, {}), zero_line=True)

    table["y"], top = y.repeat(len(x)), float(gaps.max())
    scale = max(top, critical if math.isfinite(critical) else 0) or 1.0
    layers = [layer("tiles", "gap", "x", "y", "gap", cmap="Blues", vmin=0, vmax=scale, label=_GAP)]
    if critical < top and len(x) > 1:
        outline = {"level": critical, "color": RED, "label": "above the 5% critical value"}
        layers.append(layer("contour", "gap", "x", "y", "gap", **outline))
    if top > 0:
        curves["peak"] = {name: column[[gaps.argmax()]] for name, column in table.items()}
        cross = {"marker": "X", "color": "w", "mec": "black", "ms": 9, "clip_on": False}
        layers.append(layer("line", "peak", "x", "y", linestyle="", label="largest gap", **cross))
    return panel(_TITLE, (x_name, y_name), curves, layers, ticks=(ticks, {}))
