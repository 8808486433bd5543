import numpy as np
from numpy.typing import NDArray

from .._base.types import FloatArray, IntArray

def window_sizes(
    x: FloatArray, points: FloatArray, bandwidths: FloatArray, copies: int = 1
) -> IntArray: ...
def pair_weights(
    x: FloatArray, points: FloatArray, bandwidths: FloatArray, biweight: bool, copies: int = 1
) -> tuple[IntArray, NDArray[np.int32], FloatArray, FloatArray]: ...
