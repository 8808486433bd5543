"""Where the dependence is strongest, in words and as a plot along Z."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._formula import Variable
from .._plotting import BLUE, GREY, RED, literal
from .._report import number
from .._types import BoolArray, FloatArray, IntArray
from .conditioning import Sorted
from .rectangles import Coordinate
from .reliability import Residuals

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_CELLS_SHOWN = 20


@dataclass(frozen=True)
class DependencePanel:
    """Means, with their standard errors, in groups of rows along one variable."""

    positions: FloatArray
    labels: tuple[str, ...] | None
    means: FloatArray
    errors: FloatArray
    strongest: BoolArray
    title: str
    x_label: str
    y_label: str

    def draw(self, ax: "Axes") -> None:
        ax.axhline(0, color=GREY, linewidth=1)
        for chosen, color, label in (
            (~self.strongest, BLUE, None),
            (self.strongest, RED, "where the evidence is strongest"),
        ):
            if chosen.any():
                points = (self.positions[chosen], self.means[chosen], 2 * self.errors[chosen])
                ax.errorbar(*points, fmt="o", color=color, capsize=3, label=label)
        if self.labels is not None:
            tilt: dict[str, Any] = {"rotation": 45, "ha": "right"}
            long = sum(map(len, self.labels)) > 40
            ax.set_xticks(self.positions, list(map(literal, self.labels)), **(tilt if long else {}))
            ax.set_xlim(-0.5, len(self.labels) - 0.5)
        ax.set(xlabel=literal(self.x_label), ylabel=f"{self.y_label} ± 2 s.e.")
        ax.set_title(literal(self.title), fontsize="medium", wrap=True)
        if self.strongest.any():
            ax.legend(fontsize="small")


class Strongest:
    """The point at which the process is furthest from zero."""

    def __init__(
        self,
        rows: Sorted,
        variables: Sequence[Variable],
        points: Sequence[FloatArray],
        process: FloatArray,
    ) -> None:
        self.rows, self.variables = rows, {variable.name: variable for variable in variables}
        at = int(np.abs(process).argmax())
        self.value = float(process[at])
        self.location, self.ends = {}, {}
        for variable, coordinate, column in zip(
            variables, rows.triple.variables, points, strict=True
        ):
            lower, upper = coordinate.rectangle.ends(column[at : at + 1])
            self.location[variable.name] = variable.label(column[at])
            self.ends[variable.name] = float(lower[0]), float(upper[0])

    def evidence(self) -> str:
        triple = self.rows.triple
        if not self.value:
            return "None: the two sides are exactly independent at every point."
        where = f"Strongest among rows with {self._words(triple.z)}" if triple.z else "Strongest"
        return (
            f"{where}: {self._words(triple.y)} goes with "
            f"{self._words(triple.x)} {'more' if self.value > 0 else 'less'} often than the null "
            "implies."
        )

    def panel(self, residuals: Residuals) -> DependencePanel:
        """The two events' covariance along Z; with no Z, the chance of Y's event along X."""
        triple = self.rows.triple
        values = residuals(self._inside(triple.y).astype(float))
        if len(self.rows.ties) > 2:
            values = values * residuals(self._inside(triple.x).astype(float))
            title = f"Dependence of {self._words(triple.y)} and {self._words(triple.x)}"
            side, along, y_label = triple.z, triple.continuous[:1] or triple.z, "local covariance"
        else:
            title = f"Share of rows with {self._words(triple.y)}"
            side, y_label = triple.x, "share, less that in all rows"
            along = (min(side, key=lambda variable: self._inside([variable]).mean()),)
        group, positions, labels = self._groups(along)
        size = np.bincount(group)
        means = np.bincount(group, values) / size
        errors = np.sqrt(np.bincount(group, (values - means[group]) ** 2)) / size
        inside = self._inside([v for v in side if any(v is shown for shown in along)])
        share = np.bincount(group, inside) / size
        shown = np.sort(np.argsort(-size, kind="stable")[:MOST_CELLS_SHOWN])
        x_label = ", ".join(variable.name for variable in along)
        if len(shown) < len(size):
            x_label += f" (the {len(shown)} largest of {len(size):,} cells)"
        return DependencePanel(
            positions[shown] if labels is None else np.arange(float(len(shown))),
            None if labels is None else tuple(self._label(along, row) for row in labels[shown]),
            means[shown],
            errors[shown],
            (share >= min(0.5, share.max()))[shown] & (share > 0)[shown],
            title,
            x_label,
            y_label,
        )

    def _groups(self, along: Sequence[Coordinate]) -> tuple[IntArray, FloatArray, IntArray | None]:
        """Each row's group, the groups' positions and, where they are cells, a row of each."""
        values = along[0].values
        if len(along) > 1:
            return self.rows.stratum, values[:0], self.rows.edges[:-1].astype(np.intp)
        if along[0].rectangle.atomic or not self.variables[along[0].name].is_numeric:
            _, first, group = np.unique(values, return_index=True, return_inverse=True)
            return group, values[:0], first
        count = int(np.clip(len(values) // 25, 2, 12))
        cuts = np.quantile(values, np.arange(1, count) / count, method="lower")
        group = np.unique(np.searchsorted(cuts, values), return_inverse=True)[1]
        medians = [np.median(values[group == j]) for j in range(group.max() + 1)]
        return group, np.array(medians), None

    def _label(self, along: Sequence[Coordinate], row: int) -> str:
        return ", ".join(number(self.variables[v.name].label(v.values[row])) for v in along)

    def _inside(self, side: Sequence[Coordinate]) -> BoolArray:
        inside = np.ones(self.rows.triple.n, bool)
        for variable in side:
            lower, upper = self.ends[variable.name]
            inside &= (lower <= variable.values) & (variable.values <= upper)
        return inside

    def _words(self, side: Sequence[Coordinate]) -> str:
        binding = [variable for variable in side if not self._inside([variable]).all()] or side
        return " and ".join(self._interval(self.variables[variable.name]) for variable in binding)

    def _interval(self, variable: Variable) -> str:
        lower, upper = self.ends[variable.name]

        def shown(end: float, whole: Any) -> str:
            if variable.is_numeric:
                return number(variable.label(end) if lower == upper else end)
            return str(variable.label(np.clip(whole(end), 0, len(variable.levels) - 1)))

        if lower == upper:
            return f"{variable.name} = {shown(upper, math.floor)}"
        if lower == -math.inf:
            return f"{variable.name} <= {shown(upper, math.floor)}"
        if upper == math.inf:
            return f"{variable.name} >= {shown(lower, math.ceil)}"
        return f"{shown(lower, math.ceil)} <= {variable.name} <= {shown(upper, math.floor)}"
