"""Keep the pickles of release 0.1.0 opening, and with them what R's saveRDS stored.

A pickle names each class by the module that held it. `OLD_NAMES` lists all the private classes of
those pickles with what stands for them now. `_old_modules` serves those whose module is gone; a
module that remains must keep their names.
"""

import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from . import _formula, _groups, _report
from ._dominance import arms, fit, outcomes
from ._dominance.curves import curves_panel, scores_panel
from ._estimation import criteria, models, result, search, specification, user_models
from ._independence.curves import dependence_panel
from ._monotonicity.curves import Scale, process_panel, quantile_panel
from ._plotting import BLUE, RED, Panel, labelled, layer, panel
from ._sampling import Design
from ._types import FloatArray


def _panel(build: Callable[..., Panel]) -> type:
    """A class for an old panel, which leaves the new one in its attribute `panel`."""

    class OldPanel:
        def __setstate__(self, state: dict[str, Any]) -> None:
            # An old scale kept only some of an axis's labels, so the curves keep their positions.
            scales = [state.get(axis) for axis in ("x_scale", "y_scale")]
            bare = {key: Scale(old.name) for key, old in state.items() if key.endswith("_scale")}
            self.panel = build(**state | bare)
            if any(scales):
                ticks: Any = (old.ticks if old else {} for old in scales)
                self.panel["ticks"] = [{str(v): k for k, v in each.items()} for each in ticks]

    return OldPanel


def _gap_panel(
    x: FloatArray,
    y: FloatArray | None,
    gaps: FloatArray,
    critical: float,
    x_name: str,
    y_name: str,
    levels: tuple[Any, ...],
) -> Panel:
    """The conditional tests' plot in 0.1.0."""
    gap = "gap to the concave majorant"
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
        return panel(
            "Evidence against the null",
            (x_name, gap),
            curves,
            layers,
            ticks=(ticks, {}),
            zero_line=True,
        )

    table["y"], top = y.repeat(len(x)), float(gaps.max())
    scale = max(top, critical if math.isfinite(critical) else 0) or 1.0
    layers = [layer("tiles", "gap", "x", "y", "gap", cmap="Blues", vmin=0, vmax=scale, label=gap)]
    if critical < top and len(x) > 1:
        outline = {"level": critical, "color": RED, "label": "above the 5% critical value"}
        layers.append(layer("contour", "gap", "x", "y", "gap", **outline))
    if top > 0:
        curves["peak"] = {name: column[[gaps.argmax()]] for name, column in table.items()}
        cross = {"marker": "X", "color": "w", "mec": "black", "ms": 9, "clip_on": False}
        layers.append(layer("line", "peak", "x", "y", linestyle="", label="largest gap", **cross))
    return panel("Evidence against the null", (x_name, y_name), curves, layers, ticks=(ticks, {}))


OLD_NAMES: dict[str, type] = {
    "_conditional.evidence.GapPanel": _panel(_gap_panel),
    "_design.Design": Design,
    "_dominance.arms.Adjustment": arms.Adjustment,
    "_dominance.arms.Arm": arms.Arm,
    "_dominance.fit.Fit": fit.Fit,
    "_dominance.outcomes.PotentialOutcomes": outcomes.PotentialOutcomes,
    "_dominance.plot.CurvesPanel": _panel(curves_panel),
    "_dominance.plot.OverlapPanel": _panel(scores_panel),
    "_formula.sample.Sample": _formula.Sample,
    "_formula.variables.Part": _formula.Part,
    "_formula.variables.Variable": _formula.Variable,
    "_groups.Groups": _groups.Groups,
    "_independence.criteria.ErrorDependence": criteria.ErrorDependence,
    "_independence.fit_result.IndependenceFit": result.IndependenceFit,
    "_independence.location.DependencePanel": _panel(dependence_panel),
    "_independence.models.IndexModel": models.IndexModel,
    "_independence.models.LinearModel": models.LinearModel,
    "_independence.search.Minimum": search.Minimum,
    "_independence.specification.Specification": specification.Specification,
    "_independence.user_models.UserErrorModel": user_models.UserErrorModel,
    "_independence.user_models.UserFunction": user_models.UserFunction,
    "_independence.user_models.UserTripleModel": user_models.UserTripleModel,
    "_monotonicity.extremes.ExtremeValueLaw": SimpleNamespace,  # the settings hold the same
    "_monotonicity.panels.ProcessPanel": _panel(process_panel),
    "_monotonicity.panels.QuantilePanel": _panel(quantile_panel),
    "_monotonicity.panels.Scale": SimpleNamespace,
    "_report.FrozenDict": _report.FrozenDict,
}
