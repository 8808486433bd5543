"""Standard errors, and pointwise and uniform bands, for two curves and their difference."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .._errors import ArgumentError
from .._resampling import Multipliers, Resampler, simulated_critical_value
from .._types import FloatArray
from .curves import Curve, Stack, difference
from .processes import GaussianProcess, covariance

CURVES = ("treated", "control", "difference")


@dataclass(frozen=True, eq=False)
class _LargestRatios:
    """For each draw, the largest ratio of each curve's process to its scale."""

    process: GaussianProcess
    inverse_scales: FloatArray

    def __call__(self, generator: np.random.Generator, size: int) -> FloatArray:
        first, second = np.hsplit(self.process(self.process.multipliers(generator, size)), 2)
        draws = np.stack([first, second, first - second], axis=1)
        return np.abs(draws * self.inverse_scales).max(axis=2)


def bands(
    treated: Curve,
    control: Curve,
    multipliers: Multipliers,
    resampler: Resampler,
    level: float,
    cushions: FloatArray | float = 0.0,
) -> dict[str, pd.DataFrame]:
    """A frame for each of CURVES. A uniform band holds over all the points of its curve.

    Its width is in proportion to the standard error plus the curve's row of `cushions`.
    """
    joint, size = covariance(Stack(treated, control), multipliers), len(treated.estimate)
    first, second = np.split(np.diag(joint), 2)
    errors = np.sqrt([first, second, (first + second - 2 * np.diag(joint, size)).clip(min=0)])
    errors[errors < 1e-9 * errors.max()] = 0.0  # rounding, where a curve cannot vary
    scales = errors + cushions
    inverse = np.divide(1.0, scales, out=np.zeros_like(scales), where=errors > 0)
    ratios = resampler.run(_LargestRatios(GaussianProcess(joint), inverse), 256)

    normal = float(ndtri((1 + level) / 2))
    estimates = treated.estimate, control.estimate, difference(treated.estimate, control.estimate)
    frames = {}
    for j, (name, estimate) in enumerate(zip(CURVES, estimates, strict=True)):
        critical = simulated_critical_value(ratios[:, j], 1 - level)
        if np.isinf(critical):
            raise ArgumentError(f"level={level:g} needs more draws; raise n_resamples.")
        pointwise, uniform = normal * errors[j], max(critical, normal) * scales[j]
        frames[name] = pd.DataFrame(
            {
                "estimate": estimate,
                "se": errors[j],
                "lower": estimate - pointwise,
                "upper": estimate + pointwise,
                "uniform_lower": estimate - uniform,
                "uniform_upper": estimate + uniform,
            }
        )
    return frames
