"""Where the gap lies, in the data's units: the location, a sentence and the plot."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._formula import Variable
from .._isotonic import majorant
from .._kernels.isotonic import majorant_vertices
from .._kernels.majorant_gap import GapProcess
from .._plotting import BLUE, RED, literal
from .._report import number
from .._types import FloatArray
from .process import Ranks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PLOT_THRESHOLDS, _PLOT_KNOTS = 40, 150


@dataclass(frozen=True, eq=False)
class Peak:
    """The largest gap of one moment along one index."""

    process: GapProcess
    row_weights: FloatArray
    index: Variable
    ranks: Ranks
    #: None where no threshold indexes the moment.
    thresholds: FloatArray | None
    threshold: int

    def gaps(self, threshold: int) -> FloatArray:
        """The gap at each knot, on the statistic's scale."""
        curve = self.process.curve(self.row_weights, threshold)
        return (majorant(self.ranks.positions, curve) - curve) / math.sqrt(len(self.row_weights))

    def locate(self) -> tuple[int, int, int]:
        """The knot of the largest gap, and the ends of the stretch around it that causes it.

        Of the stretches under the same chord of the majorant, it is the one whose moments have
        the largest sum: the curve's slope rises most across it.
        """
        curve = self.process.curve(self.row_weights, self.threshold)
        knot = int(self.gaps(self.threshold)[1:-1].argmax()) + 1
        vertices = majorant_vertices(self.ranks.positions, curve)
        after = int(np.searchsorted(vertices, knot))
        start, stop = int(vertices[after - 1]), max(int(vertices[after]), knot + 1)
        slopes = np.diff(curve) / np.diff(self.ranks.positions)
        first = knot - int(slopes[start:knot][::-1].argmin())
        return knot, first, knot + int(slopes[knot:stop].argmax())

    def location(self, covariates: list[Variable]) -> dict[str, Any]:
        """For an index made of `covariates`, it includes their means over the stretch."""
        knot, first, last = self.locate()
        x, low, high = (self.index.label(self.ranks.values[k]) for k in (knot, first, last))
        location = {"covariate": self.index.name, "x": x, "x_low": low, "x_high": high}
        if self.thresholds is not None:
            location["y"] = float(self.thresholds[self.threshold])
        inside = (self.ranks.knots >= first) & (self.ranks.knots <= last)
        if covariates:
            location["covariate_means"] = {
                c.name: float(c.values[inside].mean()) for c in covariates
            }
        return location

    def panel(self, outcome: str, critical: float) -> "GapPanel":
        knot = self.locate()[0]
        first, last = self.ranks.knots.min(), self.ranks.knots.max()
        knots = np.union1d(np.linspace(first, last, _PLOT_KNOTS).round().astype(int), [knot])
        shown, y = np.array([0]), None
        if self.thresholds is not None:
            evenly = np.linspace(0, len(self.thresholds) - 1, _PLOT_THRESHOLDS).round().astype(int)
            # An outlier would squeeze the rest of the picture.
            values = self.thresholds[evenly]
            low, high = np.quantile(values, [0.05, 0.95])
            near = (values >= low - (high - low) / 2) & (values <= high + (high - low) / 2)
            shown = np.union1d(evenly[near], [self.threshold])
            y = self.thresholds[shown]
        gaps = np.array([self.gaps(threshold)[knots] for threshold in shown])
        x = self.ranks.values[knots]
        return GapPanel(x, y, gaps, critical, self.index.name, outcome, self.index.levels)


def describe_stretch(location: dict[str, Any]) -> str:
    """Such as "age from 19 to 27, most of all at 22"."""
    name, x, low, high = (number(location[key]) for key in ("covariate", "x", "x_low", "x_high"))
    if location["x_low"] == location["x_high"]:
        return f"{name} = {x}"
    return f"{name} from {low} to {high}, centred on {x}"


@dataclass(frozen=True, eq=False)
class GapPanel:
    """The gap over the covariate and the outcome, or over the covariate alone."""

    x: FloatArray
    y: FloatArray | None
    gaps: FloatArray
    #: Infinite where the statistic is not this surface's maximum, so that no contour applies.
    critical: float
    x_name: str
    y_name: str
    levels: tuple[Any, ...]

    def draw(self, ax: "Axes") -> None:
        if self.y is None or len(self.y) == 1:
            self._draw_curve(ax)
        else:
            self._draw_surface(ax, self.y)
        ax.set(xlabel=literal(self.x_name), title="Evidence against the null")
        if self.levels:
            ticks = self.x[:: -(-len(self.x) // 12)]
            ax.set_xticks(ticks, [literal(self.levels[int(tick)]) for tick in ticks])
        if ax.get_legend_handles_labels()[0]:
            ax.legend(fontsize="small")

    def _draw_curve(self, ax: "Axes") -> None:
        marker = "o" if len(self.x) < 30 else None
        ax.plot(self.x, self.gaps[0], color=BLUE, marker=marker, label=literal(self.y_name))
        if math.isfinite(self.critical):
            ax.axhline(self.critical, color=RED, linestyle=":", label="5% critical value")
        ax.set_ylabel("gap to the concave majorant")
        ax.set_ylim(bottom=0)

    def _draw_surface(self, ax: "Axes", y: FloatArray) -> None:
        top = self.gaps.max()
        scale = max(top, self.critical if math.isfinite(self.critical) else 0) or 1.0
        mesh = ax.pcolormesh(
            self.x, y, self.gaps, shading="nearest", cmap="Blues", vmin=0, vmax=scale
        )
        ax.figure.colorbar(mesh, ax=ax, label="gap to the concave majorant")
        if self.critical < top and len(self.x) > 1:
            ax.contour(self.x, y, self.gaps, levels=[self.critical], colors=RED)
            ax.plot([], [], color=RED, label="above the 5% critical value")
        if top > 0:
            row, column = np.unravel_index(self.gaps.argmax(), self.gaps.shape)
            x, at = self.x[column], y[row]
            ax.plot(x, at, "X", color="w", mec="black", ms=9, clip_on=False, label="largest gap")
        ax.set_ylabel(literal(self.y_name))
