import numpy as np
from numpy.typing import NDArray

from .._base.types import FloatArray

def increasing_fit(y: FloatArray, weights: FloatArray | None) -> FloatArray: ...
def increasing_quantile(
    y: FloatArray,
    weights: FloatArray | None,
    first: NDArray[np.uint8],
    candidates: FloatArray,
    prob: float,
) -> FloatArray: ...
def majorant_vertices(x: FloatArray, y: FloatArray) -> NDArray[np.intc]: ...
