"""The stretches in which the null fails, all true at once."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._formula import Variable
from .._report import number
from .draws import Calibration
from .options import Options
from .scans import Profile
from .wording import describe, shown, window_ends

MOST_REGIONS = 5
#: Beyond the first, windows with a larger p-value than this are not kept.
_STILL_NOTABLE = 0.2


def strongest_windows(
    profiles: Sequence[Profile], null: Calibration, n: int
) -> Iterator[tuple[Profile, int, float]]:
    """The best window, then the best of those that share no row with an earlier one.

    Each is held to the null distribution of the largest of all, which makes the p-values joint.
    """
    scores = np.concatenate([each.process for each in profiles])
    starts = np.cumsum([0, *(len(each.process) for each in profiles)])
    taken, count = np.zeros(n, bool), 0
    for place in np.argsort(-scores, kind="stable")[: np.isfinite(scores).sum()]:
        pvalue = null.pvalue_of(scores[place])
        if count and (count == MOST_REGIONS or pvalue > _STILL_NOTABLE):
            return
        owner = np.searchsorted(starts, place, "right") - 1
        profile, window = profiles[owner], int(place - starts[owner])
        rows = profile.stratum.rows[profile.rows(window)]
        if not taken[rows].any():
            taken[rows], count = True, count + 1
            yield profile, window, pvalue


def regions(
    profiles: Sequence[Profile],
    null: Calibration,
    outcome: Variable,
    covariates: list[Variable],
    options: Options,
) -> dict[str, list[Any]]:
    """The columns of `TestResult.regions`."""
    places, findings = [], []
    for profile, window, pvalue in strongest_windows(profiles, null, len(outcome.values)):
        along, chosen = profile.own(covariates, options)
        ends = zip(along, window_ends(profile, window, along, chosen), strict=True)
        bounds = {
            f"{covariate.name}_{end}": value
            for covariate, values in ends
            for end, value in zip(("low", "high"), values, strict=True)
        }
        places.append(bounds | profile.stratum.cell)
        difference = profile.difference(window, options.definition.order)
        moves, change = describe(profile, window, outcome, along, chosen)
        where = f"where {profile.stratum.label}, " if profile.stratum.label else ""
        low, high = (shown(outcome, end) for end in profile.thresholds[window])
        findings.append(
            {
                "outcome_low": low,
                "outcome_high": high,
                "rows": len(profile.rows(window)),
                "difference": difference,
                "pvalue": pvalue,
                "description": f"{where}as {moves}, {change} by {number(abs(difference))}",
            }
        )
    own = {name: [each[name] for each in findings] for name in findings[0]}
    table: dict[str, list[Any]] = {}
    for key in dict.fromkeys(key for place in places for key in place):
        name, lacking = key, math.nan if key.endswith(("_low", "_high")) else None
        while name in table or name in own:
            name += "_"
        table[name] = [place.get(key, lacking) for place in places]
    return table | own
