"""Three ways to draw the multiplier process sum_i V_i influence_i of a curve (section 4.2)."""

import functools
import math
import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._kernels import distribution as kernels
from .._sampling import Multipliers
from .._types import FloatArray, IntArray
from .arms import Arm
from .influence import Conditional, Curve, Rows


class Process(Protocol):
    """A linear map from a block of multipliers to draws by points."""

    #: The multipliers that it takes, and how many draws to give it at once.
    multipliers: Multipliers
    batch: int

    def __call__(self, multipliers: FloatArray) -> FloatArray: ...


def rows_per_chunk(width: int) -> int:
    """Enough rows for matrix products to run at speed, and few enough to stay near the cache."""
    return max(256, 2**17 // width)


def pooled_influence(curve: Curve, multipliers: Multipliers) -> Iterator[FloatArray]:
    """The influence of each independent unit of the design, in chunks of points by units."""
    return multipliers.pool(curve.influence, rows_per_chunk(curve.width))


def standard_errors(curve: Curve, multipliers: Multipliers) -> FloatArray:
    """The exact standard deviation of the process at each point."""
    chunks = pooled_influence(curve, multipliers)
    return np.sqrt(sum(np.einsum("pi,pi->p", chunk, chunk) for chunk in chunks))


def covariance(curve: Curve, multipliers: Multipliers) -> FloatArray:
    """The exact covariance of the process, points by points."""
    total = np.zeros((len(curve.estimate),) * 2)
    for chunk in pooled_influence(curve, multipliers):
        total += chunk @ chunk.T
    return total


class GaussianProcess:
    """With normal multipliers the process is Gaussian, so a draw need not visit the rows."""

    def __init__(self, covariance: FloatArray, freedom: float = math.inf) -> None:
        size = len(covariance)
        self.errors: FloatArray = np.sqrt(np.diag(covariance))
        scale = np.where(self.errors > 0, self.errors, 1.0)
        # Unlike eigenvectors, this root is continuous, so rounding cannot change the draws.
        correlation = covariance / scale / scale[:, None] + 1e-9 * np.eye(size)
        self.root = np.linalg.cholesky(correlation).T * self.errors
        self.multipliers, self.batch = Multipliers(size, "normal", freedom=freedom), 256

    def __call__(self, multipliers: FloatArray) -> FloatArray:
        return multipliers @ self.root


class InfluenceProcess:
    """Multiplies out the influences, a chunk of rows at a time."""

    def __init__(self, curve: Curve, multipliers: Multipliers) -> None:
        self.curve, self.multipliers = curve, multipliers
        self.batch = _large_batch(multipliers.n)

    def __call__(self, multipliers: FloatArray) -> FloatArray:
        return _multiplied(multipliers, self.curve.influence, self.curve.width)


class StepProcess:
    """The difference of two distribution functions at any number of thresholds, by running sums.

    With `merge`, the rows of an arm that share a value share one multiplier. That keeps the law if
    multipliers are independent and normal, and the arms have no adjustment and no row in common.
    """

    def __init__(
        self,
        arms: tuple[Arm, Arm],
        points: FloatArray,
        order: int,
        knots: FloatArray,
        multipliers: Multipliers,
        merge: bool,
    ) -> None:
        extra = np.setdiff1d(points, np.concatenate([arm.values for arm in arms]))
        none = np.zeros(len(extra))  # a point where no outcome lies is an entry without weight
        entries = [
            *(_entries(arm, merge) for arm in arms),
            (extra, none, none, none.astype(np.intp)),
        ]
        value, jump, mass, unit = (np.concatenate(part) for part in zip(*entries, strict=True))
        ascending = np.argsort(value, kind="stable")
        self.side = np.repeat([0, 1, 0], [len(entry[0]) for entry in entries])[ascending]
        sign = 1 - 2 * self.side
        self.jump, self.mass = sign * jump[ascending], sign * mass[ascending]
        self.values, self.position = np.unique(value[ascending], return_inverse=True)
        self.columns = None if len(points) == len(self.values) else self.values.searchsorted(points)
        self.order = order
        if merge:
            self.unit, self.multipliers = np.arange(len(value)), Multipliers(len(value), "normal")
            self.shares = [jump[ascending] * (self.side == side) for side in (0, 1)]
        else:
            self.unit, self.multipliers = unit[ascending], multipliers
            self.shares = [arm.share for arm in arms]

        self.adjustments = [
            (direction, Conditional(arm, knots, 1, knots))
            for direction, arm in zip((1.0, -1.0), arms, strict=True)
            if arm.adjustment is not None
        ]
        self.knot = np.searchsorted(knots, self.values, side="right") - 1
        # Without adjustments a batch should stay in the cache.
        n = self.multipliers.n
        self.batch = _large_batch(n) if self.adjustments else int(np.clip(2**15 // n, 4, 256))

    def __call__(self, multipliers: FloatArray) -> FloatArray:
        centers = np.column_stack([multipliers @ share for share in self.shares])
        result = np.empty((len(multipliers), len(self.values)))
        kernels.centered_steps(
            multipliers, self.unit, self.jump, self.mass, self.side, centers, self.position, result
        )
        if self.adjustments:
            width = len(self.adjustments[0][1].knots)
            result += _multiplied(multipliers, self._adjustment, width).take(self.knot, axis=1)
        kernels.integrate(result, self.values, self.order)
        return result if self.columns is None else result.take(self.columns, axis=1)

    def _adjustment(self, rows: Rows) -> FloatArray:
        terms = []
        for direction, conditional in self.adjustments:
            terms.append(conditional(rows))
            terms[-1] *= direction * conditional.adjustment.loading[rows]
        return functools.reduce(operator.iadd, terms)


def _entries(arm: Arm, merge: bool) -> tuple[FloatArray, FloatArray, FloatArray, IntArray]:
    """Each entry's outcome, the weight on its multiplier, its mass, and its row."""
    rows = np.flatnonzero(arm.member)
    outcome, weight = arm.outcome[rows], arm.weight[rows]
    if not merge:
        return outcome, weight, weight, rows
    roots = np.sqrt(np.bincount(np.unique(outcome, return_inverse=True)[1], weight**2))
    return arm.values, roots, arm.masses, rows[: len(roots)]


def _large_batch(n: int) -> int:
    """Draws a batch where each batch rebuilds the rows' terms."""
    return int(np.clip(2**24 // n, 4, 250))


def _multiplied(
    multipliers: FloatArray, terms: Callable[[Rows], FloatArray], width: int
) -> FloatArray:
    step = rows_per_chunk(width)
    chunks = (slice(start, start + step) for start in range(0, multipliers.shape[1], step))
    products = (multipliers[:, rows] @ terms(rows).T for rows in chunks)
    return functools.reduce(operator.iadd, products)


@dataclass(frozen=True, eq=False)
class NullDraws:
    """The task of one test: for each draw, a column for each norm."""

    process: Process
    norms: tuple[Callable[[FloatArray], FloatArray], ...]

    @property
    def block_size(self) -> int:
        """Whole batches, of about half a million multipliers in all."""
        batch = self.process.batch
        return batch * max(1, min(256, 2**19 // self.process.multipliers.n) // batch)

    def __call__(self, generator: np.random.Generator, size: int) -> FloatArray:
        result, batch = np.empty((size, len(self.norms))), self.process.batch
        for start in range(0, size, batch):
            draws = self.process(self.process.multipliers(generator, min(batch, size - start)))
            for column, norm in enumerate(self.norms):
                result[start : start + batch, column] = norm(draws)
        return result
