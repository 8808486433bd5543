"""Families of tests on parts of one sample, with p-values that hold for all of them together."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from .._base.types import FloatArray, IntArray
from .._data.design import Design
from .multipliers import Multipliers
from .resampler import Resampler, simulated_pvalue
from .search import Search, floored, record_selection, step_down
from .terms import Rows, Terms, draw, gaussian_process, ratios, rows_per_chunk


@dataclass(frozen=True, eq=False)
class Member:
    """One test's estimates, with factors for its rows' terms."""

    terms: Terms
    scales: FloatArray | None
    #: From each row's squared term to what it is expected to be, if that is to be a floor.
    fresh: FloatArray | None = None
    #: For each row of the whole sample, its place among the test's own rows or -1; None for all.
    places: IntArray | None = None

    def influence(self, rows: Rows) -> tuple[FloatArray, FloatArray]:
        """The rows' terms, and two sums of their squares: as they are, and as expected."""
        own: Any = rows if self.places is None else self.places[rows]
        result = self.terms.influence(own)
        if self.scales is not None:
            result *= self.scales[own] if self.places is None else self.scales[own] * (own >= 0)
        if self.fresh is None:
            return result, np.zeros((2, len(result)))
        fresh = self.fresh[own]
        return result, np.array([np.ones(len(fresh)), fresh]) @ np.square(result).T


class Family:
    """The members' points, one after another, with their joint law under the sampling design."""

    def __init__(self, members: Sequence[Member], design: Design) -> None:
        self.n = len(design.weights)
        self.estimate = np.concatenate([each.terms.estimate for each in members])
        self.width = len(self.estimate)
        self.starts = np.cumsum([0, *(len(each.terms.estimate) for each in members[:-1])])
        covariance, (cubes, sizes, fourths) = np.zeros((self.width,) * 2), np.zeros((3, self.width))
        squares, visited = np.zeros((2, self.width)), np.zeros(self.n, bool)

        def influence(rows: Rows) -> FloatArray:
            parts, sums = zip(*(each.influence(rows) for each in members), strict=True)
            if not visited[rows].any():  # with strata, the rows are visited twice
                squares[:] += np.hstack(sums)
                visited[rows] = True
            return parts[0] if len(parts) == 1 else np.vstack(parts)

        for chunk in Multipliers.of(design, "normal").pool(influence, rows_per_chunk(self.width)):
            covariance += chunk @ chunk.T
            squared = chunk * chunk
            cubes += np.einsum("pi,pi->p", squared, chunk)
            sizes += np.einsum("pi,pi->p", squared, np.abs(chunk))
            fourths += np.einsum("pi,pi->p", squared, squared)
        self.variances = np.diag(covariance)
        #: Standard errors, raised where the rows show less variance than is to be expected.
        self.floored_errors = np.sqrt(self.variances + floored(*squares) - squares[0])
        inverse = ratios(1.0, np.sqrt(self.variances))
        length = design.block_length  # a block's nearly equal terms count as one
        self.skewness = (cubes * inverse * inverse * inverse * math.sqrt(length)).clip(-1, 1)
        #: The same with every term's sign ignored.
        self.absolute_skewness = sizes * inverse * inverse * inverse * math.sqrt(length)
        #: The degrees of freedom of each variance (Satterthwaite 1946).
        self.freedom = 2 / (fourths * inverse**2 * inverse**2 * length).clip(min=1e-12)
        if (strata := design.strata) is not None:  # each stratum's mean takes one of them
            self.freedom *= 1 - np.count_nonzero(strata.sampled > 1) / strata.sampled.sum()
        self.correlation = covariance * inverse * inverse[:, None]
        np.fill_diagonal(self.correlation, 1.0)

    def split(self, values: FloatArray) -> list[FloatArray]:
        return np.split(values, self.starts[1:])

    def one_sided(self, searches: Sequence[Search], resampler: Resampler) -> FloatArray:
        """Searches by members: the p-value of each member's largest score, adjusted for all."""
        offsets = np.array([search.offsets for search in searches])
        record_selection(sum(int(np.count_nonzero(each.slack)) for each in searches), offsets.size)
        largest = functools.partial(_largest_scores, offsets, self.starts)
        draws = draw(gaussian_process(self.correlation), largest, resampler.in_place(), 256)
        found = []
        for search, own in zip(searches, draws.swapaxes(0, 1), strict=True):
            observed = np.maximum.reduceat(search.scores, self.starts)
            plain = [simulated_pvalue(*test) for test in zip(observed, own.T, strict=True)]
            found.append(step_down(observed, own, np.array(plain), alike=True))
        return np.array(found)

    def two_sided(self, pvalues: FloatArray, resampler: Resampler) -> FloatArray:
        """For members of one point each, their own two-sided p-values, adjusted for all."""
        sizes = -scipy.special.ndtri(pvalues.clip(min=1e-300) / 2)
        draws = draw(gaussian_process(self.correlation), np.abs, resampler.in_place(), 256)
        # The exact step-down p-value lies between these two, so they cut off simulation error.
        return step_down(sizes, draws, pvalues, alike=True).clip(max=holm(pvalues))


def _largest_scores(offsets: FloatArray, starts: IntArray, draws: FloatArray) -> FloatArray:
    return np.maximum.reduceat(draws[:, None] + offsets, starts, axis=2)


def holm(pvalues: FloatArray) -> FloatArray:
    """Holm's (1979) adjusted p-values, which hold under any dependence."""
    order, adjusted = np.argsort(pvalues), np.empty(len(pvalues))
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(order), 0, -1))
    return adjusted.clip(max=1)


def fieller(top: Any, bottom: float, moments: tuple[Any, Any, float], critical: Any) -> FloatArray:
    """Fieller's (1954) two bounds for each ratio: the r at which top - r bottom may be zero.

    `moments` are the top's variance, the covariance, and the bottom's variance. The bounds are
    infinite where the bottom itself may be zero.
    """
    products = zip((top * top, top * bottom, bottom * bottom), moments, strict=True)
    a, b, c = np.broadcast_arrays(*(own - critical**2 * moment for own, moment in products))
    reach, below = np.sqrt((b * b - a * c).clip(min=0)), np.where(c > 0, c, 1.0)
    return np.array([np.where(c > 0, (b + s * reach) / below, s * math.inf) for s in (-1, 1)])
