"""Which calibration runs, and from the sample to its profiles and their null distribution."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._errors import ArgumentError, DataError
from .._formula import Sample
from .._formula.variables import combinations
from .._resampling import Resampler
from .._sampling import Design
from . import wording
from .checks import check_rejection, check_sample, no_window
from .draws import Calibration, calibrate, simulated
from .options import Options
from .scans import Profile, scan
from .slopes import MOST_LEVELS, ROWS_PER_TERM, by_slopes
from .strata import are_discrete, place_windows, split
from .ties import by_permutation, is_heavily_tied

#: The share of the rows that may lie in levels too small to test, where a control is a number.
MOST_UNTESTED = 0.1
#: Tested apart, so many levels of so few rows could hardly ever reject.
_MANY_LEVELS, _FEW_ROWS = 20, 10
_PLAIN: dict[str, Any] = {"kernel": "epanechnikov", "variance": "ustat"}


@dataclass(frozen=True)
class Findings:
    profiles: Sequence[Profile]
    null: Calibration
    warnings: list[str]
    notes: tuple[str, ...]
    group_sizes: dict[str, int]
    settings: dict[str, Any]


def with_calibration(sample: Sample, design: Design, options: Options) -> Options:
    """Settle "auto", and check that the other options suit the calibration."""
    name, outcome = options.calibration, sample.outcomes[0].values
    if not design.simple and name not in ("auto", "multiplier"):
        raise ArgumentError(
            f"calibration={name!r} holds for independent, equally weighted rows only. With "
            "weights, cluster or block_length, leave calibration out."
        )
    if name == "auto":
        tied = options.definition.order == 1 and np.ptp(outcome) and is_heavily_tied(outcome)
        name = "permutation" if tied else "simulation"
        name = "multiplier" if not design.simple or _needs_regression(sample, options) else name
    if name == "multiplier" and options.definition != replace(options.definition, **_PLAIN):
        raise ArgumentError(
            "With continuous controls, weights, cluster, block_length or calibration='multiplier', "
            "the test fits a slope in each window: leave out kernel and variance."
        )
    return replace(options, calibration=name)


def _needs_regression(sample: Sample, options: Options) -> bool:
    """Whether the levels after the bar cannot be tested apart, or many rows would go untested."""
    controls, n = sample.conditions.factors, sample.nobs
    counts = np.bincount(combinations(controls, n))
    if not are_discrete(counts):
        return True
    terms = sum(1 if v.is_numeric else len(v.levels) for v in controls)
    default_windows = options.bandwidth is None and options.definition.kernel == _PLAIN["kernel"]
    if len(options.directions) > 1 or not default_windows:
        return False
    if counts[counts < 3].sum() <= MOST_UNTESTED * n:
        blocks = len(counts) >= _MANY_LEVELS and 2 * counts[counts <= _FEW_ROWS].sum() > n
        return bool(blocks and ROWS_PER_TERM * terms <= n and np.ptp(sample.outcomes[0].values))
    return 2 * ROWS_PER_TERM * terms <= n and any(
        v.is_numeric and len(np.unique(v.values)) > MOST_LEVELS for v in controls
    )


def run(sample: Sample, design: Design, options: Options, resampler: Resampler) -> Findings:
    outcome, covariates = sample.outcomes[0], sample.covariates.variables()
    if options.calibration == "multiplier":
        slopes, draws, settings, warnings = by_slopes(sample, design, options, resampler)
        null = simulated(max(each.statistic for each in slopes), draws)
        notes = (wording.CONTROLS,) if settings else ()
        return Findings(slopes, null, warnings, notes, {}, settings)

    strata = split(sample, design, options.signs)
    scans = [scan(stratum, windows, options) for stratum, windows in place_windows(strata, options)]
    scans = [each for each in scans if each.statistic > -np.inf]
    if not scans:
        raise DataError(no_window(covariates, options, within=bool(sample.conditions)))
    if options.calibration == "permutation":
        scans, draws = by_permutation(scans, outcome.values, options, resampler)
    best = max(scans, key=lambda each: each.statistic)
    if options.calibration == "permutation":
        null = simulated(best.statistic, draws)
    else:
        null = calibrate(scans, best, options, resampler)
    warnings = check_sample(sample, strata, scans)
    warnings += check_rejection(outcome, best, options, null.pvalue)
    sizes = {stratum.label: len(stratum.y) for stratum in strata if stratum.label}
    return Findings(scans, null, warnings, wording.notes(scans, options), sizes, {})
