import numpy as np
from numpy.typing import NDArray

def weighted_members(
    members: NDArray[np.uint64],
    order: NDArray[np.intc],
    high: NDArray[np.intc],
    weights: NDArray[np.float64],
) -> NDArray[np.float64]: ...
