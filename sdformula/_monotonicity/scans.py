"""The statistic in each stratum, window by window."""

from dataclasses import dataclass

import numpy as np

from .._ranks import mid_ranks
from .._types import FloatArray
from .options import Options
from .statistic import Outcome, Weights, local_suprema, outcome_levels, standardised_weights
from .strata import Stratum
from .windows import Windows


@dataclass(frozen=True)
class Scan:
    """One stratum's standardised process: each window's supremum, and the y that attains it."""

    stratum: Stratum
    windows: Windows
    weights: Weights
    outcome: Outcome
    process: FloatArray
    thresholds: FloatArray

    @property
    def best(self) -> int:
        return int(self.process.argmax())

    @property
    def statistic(self) -> float:
        return float(self.process.max(initial=-np.inf))

    def stretch(self) -> tuple[FloatArray, FloatArray]:
        """The least and the greatest (signed) covariates of the rows in the best window."""
        start, stop = self.weights.starts[self.best : self.best + 2]
        inside = self.stratum.x[self.weights.rows[start:stop]]
        return inside.min(axis=0), inside.max(axis=0)

    def centres(self, k: int) -> FloatArray:
        """Coordinate k of every window, in the (signed) covariate's units."""
        points = self.windows.points[:, k]
        if not self.windows.on_ranks:
            return points
        column = np.sort(self.stratum.x[:, k])
        return np.interp(points, mid_ranks(column), column)


def scan(stratum: Stratum, windows: Windows, options: Options) -> Scan:
    """Compute the statistic in one stratum."""
    definition = options.definition
    weights = standardised_weights(stratum.x, windows, definition)
    outcome = outcome_levels(stratum.y, definition.y_range)
    process, thresholds = local_suprema(weights, outcome, definition.order)
    return Scan(stratum, windows, weights, outcome, process, thresholds)
