"""What the plots show: two curves with their difference, and the overlap of the scores."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._base.types import FloatArray
from ..._inference.bands import CURVES
from ..._inference.regions import WIDENS_AT
from ..._results.plotting import (
    BLUE,
    GREY,
    ORANGE,
    RED,
    Panel,
    Ticks,
    labelled,
    layer,
    panel,
    spacing_for_tail,
)
from .arms import probes_of
from .contrast import Contrast
from .fit import Fit
from .wording import curve_name

_MOST_POINTS = 1000
#: The least share of the axis for a difference, and the most middle halves that it spans evenly.
_VISIBLE, _LONG_TAIL = 0.08, 15
_TITLES = {
    "cdf": "Distribution functions",
    "density": "Densities",
    "quantile": "Quantile functions",
    "qte": "Quantile treatment effects",
    "growth": "Growth incidence curve",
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
    spans: tuple[tuple[float, float], ...] = (),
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
        # Integrals can be so much larger than their difference that it would not show.
        gaps = [np.inf] if difference is None else [difference[1], *(band[1] for band in bands)]
        dwarfs = not steps and np.nanmax(np.abs(gaps)) < _VISIBLE * np.abs(values).max()
        for name, color in zip(names, () if dwarfs else (BLUE, ORANGE), strict=False):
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
    if spans:
        tables["regions"] = {"region": np.arange(len(spans)).repeat(2), axis: np.ravel(spans)}
    for j, (low, high) in enumerate(spans):
        look = {
            "where": ("region", j),
            "color": RED,
            "label": None if j else "shown to fail, at 5%",
        }
        mark, alpha = ("span", 0.12) if high > low else ("vertical", 0.4)
        layers.append(layer(mark, "regions", axis, alpha=alpha, **look))
    title = title[0].upper() + title[1:]
    return panel(title, (xlabel, ""), tables, layers, zero_line=difference is not None)


def outcome_axis(fit: Fit, points: FloatArray) -> tuple[Any, Ticks, tuple[float, ...]]:
    """Thresholds as the user knows them, with their ticks; or the spacing for a long tail."""
    if scale := fit.sample.outcomes[0].scale:
        return *labelled(points, scale), ()
    return points, {}, spacing_for_tail(probes_of(points, 41), _LONG_TAIL)


def _along_outcome(shown: Panel, fit: Fit, points: FloatArray) -> Panel:
    for table in shown["curves"].values():
        table["y"] = np.array(outcome_axis(fit, table["y"])[0])
    _, ticks, spacing = outcome_axis(fit, points)
    return shown | {"ticks": (ticks, {}), "spacing": (spacing, ())}


def contrast_panel(
    contrast: Contrast, peak: int, margins: FloatArray, regions: Mapping[str, Any] | None
) -> Panel:
    """A test's curves. Each edge of the band is a one-sided bound, `margins` away."""
    shown = np.linspace(0, len(contrast.points) - 1, _MOST_POINTS).astype(np.intp)
    shown = np.union1d(shown, [peak])
    fit, target, names = (
        contrast.fit,
        contrast.target,
        (contrast.dominant.name, contrast.other.name),
    )
    curves = dict(zip(names, contrast.curves, strict=True))
    points, gap, margins = contrast.points[shown], contrast.estimate[shown], margins[shown]
    if target.probs is None and len(shown) == 1 and len(fit.thresholds) == 2:
        # A binary outcome's one step reaches from its lower value to its higher.
        points, shown = fit.thresholds, shown.repeat(2)
        gap, margins = gap.repeat(2), margins.repeat(2)
    minuend, subtrahend = names if target.probs is None else names[::-1]
    kind, words = (
        ("pointwise", "least clear") if target.strict else ("uniform", "strongest evidence")
    )
    band = f"one-sided 95% {kind} bounds", gap - margins, gap + margins
    mark = words, contrast.points[[peak]], contrast.estimate[[peak]]
    found = curves_panel(
        curve_name(target.name, target.order),
        fit.outcome_name if target.probs is None else "probability",
        points,
        tuple((arm.name, curves[arm.name][shown]) for arm in fit.arms),
        (f"({minuend}) - ({subtrahend})", gap),
        (band,) if np.isfinite(margins).all() else (),
        mark if target.strict or contrast.violations(1.0)[peak] > 0 else None,
        target.distribution_order == 1,
        _spans(contrast, regions) if regions else (),
    )
    return _along_outcome(found, fit, points) if target.probs is None else found


def _spans(contrast: Contrast, regions: Mapping[str, Any]) -> tuple[tuple[float, float], ...]:
    name = "outcome" if contrast.target.probs is None else "probability"
    scale, columns = contrast.fit.sample.outcomes[0].scale, (f"{name}_low", f"{name}_high")
    rows = zip(*(regions[column] for column in (*columns, "pvalue", WIDENS_AT)), strict=True)
    return tuple(
        (scale.index(low), scale.index(high)) if scale else (low, high)
        for low, high, pvalue, widens_at in rows
        if pvalue <= 0.05 < widens_at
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
    fit = fit.assigned
    assert fit.scores is not None
    ends = [np.quantile(fit.scores[arm.member], [0.01, 0.99]) for arm in fit.arms]
    low, high = float(np.min(ends)), float(np.max(ends))
    # Where one group is rare, all the scores are near an end.
    low, high = 1 - 1.1 * (1 - low) if low > 0.6 else 0, 1.1 * high if high < 0.4 else 1
    edges, scores = np.linspace(low, high, 41), fit.scores.clip(low, high)
    shares = tuple(
        (arm.name, np.histogram(scores[arm.member], edges)[0] / arm.member.sum())
        for arm in fit.arms
    )
    return scores_panel(edges, shares)


def estimate_panel(fit: Fit, kind: str, table: pd.DataFrame) -> Panel:
    """A long frame of `PotentialOutcomes`; "qte" and "growth" show its difference alone."""
    treated, control, gap = (table[table["curve"] == name] for name in CURVES)
    axis = "at" if "at" in table else "prob"
    points, estimate = gap[axis], gap["estimate"].to_numpy()
    points = points.cat.codes.to_numpy(float) if points.dtype == "category" else points.to_numpy()
    first, second = (arm.name for arm in fit.arms)
    curves = (first, treated["estimate"].to_numpy()), (second, control["estimate"].to_numpy())
    bands = [
        (f"95% {word} band", gap[f"{prefix}lower"].to_numpy(), gap[f"{prefix}upper"].to_numpy())
        for word, prefix in (("uniform", "uniform_"), ("pointwise", ""))
        if "se" in table
    ]
    on_mass = gap["mass_point"].to_numpy() if "mass_point" in table else np.zeros(0, dtype=bool)
    found = curves_panel(
        _TITLES[kind],
        fit.outcome_name if axis == "at" else "probability",
        points,
        () if kind in ("qte", "growth") else curves,
        (gap["group"].iloc[0], estimate) if bands else None,
        tuple(bands),
        ("on a mass point", points[on_mass], estimate[on_mass]) if on_mass.any() else None,
        steps=kind == "cdf",
    )
    return _along_outcome(found, fit, points) if kind == "cdf" else found


def mean_panel(fit: Fit, table: pd.DataFrame, title: str) -> Panel:
    """Both means and their difference, with their intervals."""
    curves = {"means": dict(table[["group", "estimate", "lower", "upper"]]), "zero": {"x": [0.0]}}
    layers = [
        layer("vertical", "zero", "x", color=GREY, linewidth=0.8),
        layer("ranges", "means", "lower", "group", "upper", color=BLUE, label="95% interval"),
        layer("line", "means", "estimate", "group", color=BLUE, linestyle="", marker="o"),
    ]
    ticks = {name: -j for j, name in enumerate(table["group"])}
    return panel(title, (fit.outcome_name, ""), curves, layers, ticks=({}, ticks))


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
