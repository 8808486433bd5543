"""Three ways to draw the multiplier process sum_i V_i influence_i of a curve (section 4.2)."""

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np

from .._kernels import distribution as kernels
from .._resampling import Multipliers
from .._types import FloatArray
from .arms import Arm
from .curves import Curve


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

    def __init__(self, covariance: FloatArray) -> None:
        size = len(covariance)
        self.errors: FloatArray = np.sqrt(np.diag(covariance))
        scale = np.where(self.errors > 0, self.errors, 1.0)
        # Unlike eigenvectors, this root is continuous, so rounding cannot change the draws.
        correlation = covariance / scale / scale[:, None] + 1e-9 * np.eye(size)
        self.root = np.linalg.cholesky(correlation).T * self.errors
        self.multipliers, self.batch = Multipliers(size, "normal"), 256

    def __call__(self, multipliers: FloatArray) -> FloatArray:
        return multipliers @ self.root


class InfluenceProcess:
    """Multiplies out the influences, a chunk of rows at a time, for any number of points."""

    def __init__(self, curve: Curve, multipliers: Multipliers) -> None:
        self.curve, self.multipliers = curve, multipliers
        # Each batch rebuilds the influences, so batches are large.
        self.batch = int(np.clip(2**23 // multipliers.n, 8, 250))

    def __call__(self, multipliers: FloatArray) -> FloatArray:
        step = rows_per_chunk(self.curve.width)
        total = np.zeros((len(multipliers), len(self.curve.estimate)))
        for start in range(0, multipliers.shape[1], step):
            rows = slice(start, start + step)
            total += multipliers[:, rows] @ self.curve.influence(rows).T
        return total


class StepProcess:
    """The difference of two arms with known weights: one running sum a draw, for any thresholds.

    With `merge`, the rows of an arm that share a value share one multiplier, which leaves the law
    unchanged where the multipliers are independent and normal and the arms have no row in common.
    """

    def __init__(
        self,
        arms: tuple[Arm, Arm],
        points: FloatArray,
        order: int,
        multipliers: Multipliers,
        merge: bool,
    ) -> None:
        entries: list[tuple[Any, ...]] = []
        for side, arm in enumerate(arms):
            rows = np.flatnonzero(arm.member)
            outcome, weight = arm.outcome[rows], arm.weight[rows]
            entry = outcome, weight, weight, rows
            if merge:
                root = np.sqrt(np.bincount(np.searchsorted(arm.values, outcome), weight**2))
                entry = arm.values, root, arm.masses, rows[: len(root)]
            entries.append((*entry, np.full(len(entry[0]), side)))
        extra = np.setdiff1d(points, np.concatenate([arm.values for arm in arms]))
        none = np.zeros(len(extra), dtype=np.intp)
        entries.append((extra, none, none, none, none))  # points where no outcome lies
        columns = [np.concatenate(column) for column in zip(*entries, strict=True)]
        ascending = np.argsort(columns[0], kind="stable")
        value, jump, mass, self.unit, self.side = (column[ascending] for column in columns)
        if merge:
            self.unit, multipliers = np.arange(len(value)), Multipliers(len(value), "normal")
        self.knots, self.knot = np.unique(value, return_inverse=True)
        self.jump, self.mass = jump * (1 - 2 * self.side), mass * (1 - 2 * self.side)
        #: Each multiplier's weight in each arm's total.
        self.totals = [
            np.bincount(self.unit, jump * (self.side == side), multipliers.n) for side in (0, 1)
        ]
        self.columns = None if len(points) == len(self.knots) else self.knots.searchsorted(points)
        self.order, self.multipliers = order, multipliers
        self.batch = int(np.clip(2**15 // multipliers.n, 4, 256))

    def __call__(self, multipliers: FloatArray) -> FloatArray:
        centers = np.column_stack([multipliers @ total for total in self.totals])
        result = np.empty((len(multipliers), len(self.knots)))
        kernels.centered_steps(
            multipliers, self.unit, self.jump, self.mass, self.side, centers, self.knot, result
        )
        kernels.integrate(result, self.knots, self.order)
        return result if self.columns is None else result.take(self.columns, axis=1)
