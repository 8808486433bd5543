"""The two asymptotic null distributions, of Theorems 3.1 and 6.1."""

import functools
import math
from dataclasses import dataclass

from scipy.optimize import brentq

from .._errors import ArgumentError
from .statistic import KERNELS, integral


@functools.cache
def curvature(kernel: str) -> float:
    """The constant lambda of equation (8)."""
    k = KERNELS[kernel]
    q = 2 * k.integ(lbnd=-1) - 1
    return -integral(6 * q * k**2 * k.deriv() + q**2 * k * k.deriv(2)) / integral((q * k) ** 2)


@dataclass(frozen=True)
class ExtremeValueLaw:
    """The limit of the supremum over a region of `extent` bandwidths (to the power d).

    Both laws come from the expected number of excursions above s, the left side of (7) and (16):
    N(s) = extent 2^(1 - d) (8 lambda / pi)^(d/2) s^d exp(-2 s^2). The refined law F_n is
    exp(-N(s)), and Gumbel's replaces log N(s) by -4 beta (s - beta), where N(beta) = 1.
    """

    extent: float
    d: int
    kernel: str
    refined: bool

    def __post_init__(self) -> None:
        if self.extent <= 0 or self._log_excursions(self.peak) <= 0:
            needed = math.exp(-self._log_excursions(self.peak, extent=1))
            measure = "range over the bandwidth" if self.d == 1 else "product of range / bandwidth"
            raise ArgumentError(
                "The bandwidth is too wide for the asymptotic formulas: the "
                f"{measure} is {self.extent:.3g}, and they need more than {needed:.3g}. Use a "
                "narrower bandwidth, a wider range of points, or calibration='simulation'."
            )

    @property
    def peak(self) -> float:
        """N(s) rises up to here, which is an artefact of the expansion."""
        return math.sqrt(self.d) / 2

    @property
    def beta(self) -> float:
        """The largest root of N(s) = 1."""
        return self._solve(0.0)

    def pvalue(self, statistic: float) -> float:
        """The upper tail."""
        if not self.refined:
            beta = self.beta
            log_rate = -4 * beta * (statistic - beta)
        elif statistic >= self.peak:
            log_rate = self._log_excursions(statistic)
        else:
            return 1.0
        return -math.expm1(-math.exp(min(log_rate, 700)))

    def __call__(self, alpha: float) -> float:
        """The critical value."""
        log_rate = math.log(-math.log1p(-alpha))
        if self.refined:
            return self._solve(log_rate)
        return self.beta - log_rate / (4 * self.beta)

    def _log_excursions(self, s: float, extent: float | None = None) -> float:
        density = 2 * (2 * curvature(self.kernel) / math.pi) ** (self.d / 2)
        return math.log((extent or self.extent) * density) + self.d * math.log(s) - 2 * s * s

    def _solve(self, log_rate: float) -> float:
        if self._log_excursions(self.peak) <= log_rate:
            return self.peak
        return float(brentq(lambda s: self._log_excursions(s) - log_rate, self.peak, 50))
