import numpy as np
from numpy.typing import NDArray

from .._base.types import FloatArray, IntArray

def bin_sums(codes: NDArray[np.uint8], columns: FloatArray) -> FloatArray: ...
def places(edges: FloatArray, values: FloatArray) -> IntArray: ...
def quantile_bins(
    ordered: FloatArray, weights: FloatArray | None, total: float, count: int
) -> tuple[IntArray, IntArray, FloatArray]: ...
