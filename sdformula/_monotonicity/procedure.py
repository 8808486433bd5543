"""Which calibration runs, and from the sample to its profiles and their null distribution."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._errors import ArgumentError, DataError, FormulaError
from .._formula import Sample
from .._formula.variables import combinations
from .._resampling import Resampler
from .._sampling import Design
from . import wording
from .checks import check_rejection, check_sample, no_window
from .draws import Calibration, calibrate, simulated
from .options import Options
from .scans import Profile, scan
from .slopes import by_slopes
from .strata import are_discrete, place_windows, split
from .ties import by_permutation, is_heavily_tied


@dataclass(frozen=True)
class Findings:
    profiles: Sequence[Profile]
    null: Calibration
    warnings: list[str]
    notes: tuple[str, ...]
    group_sizes: dict[str, int]
    settings: dict[str, Any]


def with_calibration(sample: Sample, options: Options) -> Options:
    """Settle "auto", and check that the other options suit the calibration."""
    name, outcome = options.calibration, sample.outcomes[0].values
    if name == "auto":
        tied = options.definition.order == 1 and np.ptp(outcome) and is_heavily_tied(outcome)
        name = "permutation" if tied else "simulation"
        if not are_discrete(np.bincount(combinations(sample.conditions.factors, sample.nobs))):
            name = "multiplier"
    if name == "multiplier":
        case = "With continuous controls, or calibration='multiplier',"
        if len(options.directions) > 1:
            raise FormulaError(
                f"{case} the test takes one covariate. Test each in turn with the others after "
                "the '|', as in 'y ~ x1 | x2 + z'."
            )
        if options.bandwidth is not None or options.definition.kernel != "epanechnikov":
            raise ArgumentError(
                f"{case} the test sets its own windows: leave out bandwidth and kernel."
            )
    return replace(options, calibration=name)


def run(sample: Sample, design: Design, options: Options, resampler: Resampler) -> Findings:
    outcome, covariates = sample.outcomes[0], sample.covariates.variables()
    if options.calibration == "multiplier":
        slopes, draws, settings = by_slopes(sample, design, options, resampler)
        null = simulated(max(each.statistic for each in slopes), draws)
        notes = (wording.CONTROLS,) if sample.conditions else ()
        return Findings(slopes, null, [], notes, {}, settings)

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
