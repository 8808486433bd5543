"""The two asymptotic laws of a supremum in Lee, Linton and Whang (2008), Theorems 3.1 and 6.1."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class ExtremeValueLaw:
    """Both come from the expected number of excursions above s, in d dimensions.

    That is N(s) = c s^d exp(-2 s^2), and `beta` is the largest root of N(s) = 1. The refined law
    is exp(-N(s)), and Gumbel's replaces log N(s) by -4 beta (s - beta).
    """

    beta: float
    d: int
    refined: bool

    def pvalue(self, statistic: float) -> float:
        """The upper tail."""
        if not self.refined:
            log_rate = -4 * self.beta * (statistic - self.beta)
        elif statistic >= peak(self.d):
            log_rate = log_shape(statistic, self.d) - log_shape(self.beta, self.d)
        else:
            return 1.0
        return -math.expm1(-math.exp(min(log_rate, 700)))

    def critical_value(self, alpha: float) -> float:
        log_rate = math.log(-math.log1p(-alpha))
        if self.refined:
            return level_of(log_rate + log_shape(self.beta, self.d), self.d)
        return self.beta - log_rate / (4 * self.beta)


def peak(d: int) -> float:
    """N(s) rises up to here, which is an artefact of the expansion."""
    return math.sqrt(d) / 2


def log_shape(s: float, d: int) -> float:
    """log N(s) - log c."""
    return d * math.log(s) - 2 * s * s


def level_of(shape: float, d: int) -> float:
    """The s past the peak at which `log_shape` has fallen to this."""
    if log_shape(peak(d), d) <= shape:
        return peak(d)
    from scipy.optimize import brentq

    return float(brentq(lambda s: log_shape(s, d) - shape, peak(d), 50))
