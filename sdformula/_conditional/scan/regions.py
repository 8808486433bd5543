"""The few boxes worth reporting, in the data's units and in words."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._formula import Variable
from ..._regression.thresholds import Column
from ..._report import ends_apart, number, one_or_all
from ..._resampling import simulated_pvalue
from ..._types import BoolArray, FloatArray
from ..problem import Problem
from .boxes import Sides
from .learned import RISK
from .statistic import Scan

MOST_REGIONS = 5
EVERYONE = "all rows together"
#: A further region shares at most this much with the earlier ones, and its other rows alone would
#: have at most this p-value.
_MOST_SHARED, _STILL_NOTABLE = 0.25, 0.2
#: A box beside an earlier region joins it at this p-value, and is otherwise passed over.
_JOINED = 0.05
_OWN_COLUMNS = (
    "outcome_low",
    "outcome_high",
    "moment",
    "rows",
    "difference",
    "pvalue",
    "description",
)


@dataclass(frozen=True, eq=False)
class Region:
    inside: BoolArray
    #: Each covariate that bounds it, with its distinct values there.
    bounds: list[tuple[Variable, FloatArray]]
    column: Column
    difference: float
    error: float
    pvalue: float

    @property
    def place(self) -> str:
        return " and ".join(describe_values(*bound) for bound in self.bounds) or EVERYONE


def find_regions(scan: Scan, draws: FloatArray) -> list[Region]:
    """The box with the highest score, then the best of those that the rest of the rows support."""
    scores = [each.scores for each in scan.boxes]
    found: list[tuple[Sides, int, float]] = []
    taken = np.zeros(scan.n, bool)
    for _ in range(MOST_REGIONS):
        # Rounding keeps a box that two grids hold with the earlier and simpler one.
        j = int(np.argmax([each.max().round(9) for each in scores]))
        box, column = divmod(int(scores[j].argmax()), scores[j].shape[1])
        notable = simulated_pvalue(scores[j][box, column], draws) <= _STILL_NOTABLE
        if found and not notable:
            break
        sides, pvalue = (
            scan.boxes[j].grid.sides(box),
            simulated_pvalue(scan.boxes[j].scores[box, column], draws),
        )
        # A region joined with its neighbour still holds the violation that it was found for.
        unions = {k: union for k, each in enumerate(found) if (union := _union(each[0], sides))}
        if not unions:
            found.append((sides, column, pvalue))
        elif pvalue <= _JOINED:
            k = min(unions)
            found[k] = unions[k], *found[k][1:]
        taken |= _inside(sides, scan.n)
        if not notable or taken.all():
            break
        rest = (scan.terms.factors * ~taken)[:, None]
        for k, each in enumerate(scan.boxes):
            if simulated_pvalue(scores[k].max(), draws) <= _STILL_NOTABLE:
                shared, others = (each.grid.counts(rows) for rows in (taken, ~taken))
                apart = shared <= _MOST_SHARED * np.minimum(shared + others, taken.sum())
                sums = each.grid.sums(scan.terms.tested, rest)[0]
                left = np.minimum(scores[k], sums / each.errors - each.penalties)
                scores[k] = np.where(apart[:, None], left, -np.inf).clip(min=draws.min() - 1)
    return [_region(scan, *each) for each in found]


def _inside(sides: Sides, n: int) -> BoolArray:
    return np.logical_and.reduce([np.ones(n, bool), *(rows for _, rows in sides)])


def _union(first: Sides, second: Sides) -> Sides | None:
    """Two boxes as one, if they differ in one covariate only and touch along it."""
    if [x for x, _ in first] != [x for x, _ in second]:
        return None
    differing = [(x, a | b) for (x, a), (_, b) in zip(first, second, strict=True) if (a != b).any()]
    if len(differing) != 1 or differing[0][1].all():
        return None
    ((x, rows),) = differing
    between = (x.values >= x.values[rows].min()) & (x.values <= x.values[rows].max())
    if x.kind != "categorical" and (between != rows).any():
        return None
    return [(each, rows if each is x else own) for each, own in first]


def _region(scan: Scan, sides: Sides, column: int, pvalue: float) -> Region:
    terms, inside = scan.terms, _inside(sides, scan.n)
    scale = 1 / max(float(terms.exposure @ inside), 1e-300)
    variance = scan.problem.design.sum_variances((terms.noise(column) * inside)[None])[0]
    return Region(
        inside,
        [(variable, np.unique(variable.values[rows])) for variable, rows in sides],
        terms.columns[column],
        float(terms.values(column) @ inside * scale),
        float(np.sqrt(variance) * scale),
        pvalue,
    )


def describe_values(variable: Variable, values: FloatArray) -> str:
    """Such as "age 17 to 21" or "region = north or west"."""
    low, high = ends_apart(*(variable.label(value) for value in values[[0, -1]]))
    if variable.name == RISK:
        return f"the {1 - values[0]:.0%} rated most at risk, of the rows rated"
    if variable.kind == "categorical":
        return f"{variable.name} = {' or '.join(sorted(str(variable.label(v)) for v in values))}"
    return f"{variable.name} = {low}" if len(values) == 1 else f"{variable.name} {low} to {high}"


def describe(problem: Problem, region: Region) -> str:
    """Where, and by how much."""
    column, size = region.column, abs(region.difference)
    more, higher = ("more", "higher") if region.difference >= 0 else ("less", "lower")
    if problem.kind == "moments":
        return f"{region.place}: the mean of {column.name} is {number(region.difference)}"
    high, low = problem.names
    if not problem.order:
        lower = "lower" if region.difference >= 0 else "higher"
        return f"{region.place}: the mean of {high} is {number(size)} {lower} than that of {low}"
    y, over = number(problem.shown(column.low)), ""
    if column.low != column.high:
        y, over = (
            "a threshold",
            f", on average over thresholds from {y} to {number(problem.shown(column.high))}",
        )
    if problem.order == 1:
        points = f"{100 * size:.{0 if size >= 0.095 else 1}f} points {more} often"
        return f"{region.place}: {high} is {points} at or below {y} than {low}{over}"
    shortfall = "mean shortfall" if problem.order == 2 else f"shortfall of order {problem.order}"
    change = f"{number(size)} {higher} for {high} than for {low}"
    return f"{region.place}: the {shortfall} below {y} is {change}{over}"


def table(
    problem: Problem, covariates: list[Variable], regions: list[Region]
) -> dict[str, list[Any]]:
    """The columns of `TestResult.regions`."""
    found: dict[str, list[Any]] = {}
    for covariate in covariates:
        values = [next((v for x, v in r.bounds if x is covariate), None) for r in regions]
        if covariate.kind == "categorical":
            labels = (None if v is None else [covariate.label(each) for each in v] for v in values)
            joined = [
                v if v is None else v[0] if len(v) == 1 else ", ".join(sorted(map(str, v)))
                for v in labels
            ]
            own = {covariate.name: joined}
        else:
            own = {
                f"{covariate.name}_{end}": [
                    math.nan if v is None else covariate.label(v[at]) for v in values
                ]
                for end, at in (("low", 0), ("high", -1))
            }
        for name, column in own.items():
            while name in found or name in _OWN_COLUMNS:
                name += "_"
            found[name] = column
    if problem.kind == "moments":
        found["moment"] = [region.column.name for region in regions]
    return found | {
        "outcome_low": [problem.shown(region.column.low) for region in regions],
        "outcome_high": [problem.shown(region.column.high) for region in regions],
        "rows": [int(region.inside.sum()) for region in regions],
        "difference": [region.difference for region in regions],
        "pvalue": [region.pvalue for region in regions],
        "description": [describe(problem, region) for region in regions],
    }


def location(problem: Problem, region: Region, derived: bool) -> dict[str, Any]:
    """For an index made from the covariates (`derived`), it includes their means in the region."""
    middles = [np.quantile(v.values[region.inside], 0.5, method="lower") for v, _ in region.bounds]
    parts = {
        "covariate": [v.name for v, _ in region.bounds],
        "x": [v.label(middle) for (v, _), middle in zip(region.bounds, middles, strict=True)],
        "x_low": [v.label(values[0]) for v, values in region.bounds],
        "x_high": [v.label(values[-1]) for v, values in region.bounds],
    }
    found = {key: one_or_all(each) if each else None for key, each in parts.items()}
    if problem.order:
        found["y"] = problem.shown((region.column.low + region.column.high) / 2)
    if problem.kind == "moments" and len(problem.names) > 1:
        found["moment"] = region.column.name
    if derived:
        columns = problem.sample.covariates.columns()
        found["covariate_means"] = {c.name: float(c.values[region.inside].mean()) for c in columns}
    return found
