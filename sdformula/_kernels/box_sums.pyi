from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._types import FloatArray

LANES: int

class Sets:
    codes: NDArray[np.uint16]
    members: FloatArray
    def __init__(self, codes: ArrayLike, members: ArrayLike) -> None: ...

def cell_sums(first: Sets, second: Sets, columns: FloatArray) -> FloatArray: ...
def box_draws(
    first: Sets,
    second: Sets,
    columns: NDArray[np.float32],
    weights: NDArray[np.float32],
    scales: NDArray[np.float32] | None = None,
    offsets: NDArray[np.float32] | None = None,
    portable: bool = False,
) -> NDArray[Any]: ...
