"""The plot: conditional quantile curves, and the standardised process."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._formula import Variable
from .._plotting import BLUE, RED, literal
from .._report import number
from .._types import FloatArray
from .evidence import Scan

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

PROBABILITIES = (0.1, 0.25, 0.5, 0.75, 0.9)


@dataclass(frozen=True)
class Scale:
    """An axis's name and, for ordered categories, a few positions with their labels."""

    name: str
    ticks: dict[int, Any]

    def label(self, axis: "Axis") -> None:
        axis.set_label_text(literal(self.name))
        if self.ticks:
            axis.set_ticks(list(self.ticks), [literal(label) for label in self.ticks.values()])
            axis.set_tick_params(labelsize="small", rotation=20)


def _scale(variable: Variable) -> Scale:
    step = max(1, math.ceil(len(variable.levels) / 6))
    return Scale(variable.name, dict(list(enumerate(variable.levels))[::step]))


@dataclass(frozen=True)
class QuantilePanel:
    """Running quantiles of the outcome, with the stretch that speaks most against the null."""

    title: str
    x_scale: Scale
    y_scale: Scale
    x: FloatArray
    curves: dict[str, FloatArray]
    #: None where no window holds any evidence.
    stretch: tuple[float, float] | None
    threshold: float | None

    def draw(self, ax: "Axes") -> None:
        marker = "o" if len(self.x) < 15 else None
        middle = (len(self.curves) - 1) / 2
        for j, (label, curve) in enumerate(self.curves.items()):
            distance = int(abs(j - middle))
            ax.plot(
                self.x,
                curve,
                color=BLUE,
                linestyle=("-", "--", ":")[distance],
                marker=marker,
                markersize=3,
                label=literal(label) if j <= middle else None,
            )
        if self.stretch is not None:
            ax.axvspan(
                *self.stretch, color=RED, alpha=0.12, linewidth=0, label="strongest evidence"
            )
            if self.threshold is not None:
                ax.plot(self.stretch, [self.threshold] * 2, color=RED, linewidth=1)
        ax.set_title(literal(self.title), wrap=True)
        self.x_scale.label(ax.xaxis)
        self.y_scale.label(ax.yaxis)
        ax.legend(fontsize="small")


@dataclass(frozen=True)
class ProcessPanel:
    """Each window's supremum over y, as a curve for each bandwidth."""

    x_scale: Scale
    curves: dict[str, tuple[FloatArray, FloatArray]]
    peak: tuple[float, float]
    critical_value: float

    def draw(self, ax: "Axes") -> None:
        from matplotlib import colormaps

        for j, (label, (x, values)) in enumerate(self.curves.items()):
            colour = colormaps["Blues"](1 - 0.7 * j / len(self.curves))
            ax.plot(x, values, color=colour, linewidth=1.8 * 0.8**j, zorder=2 - j / 10, label=label)
        if math.isfinite(self.critical_value):
            ax.axhline(self.critical_value, color="black", linestyle=":", label="5% critical value")
        ax.plot(*self.peak, "o", color=RED, label="statistic")
        ax.set(title="Standardised process", ylabel="supremum over the outcome")
        self.x_scale.label(ax.xaxis)
        bottom, top = ax.get_ylim()
        ax.set_ylim(bottom, top + 0.25 * (top - bottom))
        ax.legend(
            fontsize="x-small", ncols=4, loc="upper center", columnspacing=1, handlelength=1.5
        )


def panels(
    best: Scan, outcome: Variable, covariates: list[Variable], sign: float, critical_value: float
) -> tuple[QuantilePanel, ProcessPanel]:
    """Both panels, for the stratum with the most evidence and along its first covariate."""
    low, high = best.stretch()
    x, y = best.stratum.x, best.stratum.y
    near = ((low[1:] <= x[:, 1:]) & (x[:, 1:] <= high[1:])).all(axis=1)
    where = [best.stratum.label] if best.stratum.label else []
    where += [f"{covariate.name} in the window" for covariate in covariates[1:]]
    x_scale, y_scale = _scale(covariates[0]), _scale(outcome)

    centres, neighbourhoods = _neighbourhoods(x[near, 0], y[near])
    top = y.max()
    threshold: float | None = float(best.thresholds[best.best])
    if ((y == top) | (y == y.min())).all():
        # The quantiles of a binary outcome would show next to nothing.
        title, threshold = "Conditional share", None
        y_scale = Scale(f"share with {outcome.name} = {outcome.label(top)}", {})
        curves = {"share": np.array([np.mean(part == top) for part in neighbourhoods])}
    else:
        title, probabilities = "Conditional quantiles", np.array(PROBABILITIES)
        quantiles = [
            np.sort(part)[(probabilities * len(part)).astype(int)] for part in neighbourhoods
        ]
        names = ("10% and 90%", "25% and 75%", "median", "75%", "90%")
        curves = dict(zip(names, np.transpose(quantiles), strict=True))

    positions = sign * best.centres(0)
    return (
        QuantilePanel(
            ", ".join([title, *where]),
            x_scale,
            y_scale,
            sign * centres,
            curves,
            (sign * low[0], sign * high[0]) if best.statistic > 0 else None,
            threshold,
        ),
        ProcessPanel(
            x_scale,
            _process_curves(best, positions),
            (positions[best.best], best.statistic),
            critical_value,
        ),
    )


def _neighbourhoods(x: FloatArray, y: FloatArray) -> tuple[FloatArray, list[FloatArray]]:
    """Up to 50 values of the sorted x, each with the outcomes of the rows nearest in rank."""
    n = len(x)
    half = max(5, int(n**0.75 / 3))
    centres = np.unique(x[np.linspace(0, n - 1, 50).astype(int)])
    middles = (np.searchsorted(x, centres, "left") + np.searchsorted(x, centres, "right")) // 2
    # Tied rows go in or out together.
    starts = np.searchsorted(x, x[np.maximum(middles - half, 0)], "left")
    stops = np.searchsorted(x, x[np.minimum(middles + half, n - 1)], "right")
    return centres, [y[start:stop] for start, stop in zip(starts, stops, strict=True)]


def _process_curves(best: Scan, positions: FloatArray) -> dict[str, tuple[FloatArray, FloatArray]]:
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
