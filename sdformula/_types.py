"""Names for the types that cross between layers."""

from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

FloatArray: TypeAlias = NDArray[np.float64]
IntArray: TypeAlias = NDArray[np.intp]
BoolArray: TypeAlias = NDArray[np.bool_]

#: A pandas or polars frame, a mapping of columns, or a path.
Data: TypeAlias = Any
#: A column's name, or one value for each row of the data.
PerRow: TypeAlias = str | ArrayLike
#: ``(low, high)``, closed; None or an infinity leaves that end open.
Range: TypeAlias = Sequence[float | None]
#: Whatever `numpy.random.default_rng` takes.
Rng: TypeAlias = (
    int
    | Sequence[int]
    | np.random.SeedSequence
    | np.random.BitGenerator
    | np.random.Generator
    | None
)
Workers: TypeAlias = int | Executor | None
Progress: TypeAlias = bool | Literal["auto"]
