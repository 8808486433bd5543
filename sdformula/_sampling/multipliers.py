"""Multipliers of mean 0 and variance 1: independent, shared in clusters or serially dependent."""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import numpy as np
import scipy
from numpy.typing import NDArray

from .._types import FloatArray, IntArray

#: "normal" comes from a table. "exact normal" is laid out row by row, so that its transpose is
#: contiguous, and "signs" are in single precision.
Law: TypeAlias = Literal["mammen", "normal", "exact normal", "signs"]

_GOLDEN = (1 + math.sqrt(5)) / 2


@dataclass(frozen=True, eq=False)
class Multipliers:
    """Draws one multiplier for each of `n` rows."""

    n: int
    law: Law
    #: Each row's cluster, numbered from 0.
    clusters: IntArray | None = None
    block_length: int = 1
    #: Each row's place in a time series, where the rows are in another order.
    times: IntArray | None = None
    #: A factor for each row, such as restores the variance that a fit took from it.
    scales: FloatArray | None = None
    #: Where finite, each draw is divided by the root of a chi-squared mean, as in Student's t.
    freedom: float = math.inf

    def __call__(self, generator: np.random.Generator, size: int) -> FloatArray:
        """A new array of `size` draws by `n` rows."""
        draws = self._unscaled(generator, size)
        if self.scales is not None:
            draws *= self.scales
        if self.freedom < math.inf:
            draws *= student_factors(generator, size, np.array([self.freedom]))[0]
        return draws

    def in_lanes(
        self, generator: np.random.Generator, batches: int, lanes: int
    ) -> NDArray[np.float32]:
        """Draws as batches by rows by lanes. Multipliers that are all alike need no moving."""
        draws = self(generator, batches * lanes)
        if self.clusters is None and self.block_length == 1 and self.scales is None:
            return np.ascontiguousarray(draws, np.float32).reshape(batches, self.n, lanes)
        return in_lanes(draws, lanes)

    def _unscaled(self, generator: np.random.Generator, size: int) -> FloatArray:
        if self.clusters is not None:
            count = int(self.clusters.max()) + 1
            draws = _independent(self.law, generator, size, count) * _inflation(1 / count)
            return np.take(draws, self.clusters, axis=1)
        if self.block_length > 1:
            return self._dependent(generator, size)
        return _independent(self.law, generator, size, self.n)

    def _dependent(self, generator: np.random.Generator, size: int) -> FloatArray:
        # Two passes of a moving average have triangular weights, so correlations follow Parzen's
        # kernel (Bücher and Kojadinovic 2016), which is less biased than the Bartlett of one pass.
        length = self.block_length
        draws = _independent(self.law, generator, size, self.n + 2 * length)
        series = self._smoothed(draws)[:, length:-length]
        return series.copy() if self.times is None else series.take(self.times, axis=1)

    def _smoothed(self, values: FloatArray) -> FloatArray:
        from scipy.ndimage import uniform_filter1d

        length = self.block_length
        for _ in range(2):
            values = uniform_filter1d(values, length, axis=1, mode="constant")
        variance = (2 * length**2 + 1) / (3 * length**3)
        scale = _inflation(1 / (variance * self.n)) / math.sqrt(variance)
        return values * scale

    def pool(
        self, terms: Callable[[slice | IntArray], FloatArray], step: int
    ) -> Iterator[FloatArray]:
        """Matrices Q whose products Q Q' add up to the covariance of sum_i V_i terms_i.

        ``terms(rows)`` gives a new array with a column for each of about `step` rows at a time.
        """
        if (scales := self.scales) is not None:
            yield from replace(self, scales=None).pool(
                lambda rows: terms(rows) * scales[rows], step
            )
        elif self.clusters is not None:
            yield from self._pool_clusters(self.clusters, terms, step)
        elif self.block_length > 1:
            length = self.block_length
            step, carried = max(step, 2 * length), np.zeros(1)
            order = np.arange(self.n) if self.times is None else np.argsort(self.times)
            for start in range(0, self.n, step):
                chunk = np.pad(terms(order[start : start + step]), ((0, 0), (length, length)))
                chunk = self._smoothed(chunk)
                chunk[:, : 2 * length] += carried
                carried = chunk[:, -2 * length :]
                yield chunk[:, : -2 * length]
            yield carried
        else:
            yield from (terms(slice(start, start + step)) for start in range(0, self.n, step))

    def _pool_clusters(
        self, clusters: IntArray, terms: Callable[[slice | IntArray], FloatArray], step: int
    ) -> Iterator[FloatArray]:
        order, scale = np.argsort(clusters, kind="stable"), _inflation(1 / (clusters.max() + 1))
        carried = np.zeros(1)
        for start in range(0, self.n, step):
            rows, following = order[start : start + step], order[start + step : start + step + 1]
            firsts = np.flatnonzero(np.diff(clusters[rows], prepend=-1))
            sums = np.add.reduceat(terms(rows), firsts, axis=1)
            sums[:, 0] += carried
            unfinished = bool((clusters[following] == clusters[rows[-1]]).any())
            carried = sums[:, -1] if unfinished else np.zeros(1)
            yield sums[:, : len(firsts) - unfinished] * scale


def student_factors(generator: np.random.Generator, size: int, freedoms: FloatArray) -> FloatArray:
    """What turns normal draws into Student's: freedoms by draws by 1. They share one fraction."""
    factors, finite = np.ones((len(freedoms), size, 1)), np.isfinite(freedoms)
    if finite.any():
        own = freedoms[finite, None, None]
        factors[finite] = np.sqrt(own / scipy.special.chdtri(own, generator.random((size, 1))))
    return factors


def in_lanes(draws: FloatArray, lanes: int) -> NDArray[np.float32]:
    """From draws by rows to batches by rows by lanes, as a vector kernel reads them."""
    return np.ascontiguousarray(draws.reshape(-1, lanes, draws.shape[1]).swapaxes(1, 2), np.float32)


def _inflation(lost: float) -> float:
    """Restore the share of variance that an estimated mean removes: G / (G - 1) for G clusters."""
    return 1 / math.sqrt(1 - lost)


@functools.cache
def _normal_table() -> FloatArray:
    """65,536 equally likely normal quantiles of variance 1; a look-up is several times faster."""
    table = scipy.special.ndtri((np.arange(2**16) + 0.5) / 2**16)
    return table / table.std()


def _independent(law: Law, generator: np.random.Generator, size: int, n: int) -> NDArray[Any]:
    if law == "normal":
        words = generator.bit_generator.random_raw((size * n + 3) // 4).view(np.uint16)
        return _normal_table().take(words[: size * n], mode="wrap").reshape(size, n)
    if law == "exact normal":
        return generator.standard_normal((n, size)).T
    if law == "signs":
        octets = generator.integers(0, 256, -(-size * n // 8), dtype=np.uint8)
        signs = 2 * np.unpackbits(octets, count=size * n).view(np.int8) - 1
        return signs.astype(np.float32).reshape(size, n)
    # Mammen (1993): 1 - phi with probability phi / sqrt(5), and otherwise phi.
    low, high, chance = (1 - _GOLDEN, _GOLDEN, _GOLDEN / math.sqrt(5))
    bits = generator.bit_generator.random_raw((size * n + 1) // 2).view(np.uint32)[: size * n]
    draws = (bits >= np.uint32(chance * 2**32)).astype(np.float64).reshape(size, n)
    draws *= high - low
    draws += low
    return draws
