import numpy as np
from numpy.typing import NDArray

from .._base.types import FloatArray, IntArray

LANES: int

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
    @property
    def suits_lanes(self) -> bool: ...
    def largest_gaps(self, weights: FloatArray) -> tuple[FloatArray, IntArray]: ...
    def curve(self, weights: FloatArray, threshold: int) -> FloatArray: ...

def event_sizes(process: GapProcess, weights: FloatArray) -> FloatArray: ...
def gaps_in_lanes(
    process: GapProcess, sizes: FloatArray, cells: int = 20, widest: int = 2
) -> FloatArray: ...
