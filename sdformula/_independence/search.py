"""Minimise the mean square of a process that is a step function of the parameters."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._types import FloatArray, IntArray

#: In units of rough standard errors: the reach of the differences and of the first simplex, the
#: simplex at which a search ends, and the move below which a restart confirms the estimate.
REACH, SIMPLEX, TOLERANCE, SETTLED = 3.0, 1.0, 0.03, 0.5


class Model(Protocol):
    """A sample, and a restriction that holds at the true parameters."""

    n: int

    def process(self, params: FloatArray) -> FloatArray | None:
        """The dependence at each point, or None where the model is undefined."""

    def steps(self, params: FloatArray) -> FloatArray:
        """Columns of changes in the parameters, each of roughly one standard error."""

    def normalised(self, params: FloatArray) -> FloatArray:
        """The parameters as they are reported."""

    def take(self, rows: IntArray) -> "Model":
        """The same model on other rows."""


@dataclass(frozen=True)
class Minimum:
    params: FloatArray
    criterion: float
    converged: bool
    evaluations: int


def mean_square(process: FloatArray | None) -> float:
    return math.inf if process is None else float(process @ process) / len(process)


def minimise(model: Model, start: FloatArray, restarts: int) -> Minimum:
    """Search, and search again from the result until it stays put or the restarts run out."""
    found = descend(model, start, model.steps(start))
    evaluations, settled = found.evaluations, not restarts
    for restart in range(restarts):
        steps = model.steps(found.params) * (-1) ** (restart + 1)
        previous, found = found, descend(model, found.params, steps)
        evaluations += found.evaluations
        move = np.linalg.lstsq(*_rescaled(steps, found.params - previous.params), rcond=None)[0]
        if settled := bool(np.abs(move).max() < SETTLED):
            break
    return Minimum(found.params, found.criterion, found.converged and settled, evaluations)


def _rescaled(steps: FloatArray, move: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Both in units that make every parameter's steps alike in size."""
    size = np.abs(steps).max(axis=1)
    size[size == 0] = 1
    return steps / size[:, None], move / size


def descend(
    model: Model, start: FloatArray, steps: FloatArray, tolerance: float = TOLERANCE
) -> Minimum:
    """Gauss-Newton on a smoothed process, then Nelder-Mead on the criterion itself."""
    from scipy.optimize import minimize

    evaluations, size = 0, steps.shape[1]

    def process(offset: FloatArray) -> FloatArray | None:
        nonlocal evaluations
        evaluations += 1
        return model.process(start + steps @ offset)

    offset = gauss_newton(process, size)
    result = minimize(
        # A finite ceiling keeps the simplex's arithmetic free of inf - inf.
        lambda offset: min(mean_square(process(offset)), 1e300),
        offset,
        method="Nelder-Mead",
        options={
            "initial_simplex": offset + SIMPLEX * np.eye(size + 1, size, -1),
            "xatol": tolerance,
            "fatol": math.inf,
            "maxfev": 200 * size + 20 * size**2,
            "adaptive": size > 2,
        },
    )
    return Minimum(start + steps @ result.x, float(result.fun), bool(result.success), evaluations)


def gauss_newton(process: Callable[[FloatArray], FloatArray | None], size: int) -> FloatArray:
    """Follow slopes taken across several standard errors, which see past the small steps (23).

    A simplex alone stalls among those steps once there are more than a few parameters.
    """
    offset = np.zeros(size)
    current = process(offset)
    for _ in range(20):
        ends = [
            (process(offset + reach), process(offset - reach)) for reach in REACH * np.eye(size)
        ]
        slopes = [
            (up - down) / (2 * REACH) for up, down in ends if not (up is None or down is None)
        ]
        if current is None or len(slopes) < size:
            break
        move = -np.linalg.lstsq(np.array(slopes).T, current, rcond=1e-6)[0]
        for share in (1, 0.5, 0.25):
            trial = process(offset + share * move)
            if mean_square(trial) < mean_square(current):
                offset, current = offset + share * move, trial
                break
        else:
            break
        if np.abs(move).max() < REACH / 2:
            break
    return offset


@dataclass(frozen=True)
class BootstrapEstimates:
    """The estimate in samples of rows drawn with replacement."""

    model: Model
    params: FloatArray
    steps: FloatArray

    def __call__(self, generator: np.random.Generator, size: int) -> FloatArray:
        estimates = []
        for _ in range(size):
            model = self.model.take(generator.integers(0, self.model.n, self.model.n))
            # A spread needs less precision than an estimate does.
            found = descend(model, self.params, self.steps, 0.25)
            estimates.append(self.model.normalised(found.params))
        return np.array(estimates)
