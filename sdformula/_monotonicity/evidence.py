"""The statistic in each stratum, and where it is largest, in the data's units and in words."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._formula import Variable
from .._report import number
from .._types import FloatArray
from .options import OPEN, Options
from .statistic import Outcome, Weights, local_suprema, outcome_levels, standardised_weights
from .strata import Stratum
from .windows import Windows, mid_ranks


@dataclass(frozen=True)
class Scan:
    """One stratum's standardised process: each window's supremum, and the y that attains it."""

    stratum: Stratum
    windows: Windows
    weights: Weights
    outcome: Outcome
    process: FloatArray
    thresholds: FloatArray

    @property
    def best(self) -> int:
        return int(self.process.argmax())

    @property
    def statistic(self) -> float:
        return float(self.process.max(initial=-np.inf))

    def stretch(self) -> tuple[FloatArray, FloatArray]:
        """The least and the greatest (signed) covariates of the rows in the best window."""
        start, stop = self.weights.starts[self.best : self.best + 2]
        inside = self.stratum.x[self.weights.rows[start:stop]]
        return inside.min(axis=0), inside.max(axis=0)

    def centres(self, k: int) -> FloatArray:
        """Coordinate k of every window, in the (signed) covariate's units."""
        points = self.windows.points[:, k]
        if not self.windows.on_ranks:
            return points
        column = np.sort(self.stratum.x[:, k])
        return np.interp(points, mid_ranks(column[:, None])[:, 0], column)


def scan(stratum: Stratum, windows: Windows, options: Options) -> Scan:
    """Compute the statistic in one stratum."""
    definition = options.definition
    weights = standardised_weights(stratum.x, windows, definition)
    outcome = outcome_levels(stratum.y, definition.y_range)
    process, thresholds = local_suprema(weights, outcome, definition.order)
    return Scan(stratum, windows, weights, outcome, process, thresholds)


def one_or_all(values: Any) -> Any:
    """A plain value for one covariate, and a tuple in the formula's order for several."""
    values = values.tolist() if isinstance(values, np.ndarray) else list(values)
    return values[0] if len(values) == 1 else tuple(values)


def _shown(variable: Variable, value: float) -> Any:
    return float(value) + 0.0 if variable.is_numeric else variable.label(round(value))


def locate(
    best: Scan, outcome: Variable, covariates: list[Variable], options: Options
) -> tuple[dict[str, Any], str]:
    """The result's `location` and `evidence`."""
    low, high = np.sort(np.array(best.stretch()) * options.signs, axis=0)
    centre = [sign * best.centres(k)[best.best] for k, sign in enumerate(options.signs)]
    windows = [
        (_shown(covariate, a), _shown(covariate, b))
        for covariate, a, b in zip(covariates, low, high, strict=True)
    ]
    y = _shown(outcome, best.thresholds[best.best])
    location = {
        "x": one_or_all(_shown(v, at) for v, at in zip(covariates, centre, strict=True)),
        "y": y,
        "bandwidth": one_or_all(
            (high - low) / 2 if options.bandwidth is None else options.bandwidth
        ),
        "window": one_or_all(windows),
    }
    if best.stratum.label:
        location["level"] = best.stratum.level
    if best.statistic <= 0:
        return location, "No window holds any evidence against the null."

    moves = " and ".join(
        f"{covariate.name} goes from {number(a)} to {number(b)}"
        if word == "increasing" or len(covariates) == 1
        else f"{covariate.name} goes from {number(b)} to {number(a)}"
        for covariate, word, (a, b) in zip(covariates, options.directions, windows, strict=True)
    )
    measure = f"the share of {outcome.name} at or below {number(y)}"
    if options.definition.order == 2:
        measure = f"the mean shortfall of {outcome.name} below {number(y)}"
    change = "falls" if options.directions == ("decreasing",) else "rises"
    where = f" where {best.stratum.label}" if best.stratum.label else ""
    return location, f"Strongest{where} as {moves}: {measure} {change} there."


def hypotheses(
    outcome: Variable, covariates: list[Variable], within: list[str], options: Options
) -> tuple[str, str]:
    """The null and the alternative in words."""
    y, names = outcome.name, [covariate.name for covariate in covariates]
    claim = " and ".join(
        f"{word} in {name}" for word, name in zip(options.directions, names, strict=True)
    )
    if len(names) == 1:
        move = f"{names[0]} rises"
    else:
        move = " and ".join(
            f"{name} {'rises' if word == 'increasing' else 'falls'}"
            for word, name in zip(options.directions, names, strict=True)
        )
    falling = options.directions == ("decreasing",)
    if options.definition.order == 1:
        sense, measure, wrong = "", f"quantile of {y}", "rises" if falling else "falls"
    else:
        sense = " at second order"
        measure = f"mean shortfall of {y} below a threshold"
        wrong = "falls" if falling else "rises"

    scope = f", within each level of {' by '.join(within)}" if within else ""
    ranges = (*options.x_ranges, options.definition.y_range)
    bounds = [
        _bounds(name, *ends) for name, ends in zip((*names, y), ranges, strict=True) if ends != OPEN
    ]
    if bounds:
        scope += f", for {' and '.join(bounds)}"
    return (
        f"{y} is stochastically {claim}{sense}{scope}: no {measure} {wrong} as {move}.",
        f"Somewhere{' in some level' if within else ''}, a {measure} {wrong} as {move}.",
    )


def _bounds(name: str, low: float, high: float) -> str:
    if low == OPEN[0]:
        return f"{name} up to {number(high)}"
    return f"{name} from {number(low)} " + ("up" if high == OPEN[1] else f"to {number(high)}")
