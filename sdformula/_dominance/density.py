"""An arm's mass points, and the density of the rest of it (section 4.3)."""

import numpy as np

from .._types import BoolArray, FloatArray
from .arms import Arm

#: Silverman's 0.9, carried from the normal kernel to the biweight.
_RULE_OF_THUMB = 0.9 * 2.623


def mass_points(arm: Arm, errors: float = 1.0) -> BoolArray:
    """The values that three or more rows share, with a mass above so many standard errors of F.

    Lighter ties, as from rounding, do not disturb the normal approximation to a quantile.
    """
    middle = (np.cumsum(arm.masses) - arm.masses / 2).clip(0, 1)
    return (arm.counts >= 3) & (
        arm.masses**2 * arm.effective_rows >= errors**2 * middle * (1 - middle)
    )


def density(arm: Arm, points: FloatArray, bandwidth: float | None = None) -> FloatArray:
    """The weighted biweight estimate without the mass points; 0 outside the other outcomes' range.

    Within a bandwidth of either end of that range it keeps its value one bandwidth inside.
    """
    smooth = ~mass_points(arm)
    values, masses = arm.values[smooth], arm.masses[smooth]
    result = np.zeros(len(points))
    if len(values) < 2 or not masses.any():
        return result
    low, high = values[0], values[-1]
    width = min(bandwidth or _bandwidth(values, masses, arm.effective_rows), (high - low) / 2)
    for j in np.flatnonzero((low <= points) & (points <= high)):
        center = min(max(points[j], low + width), high - width)
        start, stop = np.searchsorted(values, [center - width, center + width])
        kernel = (1 - ((values[start:stop] - center) / width) ** 2) ** 2
        result[j] = 15 / 16 * (masses[start:stop] @ kernel) / width
    return result.clip(min=0)


def _bandwidth(values: FloatArray, masses: FloatArray, rows: float) -> float:
    shares = np.abs(masses) / np.abs(masses).sum()
    deviation = np.sqrt(shares @ (values - shares @ values) ** 2)
    lower, upper = values[np.searchsorted(np.cumsum(shares), [0.25, 0.75])]
    spread = min(deviation, (upper - lower) / 1.349) or deviation or values[-1] - values[0]
    return float(_RULE_OF_THUMB * spread * (rows * np.abs(masses).sum()) ** -0.2)
