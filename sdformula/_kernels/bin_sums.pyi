import numpy as np
from numpy.typing import NDArray

def bin_sums(codes: NDArray[np.uint8], columns: NDArray[np.float64]) -> NDArray[np.float64]: ...
