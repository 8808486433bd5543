"""Standard errors, and pointwise and uniform bands, for two curves and their difference."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from .._errors import ArgumentError
from .._resampling import Resampler, simulated_critical_value
from .._sampling import Multipliers
from .._types import FloatArray
from .arms import Arm
from .draws import GaussianProcess, pooled_influence
from .influence import Curve, Quantile, Stack, difference

CURVES = ("treated", "control", "difference")
_LEAST_FREEDOM = 4
#: The expected count that a cell can have and still be empty once in a thousand samples.
_UNSEEN_ROWS = 7


@dataclass(frozen=True, eq=False)
class _LargestRatios:
    """For each draw, the largest ratio of each curve's process to its standard error."""

    process: GaussianProcess
    inverse_errors: FloatArray

    def __call__(self, generator: np.random.Generator, size: int) -> FloatArray:
        first, second = np.hsplit(self.process(self.process.multipliers(generator, size)), 2)
        draws = np.stack([first, second, first - second], axis=1)
        return np.abs(draws * self.inverse_errors).max(axis=2)


def bands(
    treated: Curve,
    control: Curve,
    multipliers: Multipliers,
    resampler: Resampler,
    level: float,
    floors: FloatArray | None = None,
    least: FloatArray | None = None,
) -> dict[str, pd.DataFrame]:
    """A frame for each of CURVES. A uniform band holds over all the points of its curve.

    It is the simulated sup-t band, widened where few rows carry a standard error. `floors`, by
    curve, are its least half-widths, and `least` its fewest standard errors below and above.
    """
    joint, (second, third, fourth) = _moments(Stack(treated, control), multipliers)
    errors = np.sqrt(second)
    errors[errors < 1e-9 * errors.max()] = 0.0  # rounding, where a curve cannot vary
    inverse = np.divide(1.0, errors, out=np.zeros_like(errors), where=errors > 0)
    ratios = resampler.run(_LargestRatios(GaussianProcess(joint), inverse), 256)
    skewness = (third * inverse**3).clip(-1, 1)
    freedom = 2 / (fourth * inverse**4).clip(1e-9, 2 / _LEAST_FREEDOM)  # Satterthwaite's
    freedom = freedom.clip(max=max(multipliers.freedom, _LEAST_FREEDOM))

    normal = pointwise_critical(multipliers.freedom, level)
    estimates = treated.estimate, control.estimate, difference(treated.estimate, control.estimate)
    frames = {}
    for j, (name, estimate) in enumerate(zip(CURVES, estimates, strict=True)):
        critical = max(simulated_critical_value(ratios[:, j], 1 - level), normal)
        if np.isinf(critical):
            raise ArgumentError(f"A level of {level:g} needs more draws; raise n_resamples.")
        # Student's quantile, or on the skewed side the Cornish-Fisher one of a t-statistic.
        student = scipy.special.stdtrit(freedom[j], scipy.special.ndtr(critical))
        lean = skewness[j] * (2 * critical**2 + 1) / 6
        widths = np.maximum(student, [critical - lean, critical + lean]) * errors[j]
        if least is not None:
            widths = np.maximum(widths, least[j, :, None] * errors[j])
        below, above = widths if floors is None else np.maximum(widths, floors[j])
        frames[name] = pd.DataFrame(
            {
                "estimate": estimate,
                "se": errors[j],
                "lower": estimate - normal * errors[j],
                "upper": estimate + normal * errors[j],
                "uniform_lower": estimate - below,
                "uniform_upper": estimate + above,
            }
        )
    return frames


def pointwise_critical(freedom: float, level: float) -> float:
    share = (1 + level) / 2
    return float(
        scipy.special.ndtri(share) if math.isinf(freedom) else scipy.special.stdtrit(freedom, share)
    )


def _moments(stack: Stack, multipliers: Multipliers) -> tuple[FloatArray, FloatArray]:
    """The joint covariance, and the sums of powers 2, 3 and 4 of each of CURVES' influences."""
    size = len(stack.first.estimate)
    joint, sums = np.zeros((2 * size, 2 * size)), np.zeros((3, 3, size))
    for chunk in pooled_influence(stack, multipliers):
        joint += chunk @ chunk.T
        for j, part in enumerate((chunk[:size], chunk[size:], chunk[:size] - chunk[size:])):
            squares = part * part
            sums[0, j] += squares.sum(axis=1)
            sums[1, j] += np.einsum("pi,pi->p", squares, part)
            sums[2, j] += np.einsum("pi,pi->p", squares, squares)
    # Neighbouring filtered terms are nearly equal, so a block of them counts as one.
    return joint, sums * multipliers.block_length ** np.array([0, 0.5, 1])[:, None, None]


def tail_floors(arms: tuple[Arm, Arm], points: FloatArray, order: int) -> FloatArray:
    """Beyond an arm's last row its standard error vanishes, yet a few rows' mass may lie there."""
    floors = []
    for arm in arms:
        # Unseen rows may lie as far below the least outcome as the lowest tenth reach above it.
        reach = arm.values[arm.quantile_positions(np.array([0.1]))[0]] - arm.values[0]
        distance = (points - arm.values[0] + reach).clip(0, 2 * reach)
        height = distance ** (order - 1) / math.factorial(order - 1)
        floors.append(_UNSEEN_ROWS * arm.heavy_weight * height)
    return np.array([*floors, np.maximum(*floors)])


def invert_bands(frames: dict[str, pd.DataFrame], quantiles: tuple[Quantile, Quantile]) -> None:
    """Carry uniform bands through the quantile functions themselves, not along their tangents.

    That frees an arm's band from the density estimate, and skews it as the outcome is skewed. The
    difference's band stretches with the arms', each by its share of the variance.
    """
    sides = {"uniform_lower": -1.0, "uniform_upper": 1.0}
    variances = np.array([frames[name]["se"] ** 2 for name in CURVES[:2]])
    shares = variances / variances.sum(axis=0).clip(min=1e-300)
    stretch = np.zeros((2, *shares.shape))
    for j, quantile in enumerate(quantiles):
        frame, arm = frames[CURVES[j]], quantile.distribution.arm
        for side, (column, sign) in enumerate(sides.items()):
            width = np.abs(frame[column].to_numpy() - quantile.estimate)
            moved = width > 0
            probs = quantile.probs[moved] - sign * width[moved] / quantile.slope[moved]
            bound = arm.values[arm.quantile_positions(probs)]
            # The last outcome is a bound only if some rows are sure to lie beyond the quantile.
            tail = (quantile.probs if sign < 0 else 1 - quantile.probs)[moved]
            unbounded = (np.abs(probs - 0.5) > 0.5) & (tail * arm.effective_rows < _UNSEEN_ROWS)
            bound[unbounded] = sign * np.inf
            frame.loc[moved, column] = bound
            stretch[side, j, moved] = np.abs(bound - quantile.estimate[moved]) / width[moved]
    effect = frames["difference"]
    for side, column in enumerate(sides):
        factor = np.sqrt(shares[0] * stretch[side, 0] ** 2 + shares[1] * stretch[1 - side, 1] ** 2)
        effect[column] = effect["estimate"] + factor * (effect[column] - effect["estimate"])
    for frame in frames.values():
        frame["uniform_lower"] = np.minimum(frame["uniform_lower"], frame["lower"])
        frame["uniform_upper"] = np.maximum(frame["uniform_upper"], frame["upper"])
