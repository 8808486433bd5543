"""Which calibration runs, and from the sample to its profiles and their null distribution."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._adjustment.selection import record_added
from ..._base.arguments import ALPHA
from ..._base.errors import ArgumentError, DataError
from ..._base.record import decide, note
from ..._base.text import one_or_all
from ..._data.design import Design
from ..._data.formula import Sample
from ..._data.formula.variables import combinations
from ..._data.groups import check_constant
from ..._inference.regions import region_table
from ..._inference.resampler import Resampler, simulated_critical_value
from ..calls import Finding, no_evidence
from . import wording
from .checks import check_rejection, check_sample, no_window
from .draws import limit_of, null_draws
from .fits import MOST_LEVELS, ROWS_PER_TERM
from .options import FORMULAS, Options
from .plots import panels
from .profiles import LocalTaus, Profile, local_taus
from .regions import as_regions, strongest_windows
from .slopes import by_slopes
from .strata import are_discrete, place_windows, split
from .ties import by_permutation, is_heavily_tied

#: The share of the rows that may lie in levels too small to test, where a control is a number.
MOST_UNTESTED = 0.1
#: Tested apart, so many levels of so few rows could hardly ever reject.
_MANY_LEVELS, _FEW_ROWS = 20, 10
_PLAIN: dict[str, Any] = {"kernel": "epanechnikov", "variance": "ustat"}


def with_calibration(sample: Sample, design: Design, options: Options) -> Options:
    """Settle "auto", and check that the other options suit the calibration."""
    name, outcome = options.calibration, sample.outcomes[0].values
    if not design.simple and name not in ("auto", "multiplier"):
        raise ArgumentError(
            f"calibration={name!r} holds for independent, equally weighted rows only. With "
            "weights, cluster, strata or block_length, leave calibration out."
        )
    if name == "auto":
        tied = options.definition.order == 1 and np.ptp(outcome) and is_heavily_tied(outcome)
        if not design.simple:
            name, reason = "multiplier", "the rows are weighted or dependent"
        elif _needs_regression(sample, options):
            name, reason = "multiplier", "the controls are continuous, or their levels too small"
        elif tied:
            name, reason = "permutation", "at least one pair of outcomes in eight is tied"
        else:
            name, reason = "simulation", "the rows are independent, and few outcomes are tied"
        decide("calibration", name, reason)
    if name == "multiplier" and options.definition != replace(options.definition, **_PLAIN):
        raise ArgumentError(
            "With continuous controls, a sampling design or calibration='multiplier', the test "
            "fits a slope in each window: leave out kernel and variance."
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


def run(sample: Sample, design: Design, options: Options, resampler: Resampler) -> Finding:
    outcome, covariates = sample.outcomes[0], sample.covariates.variables()
    controls = [variable.title for variable in sample.conditions.factors]
    words = wording.title(options), wording.hypotheses(outcome, covariates, controls, options)
    claim = wording.claim(outcome, covariates, controls, options)
    wording.explain_method(options, controls)
    if check_constant([outcome]) and options.calibration in ("multiplier", "permutation"):
        settings = {"direction": one_or_all(options.directions), "calibration": options.calibration}
        return no_evidence(
            *words, resampler, claim=claim, settings=settings, regions=region_table([])
        )

    profiles: Sequence[Profile]
    added, law, sizes, titles, settings = None, None, {}, {}, {}
    if options.calibration == "multiplier":
        profiles, draws, added = by_slopes(sample, design, options, resampler)
        if added is not None:
            settings = {"added_terms": added}
            note(wording.CONTROLS)
            record_added(added, noted=False)
    else:
        strata = split(sample, design, options.signs)
        taus = [local_taus(*each, options) for each in place_windows(strata, options)]
        if not (taus := [each for each in taus if each.statistic > -np.inf]):
            raise DataError(no_window(covariates, options, within=bool(controls)))
        if options.calibration == "permutation":
            taus, draws = by_permutation(taus, outcome, options, resampler)
        elif options.calibration in FORMULAS:
            (law, settings), draws = limit_of(taus, options), np.empty(0)
        else:
            draws = null_draws(taus, options, resampler)
        check_sample(sample, strata, taus)
        wording.add_notes(taus, options)
        profiles, sizes = taus, {each.label: len(each.y) for each in strata if each.cell}
        titles = {each.label: each.title for each in strata if each.cell}

    best = max(profiles, key=lambda each: each.statistic)
    along, chosen = best.own(covariates, options)
    location, evidence = wording.locate(best, outcome, along, chosen)
    found = Finding(
        method=words[0],
        hypotheses=words[1],
        claim=claim,
        statistic=best.statistic,
        draws=draws,
        law=law,
        settings=wording.settings(profiles, options) | settings,
        location=location,
        evidence=evidence,
        group_sizes=sizes,
        group_titles=titles,
    )
    if isinstance(best, LocalTaus):
        check_rejection(outcome, best, options, found.pvalue)
    critical = law.critical_value(ALPHA) if law else simulated_critical_value(draws, ALPHA)
    windows = list(strongest_windows(profiles, found, len(outcome.values)))
    failing = [window for each, window, pvalue in windows if each is best and pvalue <= ALPHA]
    return replace(
        found,
        panels=panels(best, failing, outcome, along, chosen.signs[0], critical, added is not None),
        regions=as_regions(windows, outcome, covariates, options),
    )
