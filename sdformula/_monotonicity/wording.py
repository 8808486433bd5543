"""Hypotheses, findings and settings, in the data's units and the user's own names."""

from typing import Any

import numpy as np

from .._formula import Variable
from .._report import describe_range, number, one_or_all
from .options import OPEN, Options
from .scans import Scan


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
        "x_low": one_or_all(low for low, _ in windows),
        "x_high": one_or_all(high for _, high in windows),
        "covariate": one_or_all(covariate.name for covariate in covariates),
        "y": y,
        "bandwidth": one_or_all(
            (high - low) / 2 if options.bandwidth is None else options.bandwidth
        ),
        "window": one_or_all(windows),
    }
    if best.stratum.label:
        location["z"] = location["level"] = best.stratum.level
    if best.statistic <= 0:
        return location, "No window holds any evidence against the null."

    moves = " and ".join(
        f"{covariate.name} goes {describe_range(a, b)}"
        if word == "increasing" or len(covariates) == 1
        else f"{covariate.name} goes {describe_range(b, a)}"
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
        f"{name} {describe_range(*ends)}"
        for name, ends in zip((*names, y), ranges, strict=True)
        if ends != OPEN
    ]
    if bounds:
        scope += f", for {' and '.join(bounds)}"
    return (
        f"{y} is stochastically {claim}{sense}{scope}: no {measure} {wrong} as {move}.",
        f"Somewhere{' in some level' if within else ''}, a {measure} {wrong} as {move}.",
    )


def settings(scans: list[Scan], options: Options) -> dict[str, Any]:
    definition, adaptive = options.definition, options.bandwidth is None
    restricted = any(ends != OPEN for ends in options.x_ranges)
    bandwidths = np.unique(np.concatenate([each.windows.bandwidths[:, 0] for each in scans]))
    return {
        "direction": one_or_all(options.directions),
        "order": definition.order,
        "bandwidth": "adaptive" if adaptive else one_or_all(options.bandwidth),
        "rank_bandwidths": tuple(bandwidths[::-1].tolist()) if adaptive else None,
        "n_windows": sum(int(np.count_nonzero(each.weights.scales)) for each in scans),
        "x_range": one_or_all(options.x_ranges) if restricted else None,
        "y_range": None if definition.y_range == OPEN else definition.y_range,
        "kernel": definition.kernel,
        "variance": None if adaptive else definition.variance,
        "calibration": options.calibration,
    }


def notes(scans: list[Scan], options: Options, outside: int) -> tuple[str, ...]:
    notes = []
    if outside:
        notes.append(f"x_range sets aside {outside:,} of the rows.")
    if thin := sum(int(each.weights.thin.sum()) for each in scans):
        notes.append(
            f"In {thin:,} of the windows the rows are too few for a steady variance, which makes "
            "the statistic noisy. Widen the bandwidth, or leave out those points."
        )
    if options.calibration == "bootstrap" and any(
        np.bincount(each.outcome.levels).max() > max(1, len(each.stratum.y) / 10) for each in scans
    ):
        notes.append(
            "The outcome is heavily tied, where the bootstrap can reject too often; "
            "calibration='simulation' cannot."
        )
    if options.definition.order == 2 and min(len(each.stratum.y) for each in scans) < 100:
        notes.append("With under 100 rows in a sample, order=2 rejects somewhat too often.")
    if len(options.directions) > 1:
        notes.append(
            "Rows are compared only where all covariates differ in the stated directions, so a "
            "fall along one can hide behind a rise along another."
        )
    return tuple(notes)
