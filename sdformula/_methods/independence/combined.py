"""The strongest of four summaries of the series method's products. This package's own method.

No one summary sees both a plain slope and a circle. So each is put on the normal scale by a rough
approximation, and the largest is held to its own draws, which repairs the approximations too.
"""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import scipy

from ..._adjustment.bases import Span
from ..._adjustment.learners import Learner
from ..._base.arguments import ALPHA
from ..._base.errors import BlindSpotWarning, DataError
from ..._base.record import OWN, decide, explain, trial, warn
from ..._base.threads import stacked
from ..._base.types import FloatArray
from ..._data.design import Design
from ..._data.formula import Variable
from ..._data.thinning import rows_of_second_test
from ..._inference.resampler import Resampler, draws_per_block
from ..._inference.terms import draw, gaussian_process
from ..calls import CLEARLY, Finding
from .series import Products, products
from .series_testing import described
from .smoothing import heaps_of
from .wording import claim, hypotheses

_DEGREE = 6
#: For the sums of squares: of the slopes, of the degrees up to 2, and of all. The last mostly
#: repeats the others. With controls a plain slope is favoured, as finer features are more in doubt.
_HEAD_STARTS = {False: np.array([0.0, 0.0, -0.3]), True: np.array([0.4, 0.0, -0.3])}


def all_products(
    sides: Sequence[Sequence[Variable]], design: Design, learner: Learner | None = None
) -> Products:
    """`sides` are Y, X and Z."""
    y, x, z = sides
    found = products(y, x, [*z, *_heap_markers(z)], design, learner, waves=True, degree=_DEGREE)
    # A plain slope shows best in normal scores. Their products come last, with the weight 0.
    lines = scipy.special.ndtri((np.array([*found.ranks.values()]) + 1) / 2)
    places, count = np.arange(len(found.features)), len(found.features)
    places[[*found.ranks]] = count + np.arange(len(lines))
    first, second, line = found.pairs[:, found.weights == 1]
    span = Span.of(found.basis, design.weights, 0)
    left = span.residuals(lines.reshape(-1, len(design.weights)))
    left[~np.any(found.residuals[[*found.ranks]], axis=1)] = 0  # where Z determines the variable
    return replace(
        found,
        features=found.features + [found.features[j] for j in found.ranks],
        residuals=stacked([found.residuals, left]),
        pairs=np.hstack([found.pairs, [places[first], places[second], line]]),
        weights=np.append(found.weights, np.zeros(len(line))),
    )


def _heap_markers(z: Sequence[Variable]) -> Iterator[Variable]:
    """People who round their age may differ from the rest, and no smooth series can follow that."""
    for variable in (each for each in z if each.kind == "numeric"):
        if len(heaps := heaps_of(variable.values)) > 1:
            decide(
                "terms", f"a marker of {len(heaps):,} heaps of {variable.name}", "rows gather there"
            )
            yield Variable(
                f"heaped({variable.name})", np.isin(variable.values, heaps).astype(float)
            )


def by_summaries(
    found: Products, sides: Sequence[Sequence[Variable]], design: Design, resampler: Resampler
) -> Finding:
    t, correlation = found.studentised(design)
    signs = np.where(t < 0, -1, 1)  # so that turning a variable round changes no draw
    correlation *= np.outer(signs, signs)
    degrees = np.array([feature.degree for feature in found.features])[found.pairs[:2]]
    highest = np.where(found.pairs[2] == 0, degrees.max(axis=0), np.inf)
    # A product's own weight is (j k)^-1.5, for the degrees j and k.
    is_slope = found.weights == 0
    weights = [is_slope, (highest <= 2) & ~is_slope, found.weights ** (1 / 3)]
    charges = -4 / 3 * np.log(np.where(is_slope, 1e-30, found.weights))
    forms = np.array(weights, float) * (np.diag(correlation) > 0)
    variances = np.einsum("si,ij,sj->s", forms, correlation**2, forms, optimize=True)
    statistic = functools.partial(_largest, forms, variances, _HEAD_STARTS[bool(sides[2])], charges)
    size = draws_per_block(len(t) ** 2 / 16, 1000)
    draws = draw(gaussian_process(correlation), statistic, resampler, size, "dependence")
    explain(
        "statistic",
        f"Dependence was tested by {OWN} statistic: the most significant of four summaries of "
        f"{len(t):,} studentised products of the two sides' features, calibrated together on draws "
        "from their joint normal limit.",
    )
    best = int(np.argmax(t**2 - charges))
    return Finding(
        method="Test of dependence, by four summaries of a series",
        hypotheses=hypotheses(*sides),
        claim=claim(*sides),
        statistic=float(statistic(t[None])[0]),
        draws=draws,
        settings={"added_terms": found.added or None, "products": len(t)},
        **described(found, t, best, sides, design),
    )


def _largest(
    forms: FloatArray, variances: FloatArray, starts: FloatArray, charges: FloatArray, t: FloatArray
) -> FloatArray:
    """For each line of t-ratios, the largest of the summaries' normal scores."""
    means, squares = forms.sum(axis=1).clip(min=1e-300), t * t
    # A sum of squares is about a multiple of chi-squared, whose cube root is about normal.
    spread = (2 / 9 * variances / means / means).clip(min=1e-12)
    scores = (np.cbrt(squares @ forms.T / means) - 1 + spread) / np.sqrt(spread)
    # For the largest square, Bonferroni's bound serves.
    largest = (squares - charges).max(axis=1, keepdims=True).clip(min=0)
    kinds, counts = np.unique(charges, return_counts=True)
    tails = scipy.special.log_ndtr(-np.sqrt(largest + kinds))
    bound = scipy.special.logsumexp(tails, axis=1, b=2 * counts).clip(max=-1e-9)
    return np.maximum((scores + starts).max(axis=1), -scipy.special.ndtri_exp(bound))


def check_blind_spot(
    found: Finding, sides: Sequence[Sequence[Variable]], design: Design, resampler: Resampler
) -> None:
    """Warn where a test that did not reject misses a dependence which this one clearly finds."""
    if found.pvalue <= ALPHA:
        return
    with trial() as record:
        if (rows := rows_of_second_test(design)) is not None:
            sides, design = [[v.take(rows) for v in side] for side in sides], design.take(rows)
        try:
            other = by_summaries(
                all_products(sides, design), sides, design, resampler.in_place(999)
            )
        except DataError:  # it has limits of its own
            return
    if other.pvalue <= CLEARLY and not record.warnings:
        warn(
            BlindSpotWarning,
            f"This statistic misses a dependence that sdformula.relation finds (p = "
            f"{other.pvalue:.2g}). {other.evidence}",
        )
