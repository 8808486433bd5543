"""Panels: two curves with the band of their difference, and the overlap of the scores."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._plotting import BLUE, GREY, ORANGE, RED, literal
from .._types import FloatArray
from .bands import CURVES
from .contrast import Contrast
from .fit import Fit
from .wording import curve_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 1000
_TITLES = {
    "cdf": "Distribution functions",
    "density": "Densities",
    "quantile": "Quantile functions",
    "qte": "Quantile treatment effects",
    "lorenz": "Lorenz curves",
}


@dataclass(frozen=True, eq=False)
class CurvesPanel:
    """Up to two curves, and a difference with its bands, each under its label."""

    title: str
    xlabel: str
    points: FloatArray
    curves: tuple[tuple[str, FloatArray], ...] = ()
    difference: tuple[str, FloatArray] | None = None
    bands: tuple[tuple[str, FloatArray, FloatArray], ...] = ()
    marks: tuple[str, FloatArray, FloatArray] | None = None
    steps: bool = False

    def draw(self, ax: "Axes") -> None:
        style = "steps-post" if self.steps else "default"
        for (label, values), color in zip(self.curves, (BLUE, ORANGE), strict=False):
            ax.plot(self.points, values, color=color, drawstyle=style, label=literal(label))
        if self.difference is not None:
            label, values = self.difference
            ax.axhline(0, color=GREY, linewidth=0.8)
            ax.plot(self.points, values, "k", drawstyle=style, linewidth=1.2, label=literal(label))
        bounds = np.array([band[1:] for band in self.bands], dtype=float)
        far = 2 * np.abs(bounds[np.isfinite(bounds)]).max(initial=0)  # stands for no bound
        for position, (label, lower, upper) in enumerate(self.bands):
            ax.fill_between(
                self.points,
                lower.clip(min=-far),
                upper.clip(max=far),
                step="post" if self.steps else None,
                color=GREY,
                alpha=0.25 + 0.2 * position,
                linewidth=0,
                label=label,
            )
        if np.isinf(bounds).any():
            low, high = ax.get_ylim()
            ax.set_ylim(max(low, -0.6 * far), min(high, 0.6 * far))
        if self.marks is not None:
            ax.plot(*self.marks[1:], "o", color=RED, markersize=4, label=self.marks[0])
        ax.set(title=self.title[0].upper() + self.title[1:], xlabel=literal(self.xlabel))
        ax.locator_params(axis="x", nbins=6)
        ax.legend(fontsize="small")


def contrast_panel(contrast: Contrast, peak: int, margin: float) -> CurvesPanel:
    """A test's curves. Each edge of the band is a one-sided uniform bound, `margin` away."""
    shown = np.linspace(0, len(contrast.points) - 1, _MOST_POINTS).astype(np.intp)
    shown = np.union1d(shown, [peak])
    target, names = contrast.target, (contrast.dominant.name, contrast.other.name)
    curves = dict(zip(names, contrast.curves, strict=True))
    points, gap = contrast.points[shown], contrast.estimate[shown]
    minuend, subtrahend = names if target.probs is None else names[::-1]
    band = "one-sided 95% uniform bounds", gap - margin, gap + margin
    mark = "strongest evidence", contrast.points[[peak]], contrast.estimate[[peak]]
    return CurvesPanel(
        curve_name(target.name, target.order),
        contrast.fit.outcome_name if target.probs is None else "probability",
        points,
        tuple((arm.name, curves[arm.name][shown]) for arm in contrast.fit.arms),
        (f"({minuend}) - ({subtrahend})", gap),
        (band,) if np.isfinite(margin) else (),
        mark if contrast.estimate[peak] > 0 else None,
        steps=target.probs is None and target.order == 1,
    )


@dataclass(frozen=True, eq=False)
class OverlapPanel:
    """Each group's histogram of propensity scores, the controls' pointing down."""

    edges: FloatArray
    shares: tuple[tuple[str, FloatArray], ...]

    def draw(self, ax: "Axes") -> None:
        for (label, share), sign, color in zip(self.shares, (1, -1), (BLUE, ORANGE), strict=True):
            ax.stairs(sign * share, self.edges, fill=True, color=color, label=literal(label))
        ax.yaxis.set_major_formatter(lambda value, _: f"{abs(value):.0%}")
        ax.set(title="Overlap", xlabel="propensity score", ylabel="share of the group's rows")
        ax.legend(fontsize="small")


def overlap_panel(fit: Fit) -> OverlapPanel:
    assert fit.scores is not None
    edges = np.linspace(0, 1, 41)
    shares = tuple(
        (arm.name, np.histogram(fit.scores[arm.member], edges)[0] / arm.member.sum())
        for arm in fit.arms
    )
    return OverlapPanel(edges, shares)


def estimate_panel(fit: Fit, kind: str, table: pd.DataFrame) -> CurvesPanel:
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
    return CurvesPanel(
        _TITLES[kind],
        fit.outcome_name if axis == "at" else "probability",
        points,
        () if kind == "qte" else curves,
        (f"({first}) - ({second})", estimate) if bands else None,
        tuple(bands),
        ("on a mass point", points[on_mass], estimate[on_mass]) if on_mass.any() else None,
        steps=kind == "cdf",
    )
