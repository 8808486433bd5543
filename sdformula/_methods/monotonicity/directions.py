"""Rises and falls from one set of local slopes. This package's own method.

Beside the slopes of calibration="multiplier", it leads with the outcome's normal scores. It
favours the windows that reach an end of the covariate, where a curve most often turns.
"""

from dataclasses import replace

import numpy as np
import scipy

from ..._adjustment.bases import Basis
from ..._base.arguments import ALPHA
from ..._base.errors import BlindSpotWarning, DataError
from ..._base.ranks import mid_ranks
from ..._base.record import OWN, decide, explain, trial, warn
from ..._base.text import ends_apart
from ..._base.types import FloatArray, IntArray
from ..._data.design import Design
from ..._data.formula import Sample, Variable
from ..._data.thinning import rows_of_second_test
from ..._inference.resampler import Resampler
from ..._inference.search import Columns, penalties
from ..calls import CLEARLY, Finding
from . import wording
from .fits import WindowFits, dyadic_windows
from .options import OPEN, Options
from .regions import find_regions
from .slopes import in_order, null_draws
from .statistic import Definition
from .windows import Windows

#: A window that reaches an end of the covariate is charged for at most so many rivals.
_AT_AN_END = 1.5
#: What is taken off the penalty of the plainest slope: that of the normal scores in all rows.
_HEAD_START = 0.5
_RISING = Options(
    ("increasing",), None, None, (OPEN,), "multiplier", Definition("epanechnikov", "ustat", 1, OPEN)
)


class _BothWays(WindowFits):
    # A threshold too rare for the rows that a window keeps is left to the wider windows.
    ways, needed = (1, -1), slice(1)
    # Two rare events that the controls foretell may never meet, which hides their variance.
    follows_spread = True

    def columns_of(self, outcome: Variable) -> Columns:
        return super().columns_of(outcome).led_by_shift(outcome.values)

    def shown_of(self, outcome: Variable) -> FloatArray:
        return scipy.special.ndtri(mid_ranks(outcome.values))

    def windows_of(self, room: float, most_scales: int) -> Windows:
        found = dyadic_windows(room, most_scales)
        halves = 0.75 * np.unique(found.bandwidths)[1:, None]
        points = np.vstack([found.points, halves, 1 - halves])
        return replace(
            found, points=points, bandwidths=np.vstack([found.bandwidths, halves, halves])
        )

    def charges_of(self, span: IntArray, rows: int, groups: int) -> FloatArray:
        size, at_an_end = span[1] - span[0], span[0] == 0 or span[1] == rows
        like = min(rows / size, _AT_AN_END if at_an_end else rows) * self.n / rows
        charges = penalties(like * groups, self.columns.peers)
        charges[0] -= _HEAD_START * (size == self.n)
        return charges


def by_directions(
    sample: Sample, design: Design, resampler: Resampler, basis: Basis | None = None
) -> tuple[dict[str, Finding], FloatArray]:
    """The findings "falls" and "rises"; and each row's outcome less the controls' part.

    With controls that is on the scale of normal scores, or for an event from 0 to 1.
    `basis` holds the controls' terms, where those are selected already.
    """
    (outcome,), (x,) = sample.outcomes, sample.covariates.variables()
    # Turning x round must swap the two findings exactly, so the data say which way it runs.
    turn = 1 if _leaning(x.values, outcome.values) >= 0 else -1
    options = [_RISING, replace(_RISING, directions=("decreasing",))][::turn]
    order, sample, design, pooling = in_order(sample, design, options[0], resampler)
    basis = basis and replace(basis, columns=basis.columns[order])
    fits = _BothWays(sample, 0, design, options[0], pooling, basis)
    profiles = fits.profiles()
    fits.check()
    if fits.chances is not None:
        choice = "a window skips those that its thinned rows cannot measure"
        decide("thresholds", choice, "the sample is large")
    draws, found = null_draws([fits], resampler), {}
    controls, covariates = [v.title for v in fits.controls], [x]
    for way, drawn, own in zip(options, draws.T, profiles, strict=True):
        best = max(own, key=lambda each: each.statistic)
        location, evidence = wording.locate(best, outcome, covariates, way)
        name = "falls" if way.directions == ("increasing",) else "rises"
        finding = Finding(
            method=f"Test of whether {outcome.title} {name} with {x.title}, by local slopes",
            hypotheses=wording.hypotheses(outcome, covariates, controls, way),
            claim=wording.claim(outcome, covariates, controls, way),
            statistic=best.statistic,
            draws=drawn,
            settings={
                "direction": way.directions[0],
                "strongest_in_all": len(best.rows(best.best)) == len(best.stratum.y),
                "strongest_in": best.stratum.label or None,
                "n_windows": sum(int(np.isfinite(each.process).sum()) for each in own),
            },
            location=location,
            evidence=evidence,
            group_titles={best.stratum.label: best.stratum.title},
        )
        found[name] = replace(finding, regions=find_regions(own, finding, outcome, covariates, way))
    explain(
        "statistic",
        f"Rises and falls were tested by {OWN} statistic: the largest studentised slope of the "
        "outcome's distribution in windows of many widths, less a penalty for the width (after "
        "Dümbgen and Spokoiny 2001), with random signs that were recentred where the null clearly "
        "holds.",
    )
    adjusted = np.empty(len(order))
    adjusted[order] = fits.shown
    return found, adjusted


def _leaning(x: FloatArray, y: FloatArray) -> float:
    """A number whose sign changes with that of x, and which is hardly ever 0."""
    x, y = ((each - each.mean()) / np.ptp(each) for each in (x, y))
    return next((each for each in (x @ y, x @ y**2, x @ x**2) if abs(each) > 1e-9), 0.0)


def check_blind_spot(
    found: Finding, sample: Sample, design: Design, options: Options, resampler: Resampler
) -> None:
    """Warn where the default test did not reject, and this one clearly does."""
    plain = options.bandwidth is None and options.definition == _RISING.definition
    if found.pvalue <= ALPHA or not plain:
        return
    if len(options.directions) > 1 or not np.ptp(sample.outcomes[0].values):
        return
    name = "falls" if options.directions == ("increasing",) else "rises"
    with trial() as record:
        if (rows := rows_of_second_test(design)) is not None:
            sample, design = sample.take(rows), design.take(rows)
        try:
            other = by_directions(sample, design, resampler.in_place(999))[0][name]
        except DataError:  # it has limits of its own
            return
    if other.pvalue <= CLEARLY and not record.warnings:
        low, high = ends_apart(other.location["x_low"], other.location["x_high"])
        warn(
            BlindSpotWarning,
            f"This statistic misses a {name[:-1]} that sdformula.relation finds (p = "
            f"{other.pvalue:.2g}), as {other.location['covariate']} goes from {low} to {high}.",
        )
