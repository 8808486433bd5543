"""The terms that a series may add, with their sums against any column and no column of their own.

Each family keeps, for all its candidates c at once, the sum of w c^2 (`sizes`), how much of that
the basis spans (`spanned`), and the sums of w c r with each target's residuals r (`sums`).
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._formula import Variable
from .._kernels.bin_sums import bin_sums
from .._ranks import mid_ranks
from .._report import number
from .._types import FloatArray
from .bases import legendre

MOST_BINS, MOST_DEGREE = 100, 12
#: A step, a hinge or a dummy in a product needs this many rows on each side.
FEWEST_ROWS = 10
#: The most factors from the covariates whose products are tried (a number gives two, itself and
#: its rank), and the most added terms that join them.
MOST_FACTORS, MOST_LATER_FACTORS = 48, 12
_CHUNK = 8192


@dataclass(frozen=True, eq=False)
class Ranked:
    """A number with more than two values, and its ranks."""

    name: str
    values: FloatArray
    ranks: NDArray[np.float32]
    #: Fitted indexes get polynomials only, of half the degree.
    is_index: bool = False

    @classmethod
    def of(
        cls, name: str, values: FloatArray, weights: FloatArray, is_index: bool = False
    ) -> "Ranked":
        return cls(name, values, mid_ranks(values, weights).astype(np.float32), is_index)


class Shapes:
    """Polynomials in one covariate's rank, and steps, hinges and windows at its percentiles.

    For the search each counts as level within a percentile, so that sums within bins suffice.
    """

    def __init__(self, covariates: list[Ranked], weights: FloatArray) -> None:
        n, d = len(weights), len(covariates)
        self.covariates, self.bins = covariates, int(np.clip(n // 5, 8, MOST_BINS))
        self.codes = np.empty((n, d), np.uint8)
        #: The first and the last bin of each window. Two steps, one at a time, would miss a heap.
        self.windows = np.array(
            [
                (first, first + width - 1)
                for width in (1, 4, 12)
                for first in range(1, self.bins - width, max(width // 2, 1))
            ]
        )
        inside = (self.windows[:, :1] <= np.arange(self.bins)) & (
            np.arange(self.bins) <= self.windows[:, 1:]
        )
        #: By covariate: each candidate's value in each bin.
        self.table = np.zeros((d, MOST_DEGREE + 2 * self.bins + len(inside), self.bins))
        #: By covariate and bin: the largest value in it or below it.
        self.edges = np.full((d, self.bins), -np.inf)
        self.lower = np.zeros((d, self.bins), bool)
        above = np.triu(np.ones((self.bins, self.bins)), 1)
        for j, covariate in enumerate(covariates):
            code = np.minimum(covariate.ranks * self.bins, self.bins - 1).astype(np.intp)
            self.codes[:, j], rows = code, np.bincount(code, minlength=self.bins)
            means, ranks = (
                np.bincount(code, each, self.bins) / np.maximum(rows, 1)
                for each in (covariate.values, covariate.ranks)
            )
            self.table[j, :MOST_DEGREE] = list(legendre(ranks, MOST_DEGREE))
            if covariate.is_index:
                self.table[j, MOST_DEGREE // 2 :] = 0
                continue
            np.maximum.at(self.edges[j], code, covariate.values)
            below = rows.cumsum()
            usable = (rows > 0) & (np.minimum(below, n - below) >= FEWEST_ROWS)
            # The shorter arm of a hinge is far from collinear with the covariate itself.
            self.lower[j] = below < n / 2
            side = np.where(self.lower[j, :, None], 1 - above, above) * usable[:, None]
            distance = np.abs(means - np.where(usable, self.edges[j], 0)[:, None])
            hinges = side * distance / np.ptp(covariate.values)
            self.table[j, MOST_DEGREE:] = np.vstack(
                [side, hinges, inside * (inside @ rows >= FEWEST_ROWS)[:, None]]
            )
        # A shape is charged the logarithm of about the number of unrelated ones of its kind.
        kinds = np.repeat(
            [12.0, 60.0, 10.0, 300.0], [MOST_DEGREE, self.bins, self.bins, len(inside)]
        )
        self.charges = np.tile(np.log(kinds * max(d, 1)), (d, 1))

    def correlate(self, columns: FloatArray, power: int = 1) -> FloatArray:
        """The sums of each column times each candidate (to a power)."""
        sums = bin_sums(self.codes, np.ascontiguousarray(columns))[:, :, : self.bins]
        table = self.table if power == 1 else self.table**power
        return np.moveaxis(table @ sums.transpose(1, 2, 0), 2, 0)

    def leaders(self, merit: FloatArray) -> list[tuple[int, int]]:
        """The best of each covariate's shapes of each kind: neighbours are nearly alike."""
        starts = 0, *(MOST_DEGREE + kind * self.bins for kind in range(3))
        found = []
        for start, stop in zip(starts, (*starts[1:], None), strict=True):
            found += list(enumerate((start + merit[:, start:stop].argmax(axis=1)).tolist()))
        return found

    def accept(self, j: int, k: int) -> bool:
        """Note that a term was added, and say whether it may multiply others."""
        self.charges[j, :MOST_DEGREE] = 0  # a covariate known to bend is likely to bend more
        return k > 0 and not self.covariates[j].is_index

    def term(self, j: int, k: int, residuals: FloatArray) -> Variable:
        """The candidate itself. A step moves to where the weighted residuals change level."""
        covariate = self.covariates[j]
        name, x = covariate.name, covariate.values
        if k < MOST_DEGREE:
            *_, column = legendre(covariate.ranks.astype(float), k + 1)
            return Variable(f"rank({name})" + (f"**{k + 1}" if k else ""), column)
        if k >= MOST_DEGREE + 2 * self.bins:
            first, last = self.windows[k - MOST_DEGREE - 2 * self.bins]
            inside = (self.codes[:, j] >= first) & (self.codes[:, j] <= last)
            low, high = map(number, (x[inside].min(), x[inside].max()))
            return Variable(
                f"({name} == {low})" if low == high else f"({low} <= {name} <= {high})", inside
            )
        is_hinge, edge = divmod(k - MOST_DEGREE, self.bins)
        cut = self.edges[j, edge]
        if is_hinge and self.lower[j, edge]:
            return Variable(f"max({number(cut)} - {name}, 0)", np.maximum(cut - x, 0))
        if is_hinge:
            shift = f"- {number(cut)}" if cut >= 0 else f"+ {number(-cut)}"
            return Variable(f"max({name} {shift}, 0)", np.maximum(x - cut, 0))
        code = self.codes[:, j]
        near = (code >= max(edge - 1, 0)) & (code <= edge + 2)
        values, cell = np.unique(x[near], return_inverse=True)
        before = code < edge - 1
        sums = residuals[before].sum() + np.bincount(cell, residuals[near]).cumsum()
        below = before.sum() + np.bincount(cell).cumsum()
        cut = values[(np.abs(sums) * (np.minimum(below, len(x) - below) >= FEWEST_ROWS)).argmax()]
        return Variable(f"({name} > {number(cut)})", x > cut)


class Products:
    """Squares and products of pairs: of numbers, of ranks, of dummies, and of added terms."""

    def __init__(self, factors: list[tuple[str, str, Any]], weights: FloatArray) -> None:
        """Each factor has a name, a kind ("number", "rank" or "dummy") and values."""
        self.weights, self.names, self.kinds = weights, list[str](), list[str]()
        width = len(factors) + MOST_LATER_FACTORS
        self.factors = np.empty((width, len(weights)), np.float32)
        self.charges = np.full((width, width), np.inf)
        self.pairs = sum(kind != "rank" for _, kind, _ in factors)
        for factor in factors:
            self.append(*factor)

    @property
    def is_full(self) -> bool:
        return len(self.names) == len(self.factors)

    def append(self, name: str, kind: str, values: Any) -> None:
        m, share = len(self.names), self.weights / len(values)
        centred = values - share @ values
        centred /= np.abs(centred).max()
        self.factors[m] = centred / np.sqrt(max(share @ centred**2, 1e-8))
        self.names.append(name)
        self.kinds.append(kind)
        pair = math.log(max(self.pairs * (self.pairs - 1), 2))
        for j, other in enumerate(self.kinds[:m]):
            if {kind, other} != {"rank", "number"}:
                self.charges[m, j] = pair + (kind == "added")
        if kind == "number":
            self.charges[m, m] = math.log(self.pairs)

    def correlate(self, columns: FloatArray, power: int = 1, first: int = 0) -> FloatArray:
        """The sums of each column times each product (to a power) of the factors from `first`."""
        m, n = len(self.names), len(self.weights)
        sums = np.zeros((len(columns), *self.charges.shape))
        step = max(64, min(_CHUNK, 2**18 // max(len(columns) * (m - first), 1)))
        for start in range(0, n if m else 0, step):
            factors = self.factors[:m, start : start + step]
            factors = factors if power == 1 else factors**power
            left = columns[:, None, start : start + step].astype(np.float32) * factors[first:]
            products = left.reshape(-1, left.shape[2]) @ factors.T
            sums[:, first:m, :m] += products.reshape(len(columns), m - first, m)
        return sums

    def leaders(self, merit: FloatArray) -> list[tuple[int, int]]:
        best = np.argsort(-merit, axis=None, kind="stable")[:24]
        return [divmod(int(position), len(merit)) for position in best]

    def accept(self, j: int, k: int) -> bool:
        return self.kinds[j] != "added"

    def term(self, j: int, k: int, residuals: FloatArray) -> Variable:
        name = f"{self.names[j]}**2" if j == k else f"{self.names[k]}:{self.names[j]}"
        return Variable(name, self.factors[j].astype(float) * self.factors[k])


def families(
    covariates: list[Variable], indexes: list[Ranked], targets: FloatArray, weights: FloatArray
) -> tuple[Shapes, Products]:
    """The candidates for any mix of numbers, dates and categories."""
    n, ranked = len(weights), list[Ranked]()
    factors: list[tuple[str, str, Any]] = []
    for covariate in (each.in_days() for each in covariates):
        values = covariate.values
        if not covariate.is_numeric:
            counts = np.bincount(values.astype(np.intp))
            largest = np.argsort(-counts, kind="stable")[: MOST_FACTORS if len(counts) > 2 else 1]
            factors += [
                (f"{covariate.name}[{covariate.levels[level]}]", "dummy", values == level)
                for level in sorted(largest)
                if FEWEST_ROWS <= counts[level] <= n - FEWEST_ROWS
            ]
        elif ((top := values == values.max()) | (values == values.min())).all():
            if FEWEST_ROWS <= top.sum() <= n - FEWEST_ROWS:
                factors.append((covariate.name, "dummy", top))
        else:
            new = Ranked.of(covariate.name, values, weights)
            # age and I(age**2) have the same shapes.
            if not any(_same(new.ranks, earlier.ranks) for earlier in ranked):
                ranked.append(new)
                factors += [(new.name, "number", values), (f"rank({new.name})", "rank", new.ranks)]
    if len(factors) > MOST_FACTORS:
        merit = [_relevance(values, targets, weights) for _, _, values in factors]
        factors = [factors[j] for j in sorted(np.argsort(merit)[-MOST_FACTORS:])]
    return Shapes(ranked + indexes, weights), Products(factors, weights)


def _same(first: Any, second: Any) -> bool:
    return bool((first[:16] == second[:16]).all() and (first == second).all())


def _relevance(values: Any, targets: FloatArray, weights: FloatArray) -> float:
    """How much a factor or its square moves any target or its square, as a product would."""

    def standard(columns: FloatArray) -> FloatArray:
        centred = columns - np.average(columns, axis=-1, weights=weights, keepdims=True)
        return centred / np.sqrt(centred**2 @ weights + 1e-9)[..., None]

    factor, targets = standard(values / np.abs(values).max()), standard(targets)
    sides = [np.vstack([each, standard(len(weights) * each**2)]) for each in (factor, targets)]
    return float(np.abs((sides[0] * weights) @ sides[1].T).max())
