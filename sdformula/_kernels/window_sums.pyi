from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._base.types import FloatArray, IntArray

_Int32: TypeAlias = NDArray[np.int32]

RUN: int
LANES: int

def widest_path() -> int: ...
def suprema(
    starts: IntArray,
    rows: _Int32,
    weights: FloatArray,
    levels: _Int32,
    values: FloatArray,
    first: int,
    last: int,
    integrated: bool,
) -> tuple[FloatArray, IntArray]: ...
def count_runs(starts: IntArray, rows: _Int32, factors: FloatArray, n: int) -> int: ...
def fill_table(
    starts: IntArray,
    rows: _Int32,
    weights: FloatArray,
    factors: FloatArray,
    table: NDArray[np.int16],
    offsets: _Int32 | None,
) -> None: ...
def decode_orders(words: NDArray[np.uint64], n: int) -> _Int32: ...
def running_maxima(
    table: NDArray[np.int16],
    patterns: _Int32 | None,
    offsets: _Int32 | None,
    units: FloatArray,
    orders: _Int32,
    path: int = 2,
) -> FloatArray: ...
def hinge_maxima(
    table: NDArray[np.int16],
    patterns: _Int32 | None,
    offsets: _Int32 | None,
    units: FloatArray,
    rows: _Int32,
    signs: FloatArray,
    knots: FloatArray,
    multipliers: FloatArray,
    low: float,
    high: float,
    path: int = 2,
) -> FloatArray: ...
