import numpy as np
from numpy.typing import NDArray

from .._types import FloatArray, IntArray

class GapProcess:
    def __init__(
        self,
        positions: FloatArray,
        knots: NDArray[np.intc],
        rows: NDArray[np.intc],
        values: FloatArray,
        coefficients: FloatArray,
        spreads: FloatArray,
        thresholds: FloatArray,
        ends: NDArray[np.intc],
        centres: FloatArray,
        order: int,
        cells: int = 0,
    ) -> None: ...
    def largest_gaps(self, weights: FloatArray) -> tuple[FloatArray, IntArray]: ...
    def curve(self, weights: FloatArray, threshold: int) -> FloatArray: ...
