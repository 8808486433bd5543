"""Deal the rows out to two groups afresh."""

from dataclasses import dataclass

import numpy as np

from .._types import BoolArray, FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Reassignment:
    """Treats `count` of the units, each with about its own chance (Rosén's 1997 Pareto sampling).

    With equal chances that is a random permutation.
    """

    #: Each row's unit, which is its cluster or itself; and each unit's chance.
    units: IntArray
    chances: FloatArray
    count: int

    def __call__(self, generator: np.random.Generator, size: int) -> BoolArray:
        """Who is treated: draws by rows."""
        fractions = generator.random((size, len(self.chances)))
        keys = fractions / (1 - fractions) * ((1 - self.chances) / self.chances)
        cuts = np.partition(keys, self.count - 1, axis=1)[:, self.count - 1, None]
        return (keys <= cuts).take(self.units, axis=1)

    def take(self, rows: IntArray) -> "Reassignment":
        """These rows, in this order. The smaller group keeps its size, up to its share of ten."""
        kept, units = np.unique(self.units[rows], return_inverse=True)
        before, after = len(self.chances), len(kept)
        smaller = min(self.count, before - self.count)
        smaller = max(min(smaller, after // 10), round(smaller * after / before), 1)
        count = smaller if 2 * self.count <= before else after - smaller
        return Reassignment(units, self.chances[kept], count)

    def shape(self, terms: FloatArray) -> tuple[float, float]:
        """Of sum_i (D_i - q_i) terms_i: the skewness, and its variance's degrees of freedom.

        Both are averages over the lines of terms, in which those that vary most count most.
        """
        q = self.chances
        if len(q) < len(self.units):
            terms = np.array([np.bincount(self.units, line) for line in terms])
        terms = terms / (np.abs(terms).max() or 1.0)
        spread, squares = q * (1 - q), terms * terms
        second = squares @ spread + 1e-60
        third = (squares * terms) @ (spread * (1 - 2 * q)) / second**1.5
        fourth = (squares * squares) @ (spread * (1 - 3 * spread)) / second**2
        counts = (second / second.max()) ** 4
        return float(third @ counts / counts.sum()), float(
            2 * counts.sum() / (fourth @ counts + 1e-9)
        )
