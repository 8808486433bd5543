"""Each box's z, the largest of them less its penalty, and the same under the null."""

import copy
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...._base.record import decide
from ...._base.types import FloatArray
from ...._data.design import Design
from ...._data.thinning import Thinning, can_thin, thin
from ...._inference.multipliers import Multipliers, in_lanes
from ...._inference.resampler import Resampler, draws_per_block
from ...._inference.search import Search, penalties, record_selection
from ...._kernels.box_sums import LANES, box_draws
from ..problem.moment_draws import MomentWeights
from .boxes import FEWEST_ROWS, Grid
from .terms import BoxTerms

#: Where rows are dependent, standard errors come from this many draws with a seed of their own.
_PILOT_DRAWS = 384
#: Times the kurtosis: the rows at which a box's own variance counts as much as that of all rows.
_BORROWED_ROWS = 20
#: The smallest boxes need more rows than a sum over all of them does.
_THINNED_ROWS = 80_000
#: A box is contrasted with all rows up to this share of them. A larger one only mirrors the rest.
_LARGEST_CONTRAST = 0.6
#: The score of a box that cannot count. It is finite, so that draws stay numbers.
NEVER = -30.0


@dataclass(frozen=True, eq=False)
class Boxes:
    """One grid's boxes by columns, in single precision where that serves."""

    grid: Grid
    #: z less the penalties. In a two-sided scan that is |z|, whose sign is in `signs`.
    scores: FloatArray
    signs: NDArray[np.int8] | None
    #: The standard error of each sum, and what its z must make up for; infinite if it is skipped.
    errors: NDArray[np.float32]
    penalties: NDArray[np.float32]
    #: What turns a draw's sum into its score, as `box_draws` takes it.
    scoring: tuple[Any, ...]


@dataclass(frozen=True, eq=False)
class BoxDraws:
    """Runs the kernel over every grid. A part is some columns, which may have their own weights."""

    grids: list[Grid]
    parts: list[NDArray[np.float32]]
    row_weights: Multipliers | MomentWeights
    #: By grid and part: the further arguments of `box_draws`.
    scoring: list[list[tuple[Any, ...]]]

    def results(self, generator: np.random.Generator, size: int) -> list[list[NDArray[Any]]]:
        batches = -(-size // LANES)
        if isinstance(self.row_weights, Multipliers):
            weights = [self.row_weights.in_lanes(generator, batches, LANES)] * len(self.parts)
        else:
            weights = [
                in_lanes(each, LANES) for each in self.row_weights(generator, batches * LANES)
            ]
        return [
            [
                box_draws(grid.first.sets, grid.second.sets, part, own, *scoring)
                for part, own, scoring in zip(self.parts, weights, scorings, strict=True)
            ]
            for grid, scorings in zip(self.grids, self.scoring, strict=True)
        ]

    def __call__(self, generator: np.random.Generator, size: int) -> FloatArray:
        # In a small sample a draw often equals the statistic, and rounding must not break the tie.
        largest = np.max(self.results(generator, size), axis=(0, 1))[:size]
        return np.maximum(largest.astype(float) + 1e-5, NEVER)


class DrawnRows:
    """The rows that the draws of one or more scans visit: in a large sample, some of them."""

    def __init__(
        self,
        design: Design,
        grids: list[Grid],
        terms: Sequence[BoxTerms],
        estimated: MomentWeights | None = None,
    ) -> None:
        """`estimated` draws moments that depend on estimated parameters."""
        self.design, self.whole, self.grids, self.estimated = design, grids, grids, estimated
        self.kept: Thinning | None = None
        if design.independent and estimated is None and can_thin(design):
            sizes = functools.reduce(np.hypot, map(self._sizes, terms))
            self.kept = thin(design, "the null draws", _THINNED_ROWS, sizes)
            self.grids, design = [grid.take(self.kept.rows) for grid in grids], self.kept.design
        self.row_weights = estimated or Multipliers.of(design, "signs")

    def within(self, positions: Sequence[int]) -> "DrawnRows":
        """The same rows, for the whole sample's grid and those at these positions."""
        part, chosen = copy.copy(self), sorted({0, *positions})
        part.whole, part.grids = ([own[j] for j in chosen] for own in (self.whole, self.grids))
        return part

    def _sizes(self, terms: BoxTerms) -> FloatArray:
        """Each column is standardised, so the rows of a rare tail count as much as the rest."""
        tested = terms.tested
        inverse = 1 / (np.einsum("ic,ic->c", tested, tested) + 1e-30)
        return self._factors(terms) * np.sqrt(np.einsum("ic,ic,c->i", tested, tested, inverse))

    def _factors(self, terms: BoxTerms) -> FloatArray:
        fresh = terms.reassigned is not None and self.design.independent
        return terms.reassigned if fresh else terms.own  # type: ignore[return-value]

    def take(self, terms: BoxTerms) -> tuple[NDArray[np.float32], FloatArray]:
        """These rows' columns and factors."""
        if (kept := self.kept) is None:
            return terms.tested, self._factors(terms)
        return terms.tested[kept.rows], self._factors(terms)[kept.rows] / np.sqrt(kept.chances)

    def block_size(self, parts: int = 1) -> int:
        n = len(self.design.weights if self.kept is None else self.kept.rows)
        return LANES * draws_per_block(LANES * n * parts / 2, 4)

    def draws(self, scans: Sequence["Scan"], resampler: Resampler, total: int) -> FloatArray:
        """Of the largest score in all these scans."""
        parts = [part for scan in scans for part in scan.parts]
        scoring = [
            [each for scan in scans for each in scan.split(scan.boxes[j].scoring)]
            for j in range(len(self.grids))
        ]
        task = BoxDraws(self.grids, parts, self.row_weights, scoring)
        return resampler.run(task, scans[0].block_size, total=total, stream="scan")


class Scan:
    """The observed scores of all boxes, and what their draws need."""

    def __init__(
        self,
        terms: BoxTerms,
        rows: DrawnRows,
        bounded: bool,
        two_sided: bool = False,
        recentred: bool = True,
    ) -> None:
        """`bounded` says that the columns are made of indicators, as at order 1.

        Draws for intervals are not `recentred`, since an interval can miss wherever the truth lies.
        """
        self.recentred = recentred
        self.terms, self.rows, self.bounded, self.two_sided = terms, rows, bounded, two_sided
        self.design, grids = rows.design, rows.whole
        self.active = np.ones(len(terms.tested), bool) if terms.active is None else terms.active
        self.n = int(self.active.sum())
        tested, drawn = rows.take(terms)
        self.parts = [tested * drawn.astype(np.float32)[:, None]]
        if rows.estimated is not None:
            self.parts = [np.ones((self.n, 1), np.float32)] * len(terms.columns)
        self.block_size = rows.block_size(len(self.parts))
        shares: list[Any] = [None] * len(grids)
        if terms.contrasted:
            each_row = terms.exposure / terms.exposure.sum()
            shares = [np.outer(grid.counts(each_row), terms.scales > 0) for grid in grids]

        thinned: list[Any] = [None] * len(grids)
        if rows.kept is not None:
            factors = np.column_stack([drawn, drawn**2])
            thinned = [grid.sums(tested, factors)[1] for grid in rows.grids]
            thinned = [_less_share(v, thinned[0], s) for v, s in zip(thinned, shares, strict=True)]
        simulated: list[Any] = [None] * len(grids)
        if rows.estimated is not None or not self.design.independent:
            simulated = self._pilot_variances(shares)
            reason = "rows are dependent, or share estimated parameters"
            decide("standard errors", f"from {_PILOT_DRAWS} pilot draws with a fixed seed", reason)
        spreads = [terms.own] if terms.reassigned is None else [terms.own, terms.reassigned]
        factors = np.column_stack([terms.factors, *np.square(spreads)])
        #: Each column's sum over all rows, and its variances there.
        self.whole = grids[0].sums(terms.tested, factors)[:, 0]
        #: A variance below which all is rounding.
        self.floor = 1e-7 * self.whole[1:].max(axis=0) + 1e-30
        #: The comparisons that count, and those of them that are recentred.
        self.counts = np.zeros(2, np.intp)
        self.boxes = [
            self._boxes(grid, grid.sums(terms.tested, factors), *given)
            for grid, *given in zip(grids, shares, simulated, thinned, strict=True)
        ]
        record_selection(self.counts[1], self.counts[0])
        self.statistic = max(float(each.scores.max()) for each in self.boxes)

    def split(self, scoring: tuple[Any, ...]) -> list[tuple[Any, ...]]:
        """The arguments of `box_draws` for each part."""
        if len(self.parts) == 1:
            return [scoring]
        columns = (np.hsplit(each, len(self.parts)) for each in scoring[:2])
        return [tuple(map(np.ascontiguousarray, pair)) for pair in zip(*columns, strict=True)]

    def _pilot_variances(self, shares: list[Any]) -> list[FloatArray]:
        scoring = [[(None, None, _single(each))] * len(self.parts) for each in shares]
        task = BoxDraws(self.rows.grids, self.parts, self.rows.row_weights, scoring)
        generator, size = Resampler(1, 0).generator("pilot"), min(self.block_size, 2 * LANES)
        totals: list[Any] = [0.0] * len(shares)
        for _ in range(_PILOT_DRAWS // size):
            for j, squares in enumerate(task.results(generator, size)):
                totals[j] += np.hstack(squares) / _PILOT_DRAWS
        return totals

    def _boxes(
        self,
        grid: Grid,
        sums: FloatArray,
        shares: FloatArray | None,
        simulated: FloatArray | None,
        thinned: FloatArray | None,
    ) -> Boxes:
        """The last two are the variances of the draws, where those do not follow from `sums`."""
        rows, weighted = grid.counts(self.active), self.design.weighted
        total = sums[0] if shares is None else sums[0] - shares * self.whole[0]
        own, *others = (_less_share(*v, shares) for v in zip(sums[1:], self.whole[1:], strict=True))
        variance = drawn = own if simulated is None else simulated
        if others:
            # With unequal groups the sum is skewed. Taking a third of its variance from the rows
            # themselves removes that, as in a signed likelihood ratio. Where the null lets the
            # groups' variances differ, the rows' own is a floor.
            reassigned = others[0] * self._reassigned_ratio
            exchangeable = self.bounded and not weighted and simulated is None
            mixed = (2 * reassigned + own) / 3
            way = (
                "a third from each subgroup's own variance, the rest as if groups were dealt afresh"
            )
            if exchangeable:
                decide("standard errors", way, "the rows are exchangeable under the null")
            else:
                decide(
                    "standard errors",
                    f"{way}; at least its own",
                    "the groups' variances may differ",
                )
            variance = mixed if exchangeable else np.maximum(variance, mixed)
            drawn = others[0] if simulated is None else drawn
        if not self.bounded:
            borrowed = _less_share(self._borrowed(grid, rows, sums[1]), self.whole[1], shares)
            if self.rows.estimated is not None:  # the estimates take their share of this one too
                borrowed *= variance / np.maximum(own, self.floor)
            variance = np.maximum(variance, borrowed)
            decide(
                "standard errors", "raised toward those of all rows", "the moments are unbounded"
            )
        usable = (variance > self.floor) & (rows >= min(FEWEST_ROWS / 2, self.n))[:, None]
        if shares is not None:
            usable &= shares <= _LARGEST_CONTRAST
        errors = np.sqrt(np.where(usable, variance, np.inf))
        if (rows < min(FEWEST_ROWS / 2, self.n)).any():
            decide("subgroups", "the smallest skipped", f"they hold under {FEWEST_ROWS // 2} rows")
        skewness, signs = None, np.sign(total).astype(np.int8) if self.two_sided else None
        if not self.bounded or weighted:
            skewness = self._tails[0] / np.sqrt(np.maximum(rows, 1))[:, None]
            decide(
                "z-scores", "lowered for their third moments", "the terms are unbounded or weighted"
            )
        if signs is not None:
            total, skewness = np.abs(total), None if skewness is None else skewness * signs
        peers = np.array([column.peers for column in self.terms.columns])
        charges = np.where(usable, penalties(grid.rivals, peers), np.inf)
        search = Search(total, errors, self.n, charges, skewness, two_sided=self.two_sided)
        self.counts += usable.sum(), np.count_nonzero(search.slack) * self.recentred
        offsets = search.offsets if self.recentred else -charges
        drawn = drawn if thinned is None else thinned
        scales = np.where(usable & (drawn > self.floor), np.maximum(drawn, self.floor) ** -0.5, 0)
        scoring = *map(_single, (scales, offsets, shares)), self.two_sided
        scores = np.maximum(search.scores, NEVER)
        return Boxes(grid, scores, signs, _single(errors), _single(charges), scoring)

    @functools.cached_property
    def _reassigned_ratio(self) -> float:
        """Sampling weights that go with the group change the variance; reassignment misses that."""
        terms = self.terms
        if not self.design.weighted or terms.reassigned is None:
            return 1.0
        own, fresh = (
            np.sum((each * terms.tested[:, 0]) ** 2) for each in (terms.own, terms.reassigned)
        )
        return float(own / max(fresh, 1e-300))

    def _borrowed(self, grid: Grid, rows: FloatArray, own: FloatArray) -> FloatArray:
        """A box's variance, drawn toward that of all rows.

        A box that happens to miss a long lower tail looks both positive and steady. The longer the
        tails and the smaller the box, the less its own variance says.
        """
        terms = self.terms
        sizes = (terms.own if terms.reassigned is None else terms.reassigned) ** 2
        typical = np.outer(grid.counts(sizes) / sizes.sum(), self.whole[1])
        unsure = _BORROWED_ROWS * self._tails[1]
        return own + (typical - own) * unsure / (unsure + np.maximum(rows, 1)[:, None])

    @functools.cached_property
    def _tails(self) -> FloatArray:
        """Each column's skewness and kurtosis, on the scale of one row."""
        found = np.zeros((2, len(self.terms.columns)))
        for j in range(found.shape[1]):
            own = self.terms.own * self.terms.tested[:, j]
            totals = self.design.totals((own - own.mean())[None])[0]
            totals /= max(float(np.linalg.norm(totals)), 1e-10)
            squares = totals * totals
            found[:, j] = squares @ totals * math.sqrt(self.n), squares @ squares * self.n
        return found


def _less_share(variances: FloatArray, of_all: FloatArray, shares: FloatArray | None) -> FloatArray:
    """From the variance of a box's sum to that of the sum less its share of all rows' sum."""
    return variances if shares is None else (1 - 2 * shares) * variances + shares**2 * of_all


def _single(values: Any) -> Any:
    return None if values is None else values.astype(np.float32)
