"""Measures of one distribution, each with its influence function at the distribution's values.

An influence function is given up to a constant. None has a small-sample factor.
"""

import functools
import math
import reprlib
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import scipy

from ..._base.errors import ArgumentError
from ..._base.types import FloatArray
from .arms import Arm, choose_thresholds, density, is_regular, mass_points

Measured: TypeAlias = tuple[float, FloatArray]
#: A user's function is differentiated in the masses of so many cells, and finer ones in the tails.
_CELLS = 88


class Undefined(Exception):
    """The outcome does not allow a measure, for the reason given."""


class Functionals:
    """Of one arm. Each public method is a measure."""

    def __init__(self, arm: Arm) -> None:
        self.arm, self.y, self.masses = arm, arm.values, arm.masses
        self.mean = float(self.masses @ self.y)
        #: Set by `p90_p10`, whose influence function is right only then.
        self.has_smooth_deciles: Any = False

    def sd(self) -> Measured:
        squares = (self.y - self.mean) ** 2
        deviation = math.sqrt(max(self.masses @ squares, 0))
        return deviation, squares / (2 * deviation or math.inf)

    def gini(self) -> Measured:
        shares = self._relative
        # Each value's mean distance from all the others.
        distances = (
            2 * (shares * self.masses.cumsum() - (self.masses * shares).cumsum()) + 1 - shares
        )
        gini = float(self.masses @ distances) / 2
        return gini, distances - gini * shares

    def theil(self) -> Measured:
        if self.y[0] < 0:
            raise Undefined("it takes logarithms, and some outcomes are negative")
        terms = self._relative * self._logarithms
        theil = float(self.masses @ terms)
        return theil, terms - (theil + 1) * self._relative

    def atkinson(self) -> Measured:
        if self.y[0] <= 0:
            raise Undefined("it takes logarithms, and some outcomes are zero or negative")
        kept = math.exp(self.masses @ self._logarithms)
        return 1 - kept, kept * (self._relative - self._logarithms)

    def p90_p10(self) -> Measured:
        arm, positions = self.arm, self.arm.quantile_positions(np.array([0.1, 0.9]))
        low, high = deciles = self.y[positions]
        if low <= 0:
            raise Undefined("the lowest decile is not positive")
        heights = density(arm, deciles) * deciles
        self.has_smooth_deciles = is_regular(
            arm, positions, mass_points(arm)[positions], heights
        ).all()
        slopes = np.divide(high / low, heights, out=np.zeros(2), where=heights > 0)
        return high / low, slopes[0] * (self.y <= low) - slopes[1] * (self.y <= high)

    def top_10(self) -> Measured:
        share, influence = self._lorenz(0.9)
        return 1 - share, -influence

    def bottom_40(self) -> Measured:
        return self._lorenz(0.4)

    def poverty(self, line: float, power: int) -> Measured:
        """Foster, Greer and Thorbecke (1984)."""
        gaps, poor = np.zeros(len(self.y)), self.y.searchsorted(line)
        gaps[:poor] = (1 - self.y[:poor] / line) ** power
        return float(self.masses @ gaps), gaps

    def _lorenz(self, prob: float) -> Measured:
        shares = self._relative
        quantile = shares[self.arm.quantile_positions(np.array([prob]))[0]]
        shortfalls = (quantile - shares).clip(min=0)
        share = float(prob * quantile - self.masses @ shortfalls)
        return share, -shortfalls - share * shares

    @functools.cached_property
    def _relative(self) -> FloatArray:
        if self.mean <= 0:
            raise Undefined("it divides by the mean, which is not positive")
        return self.y / self.mean

    @functools.cached_property
    def _logarithms(self) -> FloatArray:
        return np.log(self._relative.clip(min=1e-300))


def differentiated(function: Callable[..., Any], arm: Arm) -> Measured:
    """A user's function, with its influence by central differences; NaN if it hardly ever moves.

    The masses are moved about as far as sampling moves them, so that steps such as a quantile's
    average out. They are moved along orthogonal directions, from which each cell's part follows.
    """

    def at(masses: FloatArray) -> float:
        value = function(arm.values.copy(), masses / masses.sum())
        number = np.asarray(value)
        if number.size != 1 or number.dtype.kind not in "iuf" or not np.isfinite(number).all():
            raise ArgumentError(
                f"The function must return one finite number; for {arm.name} it returned "
                f"{reprlib.repr(value)}."
            )
        return float(number.item())

    value, cells = at(arm.masses), choose_thresholds((arm, arm), _CELLS)[0].searchsorted(arm.values)
    sizes = np.bincount(cells, np.abs(arm.masses))
    count, steps = len(sizes), (sizes * arm.effective_rows).clip(min=4) ** -0.5
    signs = scipy.linalg.hadamard(2 ** (count - 1).bit_length())[:, :count]
    signs = signs * np.random.default_rng(0).choice([-1, 1], count)
    moves = ((line * steps)[cells] * np.abs(arm.masses) for line in signs)
    slopes = np.array([at(arm.masses + move) - at(arm.masses - move) for move in moves]) / 2
    if count > 1 and np.mean(slopes == 0) > 0.5:
        return value, np.full(len(cells), math.nan)
    held = sizes > 1e-12
    centres = np.bincount(cells, np.abs(arm.masses) * arm.values)[held] / sizes[held]
    by_cell = (slopes @ signs / len(signs))[held] / (sizes * steps)[held]
    return value, np.interp(arm.values, centres, by_cell)
