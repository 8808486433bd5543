"""The design of a sample, and the ways to draw that it allows."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import ArgumentError
from .._formula import Sample
from .._types import BoolArray, FloatArray, IntArray
from .multipliers import Law, Multipliers
from .reassignment import Reassignment

#: A variance from clusters, or from blocks, counts as known from this many degrees of freedom.
_ENOUGH_CLUSTERS, _ENOUGH_BLOCKS = 20, 15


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

    @property
    def simple(self) -> bool:
        """Whether the rows are independent and equally weighted."""
        return self.independent and not self.weighted

    def simplified(self) -> "Design":
        """Without weights that are all equal, and without clusters that are all single rows."""
        single = self.clusters is None or self.clusters.max() + 1 == len(self.weights)
        weighted = bool(np.ptp(self.weights))
        return replace(self, weighted=weighted, clusters=None if single else self.clusters)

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
        unit = self.units()
        totals = np.bincount(unit * cells + cell, terms, (unit.max() + 1) * cells)
        return (totals.reshape(-1, cells) ** 2).sum(axis=0).astype(np.float64)

    def totals(self, terms: FloatArray) -> FloatArray:
        """Each line of terms, summed within the sets of rows that are about independent."""
        if self.independent:
            return terms
        unit = self.units()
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

    def freedom(self, weights: FloatArray, residuals: FloatArray) -> float:
        """The degrees of freedom of the variance of a weighted sum; infinite if they are enough.

        For clusters they are Satterthwaite's under equal correlations (Imbens and Kolesár 2016).
        """
        if self.clusters is None:
            blocks = len(weights) / (1.08 * self.block_length)  # for Parzen's kernel
            return blocks if self.block_length > 1 and blocks < _ENOUGH_BLOCKS else math.inf
        shared = replace(self, weights=weights / weights.mean()).correlation(residuals)
        sums, squares = self.totals(np.array([weights, weights**2]))
        variances = shared * sums**2 + (1 - shared) * squares
        effective = float(variances.sum() ** 2 / (variances @ variances))
        return max(effective, 2) if effective < _ENOUGH_CLUSTERS - 1e-6 else math.inf

    def count(self, member: BoolArray) -> int:
        """The clusters, or else the rows, in a group."""
        rows = member if self.clusters is None else np.bincount(self.clusters, member)
        return int(np.count_nonzero(rows))

    def leverage(self, basis: FloatArray, direction: FloatArray) -> FloatArray:
        """The share of variance that a regression takes from a sum of direction times residuals.

        Each row gets its cluster's. `basis` has orthonormal columns, with any weights in the rows.
        """
        if self.clusters is None:
            return np.einsum("ip,ip->i", basis, basis)
        taken = (self.totals(basis.T * direction) ** 2).sum(axis=0)
        return (taken / (np.bincount(self.clusters, direction**2) + 1e-300))[self.clusters]

    def assigns_clusters(self, treated: BoolArray) -> bool:
        """Whether each cluster lies within one group."""
        if self.clusters is None:
            return False
        return bool(self.count(treated) + self.count(~treated) == self.clusters.max() + 1)

    def reassignment(self, chances: FloatArray, treated: BoolArray) -> Reassignment:
        """Of whole clusters where they were assigned whole, and otherwise of rows."""
        chances = chances.clip(1e-12, 1 - 1e-12)
        if self.clusters is None or not self.assigns_clusters(treated):
            return Reassignment(np.arange(len(treated)), chances, int(treated.sum()))
        count, (sums, rows) = self.count(treated), self.totals(np.array([chances, chances > 0]))
        means = sums / rows
        means *= min(count / means.sum(), (1 - 1e-12) / means.max())  # a share of rows, so far
        return Reassignment(self.clusters, means, count)

    def folds(self, generator: np.random.Generator, count: int, strata: Any = 0) -> IntArray:
        """A random fold for each row. Clusters and blocks stay whole; strata are dealt evenly."""
        unit = self.units()
        rows = np.bincount(unit)
        order = generator.permutation(len(rows))
        level = np.bincount(unit, strata + np.zeros(len(unit))) / rows
        return (order[np.argsort(level[order], kind="stable")].argsort() % count)[unit]

    def part(self, generator: np.random.Generator, share: float) -> IntArray:
        """This share of the rows, at random and in order. Clusters and blocks stay whole."""
        unit = None if self.independent else self.units()
        count = len(self.weights) if unit is None else int(unit.max()) + 1
        chosen, size = np.zeros(count, bool), math.ceil(share * count)
        chosen[generator.choice(count, size, replace=False, shuffle=False)] = True
        return np.flatnonzero(chosen if unit is None else chosen[unit])

    def units(self) -> IntArray:
        """Number the sets of rows that are about independent of each other."""
        if self.clusters is not None:
            return self.clusters
        times = np.arange(len(self.weights)) if self.positions is None else self.positions
        return times // (2 * self.block_length) if self.block_length > 1 else times

    def multipliers(
        self, law: Law, scales: FloatArray | None = None, freedom: float = math.inf
    ) -> Multipliers:
        """Multipliers with the rows' dependence. The sampling weights are not in them."""
        return Multipliers(
            len(self.weights),
            law,
            self.clusters,
            self.block_length,
            self.positions,
            scales,
            freedom,
        )

    def folded_signs(
        self, generator: np.random.Generator, most: int
    ) -> tuple[FloatArray, IntArray]:
        """A fixed random sign and a fold for each row, shared within a cluster or block.

        A draw then needs one sign for each of the `most` folds, and a row's is still a fair one.
        """
        unit = self.units()
        signs = Multipliers(int(unit.max()) + 1, "signs")(generator, 1)[0]
        return signs[unit], unit % most

    def resample(self, generator: np.random.Generator) -> IntArray:
        """The rows of a bootstrap sample, which takes clusters and blocks whole."""
        if self.independent:
            return generator.integers(len(self.weights), size=len(self.weights))
        unit = self.units()
        counts = np.bincount(generator.integers(unit.max() + 1, size=unit.max() + 1))
        return np.arange(len(unit)).repeat(np.pad(counts, (0, unit.max() + 1 - len(counts)))[unit])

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

    def shuffled_tables(
        self, generator: np.random.Generator, size: int, table: IntArray
    ) -> list[IntArray]:
        """The table of counts after each shuffle of its columns' labels, without visiting rows."""
        tables = np.zeros((size, *table.shape), np.intp)
        for drawn in tables:
            drawn[:, -1] = table.sum(axis=1)
            for j, count in enumerate(table.sum(axis=0)[:-1]):
                drawn[:, j] = generator.multivariate_hypergeometric(drawn[:, -1], count)
                drawn[:, -1] -= drawn[:, j]
        return list(tables)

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
