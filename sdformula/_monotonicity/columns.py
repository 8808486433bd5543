"""The outcome at a few thresholds, and the penalty that puts windows of all widths on one scale."""

from dataclasses import dataclass

import numpy as np

from .._chunks import for_each
from .._kernels.bin_sums import places
from .._regression.thresholds import column_penalty, outcome_columns, scale_penalty
from .._types import FloatArray
from .statistic import Definition


@dataclass(frozen=True)
class Columns:
    """Each is a threshold, or the average over several."""

    thresholds: FloatArray
    #: Thresholds by columns.
    mixture: FloatArray
    #: Each column's least and greatest threshold, and the number of columns of its kind.
    ends: FloatArray
    peers: FloatArray

    @classmethod
    def of(cls, y: FloatArray, definition: Definition) -> "Columns":
        low, high = np.clip(definition.y_range, y.min(), y.max())
        values = y if ((low <= y) & (y <= high)).any() else np.append(y, [low, high])
        thresholds, mixture, columns = outcome_columns(
            "", values, len(y), definition.order, (low, high)
        )
        ends = np.array([(each.low, each.high) for each in columns])
        peers = np.array([each.peers for each in columns], float)
        return cls(thresholds, mixture[:, : len(columns)], ends, peers)

    def at(self, y: FloatArray, order: int) -> FloatArray:
        """Rows by columns: the share at or below the thresholds, or the shortfall."""
        values = np.empty((len(y), len(self.peers)))
        shares = np.pad(self.mixture[::-1].cumsum(axis=0)[::-1], ((0, 1), (0, 0)))

        def write(rows: slice) -> None:
            if order == 1:
                shares.take(places(self.thresholds, y[rows]), 0, values[rows], "clip")
            else:
                values[rows] = (self.thresholds - y[rows, None]).clip(0) @ self.mixture

        for_each(write, *values.shape)
        return values

    def penalties(self, rivals: FloatArray) -> FloatArray:
        """Windows by columns, for windows that each compete with `rivals` others like them."""
        return scale_penalty(rivals)[:, None] + column_penalty(self.peers)
