import numpy as np
from numpy.typing import NDArray

def rectangle_process(
    codes: NDArray[np.intc],
    n_y: int,
    low: NDArray[np.intc],
    high: NDArray[np.intc],
    anchors: NDArray[np.intc] | None,
    z_low: NDArray[np.intc],
    z_high: NDArray[np.intc],
    first: NDArray[np.intc],
    last: NDArray[np.intc],
    donors: NDArray[np.intc],
    widest: int = 2,
) -> tuple[NDArray[np.float64], NDArray[np.intc]]: ...
def swept_process(
    place: NDArray[np.intc],
    low: NDArray[np.intc],
    high: NDArray[np.intc],
    anchors: NDArray[np.intc] | None,
    first: NDArray[np.intc],
    last: NDArray[np.intc],
    members: NDArray[np.uint64],
    sizes: NDArray[np.intc],
    donors: NDArray[np.intc],
    widest: int = 2,
) -> NDArray[np.float64]: ...
def choose_donors(
    fractions: NDArray[np.uint32],
    block: NDArray[np.intc],
    neighbors: NDArray[np.intc],
    cumulative: NDArray[np.uint16] | None,
) -> NDArray[np.intc]: ...
