"""Multipliers of mean 0 and variance 1: independent, shared in clusters or serially dependent."""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from scipy.ndimage import uniform_filter1d

from .._types import FloatArray, IntArray

Law: TypeAlias = Literal["mammen", "normal", "rademacher"]

_GOLDEN = (1 + math.sqrt(5)) / 2


@dataclass(frozen=True, eq=False)
class Multipliers:
    """Draws one multiplier for each of `n` rows, in the order of the user's data."""

    n: int
    law: Law
    #: Each row's cluster, numbered from 0.
    clusters: IntArray | None = None
    block_length: int = 1

    def __call__(self, generator: np.random.Generator, size: int) -> FloatArray:
        """A new C-contiguous array of `size` draws by `n` rows."""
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
        for _ in range(2):
            draws = uniform_filter1d(draws, length, axis=1)
        variance = (2 * length**2 + 1) / (3 * length**3)
        scale = _inflation(1 / (variance * self.n)) / math.sqrt(variance)
        return draws[:, length:-length] * scale


def _inflation(lost: float) -> float:
    """Restore the share of variance that an estimated mean removes: G / (G - 1) for G clusters."""
    return 1 / math.sqrt(1 - lost)


def _independent(law: Law, generator: np.random.Generator, size: int, n: int) -> FloatArray:
    if law == "normal":
        return generator.standard_normal((size, n))
    # Mammen (1993): 1 - phi with probability phi / sqrt(5), and otherwise phi.
    low, high, chance = (1 - _GOLDEN, _GOLDEN, _GOLDEN / math.sqrt(5))
    if law == "rademacher":
        low, high, chance = -1.0, 1.0, 0.5
    bits = generator.bit_generator.random_raw((size * n + 1) // 2).view(np.uint32)[: size * n]
    draws = (bits >= np.uint32(chance * 2**32)).astype(np.float64).reshape(size, n)
    draws *= high - low
    draws += low
    return draws
