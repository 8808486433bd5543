"""What the plots show: two curves with their difference, and the overlap of the scores."""

from typing import Any

import numpy as np
import pandas as pd

from .._plotting import BLUE, GREY, ORANGE, RED, Panel, layer, panel
from .._types import FloatArray
from .bands import CURVES
from .contrast import Contrast
from .fit import Fit
from .wording import curve_name

_MOST_POINTS = 1000
_TITLES = {
    "cdf": "Distribution functions",
    "density": "Densities",
    "quantile": "Quantile functions",
    "qte": "Quantile treatment effects",
    "lorenz": "Lorenz curves",
}


def curves_panel(
    title: str,
    xlabel: str,
    points: FloatArray,
    curves: tuple[tuple[str, FloatArray], ...],
    difference: tuple[str, FloatArray] | None,
    bands: tuple[tuple[str, FloatArray, FloatArray], ...],
    marks: tuple[str, FloatArray, FloatArray] | None,
    steps: bool,
) -> Panel:
    """Up to two curves, and a difference with its bands and marked points, each under its label."""
    axis = "probability" if xlabel == "probability" and not steps else "y"
    style, step = ("steps-post", "post") if steps else ("default", None)
    tables: dict[str, Any] = {}
    layers = []
    if curves:
        names, values = zip(*curves, strict=True)
        tables["estimates"] = {
            "curve": np.repeat(names, len(points)),
            axis: np.tile(points, 2),
            "estimate": np.concatenate(values),
        }
        for name, color in zip(names, (BLUE, ORANGE), strict=True):
            look: dict[str, Any] = {
                "where": ("curve", name),
                "color": color,
                "drawstyle": style,
                "label": name,
            }
            layers.append(layer("line", "estimates", axis, "estimate", **look))
    if difference is not None:
        table = tables["difference"] = {axis: points, "estimate": difference[1]}
        look = {"color": "black", "drawstyle": style, "linewidth": 1.2, "label": difference[0]}
        layers.append(layer("line", "difference", axis, "estimate", **look))
        for (label, *bounds), prefix in zip(bands, ("uniform_", ""), strict=False):
            columns = f"{prefix}lower", f"{prefix}upper"
            table |= zip(columns, bounds, strict=True)
            look = {"step": step, "color": GREY, "alpha": 0.25 if prefix else 0.45, "label": label}
            layers.append(layer("band", "difference", axis, *columns, **look))
    if marks is not None:
        tables["peak"] = {axis: marks[1], "estimate": marks[2]}
        look = {"linestyle": "", "marker": "o", "color": RED, "markersize": 4, "label": marks[0]}
        layers.append(layer("line", "peak", axis, "estimate", **look))
    title = title[0].upper() + title[1:]
    return panel(title, (xlabel, ""), tables, layers, zero_line=difference is not None)


def contrast_panel(contrast: Contrast, peak: int, margin: float) -> Panel:
    """A test's curves. Each edge of the band is a one-sided uniform bound, `margin` away."""
    shown = np.linspace(0, len(contrast.points) - 1, _MOST_POINTS).astype(np.intp)
    shown = np.union1d(shown, [peak])
    target, names = contrast.target, (contrast.dominant.name, contrast.other.name)
    curves = dict(zip(names, contrast.curves, strict=True))
    points, gap = contrast.points[shown], contrast.estimate[shown]
    minuend, subtrahend = names if target.probs is None else names[::-1]
    band = "one-sided 95% uniform bounds", gap - margin, gap + margin
    mark = "strongest evidence", contrast.points[[peak]], contrast.estimate[[peak]]
    return curves_panel(
        curve_name(target.name, target.order),
        contrast.fit.outcome_name if target.probs is None else "probability",
        points,
        tuple((arm.name, curves[arm.name][shown]) for arm in contrast.fit.arms),
        (f"({minuend}) - ({subtrahend})", gap),
        (band,) if np.isfinite(margin) else (),
        mark if contrast.estimate[peak] > 0 else None,
        steps=target.probs is None and target.order == 1,
    )


def scores_panel(edges: FloatArray, shares: tuple[tuple[str, FloatArray], ...]) -> Panel:
    """Each group's histogram of propensity scores."""
    names, values = zip(*shares, strict=True)
    table = {
        "group": np.repeat(names, len(edges) - 1),
        "low": np.tile(edges[:-1], 2),
        "high": np.tile(edges[1:], 2),
        "share": np.concatenate(values),
    }
    layers = [
        layer(
            "bars",
            "overlap",
            *list(table)[1:],
            where=("group", name),
            color=color,
            alpha=0.55,
            label=name,
        )
        for name, color in zip(names, (BLUE, ORANGE), strict=True)
    ]
    labels = "propensity score", "share of the group's rows"
    return panel("Overlap", labels, {"overlap": table}, layers)


def overlap_panel(fit: Fit) -> Panel:
    assert fit.scores is not None
    edges = np.linspace(0, 1, 41)
    shares = tuple(
        (arm.name, np.histogram(fit.scores[arm.member], edges)[0] / arm.member.sum())
        for arm in fit.arms
    )
    return scores_panel(edges, shares)


def estimate_panel(fit: Fit, kind: str, table: pd.DataFrame) -> Panel:
    """A long frame of `PotentialOutcomes`; "qte" shows the difference of its quantiles alone."""
    treated, control, gap = (table[table["curve"] == name] for name in CURVES)
    axis = "at" if "at" in table else "prob"
    points, estimate = gap[axis].to_numpy(), gap["estimate"].to_numpy()
    first, second = (arm.name for arm in fit.arms)
    curves = (first, treated["estimate"].to_numpy()), (second, control["estimate"].to_numpy())
    bands = [
        (f"95% {name} band", gap[f"{prefix}lower"].to_numpy(), gap[f"{prefix}upper"].to_numpy())
        for name, prefix in (("uniform", "uniform_"), ("pointwise", ""))
        if "se" in table
    ]
    on_mass = gap["mass_point"].to_numpy() if "mass_point" in table else np.zeros(0, dtype=bool)
    return curves_panel(
        _TITLES[kind],
        fit.outcome_name if axis == "at" else "probability",
        points,
        () if kind == "qte" else curves,
        (f"({first}) - ({second})", estimate) if bands else None,
        tuple(bands),
        ("on a mass point", points[on_mass], estimate[on_mass]) if on_mass.any() else None,
        steps=kind == "cdf",
    )


def balance_panel(table: pd.DataFrame) -> Panel:
    """The terms that differ most, the worst at the top."""
    worst = table[["before", "after"]].abs().max(axis=1).sort_values(kind="stable").index[-20:]
    shown = table.loc[worst].sort_values("before", key=abs, kind="stable")
    curves: dict[str, Any] = {
        "balance": dict(shown[["term", "before", "after"]]),
        "limits": {"x": [-0.1, 0.1]},
    }
    dots: dict[str, Any] = {"linestyle": "", "marker": "o"}
    layers = [
        layer("span", "limits", "x", color=GREY, alpha=0.15, label="within 0.1"),
        layer("line", "balance", "before", "term", color=ORANGE, label="before", **dots),
        layer("line", "balance", "after", "term", color=BLUE, label="after weighting", **dots),
    ]
    ticks = {term: position for position, term in enumerate(shown["term"])}
    title = "Balance" + f" (the worst 20 of {len(table)} terms)" * (len(table) > 20)
    labels = "treated less controls, in standard deviations", ""
    return panel(title, labels, curves, layers, ticks=({}, ticks))
