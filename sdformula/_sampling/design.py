"""The design of a sample, and the ways to draw that it allows."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import ArgumentError
from .._formula import Sample
from .._types import FloatArray, IntArray
from .multipliers import Law, Multipliers


@dataclass(frozen=True, eq=False)
class Design:
    """Each row's weight and its dependence on the others, with what a result should report."""

    #: Positive, with mean 1; all ones where none were given.
    weights: FloatArray
    weighted: bool = False
    #: Numbered from 0.
    clusters: IntArray | None = None
    block_length: int = 1
    settings: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    #: Where each row stood among the others in the data; None while they are in that order.
    positions: IntArray | None = None

    @classmethod
    def of(cls, sample: Sample, block_length: int = 1) -> "Design":
        """A sample's "weights" and "cluster", unchecked: see `read_design`."""
        weight, cluster = sample.argument("weights"), sample.argument("cluster")
        weights = np.ones(sample.nobs) if weight is None else weight.values / weight.values.max()
        clusters = None if cluster is None else cluster.cells()[0]
        return cls(weights / weights.mean(), weight is not None, clusters, block_length)

    @property
    def independent(self) -> bool:
        return self.clusters is None and self.block_length == 1

    def take(self, rows: IntArray) -> "Design":
        """These rows, in this order. Each keeps its cluster and its neighbours in time."""
        weights, clusters, positions = self.weights[rows], None, None
        if self.clusters is not None:
            clusters = np.unique(self.clusters[rows], return_inverse=True)[1]
        if self.block_length > 1:
            positions = (
                (rows if self.positions is None else self.positions[rows]).argsort().argsort()
            )
        weights /= weights.mean()
        return replace(self, weights=weights, clusters=clusters, positions=positions)

    def variances(self, terms: FloatArray, cell: IntArray, cells: int) -> FloatArray:
        """For the sum of the terms in each cell, the sum of squares of its independent parts."""
        if self.independent:
            return np.bincount(cell, terms**2, cells).astype(np.float64)
        unit = self._units()
        totals = np.bincount(unit * cells + cell, terms, (unit.max() + 1) * cells)
        return (totals.reshape(-1, cells) ** 2).sum(axis=0).astype(np.float64)

    def totals(self, terms: FloatArray) -> FloatArray:
        """Each line of terms, summed within the sets of rows that are about independent."""
        if self.independent:
            return terms
        unit = self._units()
        return np.array([np.bincount(unit, line) for line in terms])

    def sum_variances(self, terms: FloatArray) -> FloatArray:
        """The variance of each line's sum over all rows."""
        totals = self.totals(terms)
        return np.einsum("ki,ki->k", totals, totals)

    def correlation(self, residuals: FloatArray) -> float:
        """Between two rows of one cluster or block (Moulton 1986), and never below 0."""
        if self.independent:
            return 0.0
        lines = np.array([self.weights * residuals, self.weights])
        alone = (lines**2).sum(axis=1)
        pairs = self.sum_variances(lines) - alone
        return float(np.clip(pairs[0] * alone[1] / max(pairs[1] * alone[0], 1e-12), 0, 1))

    def folds(self, generator: np.random.Generator, count: int, strata: Any = 0) -> IntArray:
        """A random fold for each row. Clusters and blocks stay whole; strata are dealt evenly."""
        unit = self._units()
        rows = np.bincount(unit)
        order = generator.permutation(len(rows))
        level = np.bincount(unit, strata + np.zeros(len(unit))) / rows
        return (order[np.argsort(level[order], kind="stable")].argsort() % count)[unit]

    def _units(self) -> IntArray:
        """Number the sets of rows that are about independent of each other."""
        if self.clusters is not None:
            return self.clusters
        times = np.arange(len(self.weights)) if self.positions is None else self.positions
        return times // (2 * self.block_length) if self.block_length > 1 else times

    def multipliers(self, law: Law, scales: FloatArray | None = None) -> Multipliers:
        """Multipliers with the rows' dependence. The sampling weights are not in them."""
        return Multipliers(
            len(self.weights), law, self.clusters, self.block_length, self.positions, scales
        )

    def independent_rows(self) -> "IndependentRows":
        """The draws that move rows one by one, and so would break up clusters and blocks."""
        if not self.independent:
            raise ArgumentError("These null draws need independent rows: no clusters or blocks.")
        return IndependentRows(len(self.weights))


@dataclass(frozen=True)
class IndependentRows:
    """Shuffles, resamples and reassigns n independent rows."""

    n: int

    def shuffle(self, generator: np.random.Generator) -> IntArray:
        return generator.permutation(self.n)

    def resample(self, generator: np.random.Generator, *shape: int) -> IntArray:
        """Samples of n rows drawn with replacement, as an array of this shape by n."""
        return generator.integers(self.n, size=(*shape, self.n))

    def reassign(
        self, generator: np.random.Generator, size: int, chances: FloatArray
    ) -> FloatArray:
        """D - q for groups D drawn afresh with chances q, as draws by rows."""
        return (generator.random((size, self.n)) < chances) - chances

    def order_words(self, generator: np.random.Generator, size: int) -> NDArray[np.uint64]:
        """For each draw, the bits from which a kernel makes a random order."""
        return generator.integers(2**64, size=(size, self.n // 2), dtype=np.uint64)

    def fractions(self, generator: np.random.Generator, size: int) -> NDArray[np.uint32]:
        """For each draw and row, a fraction of 2^32 by which a kernel chooses another row."""
        words = generator.bit_generator.random_raw((size * self.n + 1) // 2)
        return words.view(np.uint32)[: size * self.n].reshape(size, self.n)
