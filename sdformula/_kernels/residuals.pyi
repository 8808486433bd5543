import numpy as np
from numpy.typing import NDArray

def neighbor_runs(
    z: NDArray[np.float64], edges: NDArray[np.intc], neighbors: NDArray[np.intc]
) -> tuple[NDArray[np.intc], NDArray[np.intc]]: ...
def product_sums(
    codes: NDArray[np.intc],
    n_y: int,
    start: NDArray[np.intc],
    stop: NDArray[np.intc],
    low: NDArray[np.intc],
    high: NDArray[np.intc],
    first: NDArray[np.intc],
    last: NDArray[np.intc],
    signs: NDArray[np.float32] | None = None,
    folded: NDArray[np.float32] | None = None,
    widest: int = 2,
) -> NDArray[np.float64]: ...
def shared_variance(
    edges: NDArray[np.intc],
    start: NDArray[np.intc],
    stop: NDArray[np.intc],
    reach: NDArray[np.intc],
    begin: int,
    end: int,
) -> float: ...
