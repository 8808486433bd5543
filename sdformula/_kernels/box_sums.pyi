from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.types import FloatArray

LANES: int

class Sets:
    codes: NDArray[np.uint16]
    matrix: Any
    cumulative: bool
    def __init__(self, codes: ArrayLike, matrix: Any, cumulative: bool = False) -> None: ...

def cell_sums(
    first: Sets, second: Sets, columns: NDArray[np.float32], factors: FloatArray
) -> FloatArray: ...
def box_draws(
    first: Sets,
    second: Sets,
    columns: NDArray[np.float32],
    weights: NDArray[np.float32],
    scales: NDArray[np.float32] | None = None,
    offsets: NDArray[np.float32] | None = None,
    shares: NDArray[np.float32] | None = None,
    two_sided: bool = False,
    portable: bool = False,
) -> NDArray[Any]: ...
