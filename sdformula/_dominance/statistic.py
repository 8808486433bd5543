"""The statistic, a norm of the difference's positive part, and its recentred null draws."""

import copy
import math
from typing import Any

import numpy as np

from .._kernels import distribution as kernels
from .._types import FloatArray, IntArray
from .contrast import Contrast

_POWERS = {"ks": 0, "l1": 1, "l2": 2}


class Norm:
    """Maps draws of a process to draws of the statistic. `sign` = -1 tests the opposite null.

    Every recentring adds a `shift` to the process; the delta method also takes off an `offset`.
    """

    def __init__(self, contrast: Contrast, statistic: str, recenter: str, sign: float = 1.0):
        n, estimate = contrast.fit.sample.nobs, contrast.violations(sign)
        self.sign, self.power, self.measure = sign, _POWERS[statistic], contrast.measure()
        self.scale = float(n) if statistic == "l2" else math.sqrt(n)
        self.shift, self.offset = np.zeros(len(estimate)), 0.0
        self.statistic = float(self(sign * estimate[None])[0])
        self.settings: dict[str, Any] = {"statistic": statistic, "recenter": recenter}
        # The papers' thresholds are for sqrt(N) times a difference whose largest standard
        # deviation is 1, as with two equal groups. That deviation is the unit here.
        slow = math.log(math.log(max(n, 16)))
        if recenter == "selective":
            margin = 0.1 * math.sqrt(slow) * contrast.largest_error
            self.shift = np.where(estimate < -margin, estimate, 0.0)
            self.settings["recenter_margin"] = margin
        elif recenter == "contact":
            margin = slow * contrast.largest_error
            # One-sided: leaving out the violations too can leave the draws nothing that varies.
            contact = estimate > -margin
            self.shift = np.where(contact | ~contact.any(), 0.0, -np.inf)
            self.settings |= {"recenter_margin": margin, "contact_share": float(contact.mean())}
        elif recenter == "delta":
            # By homogeneity, (norm(D + e Z) - norm(D)) / e = norm(D / e + Z) - norm(D / e).
            step = self.settings["delta_step"] = n ** (-1 / 6)
            self.shift = estimate / (step * math.sqrt(n))
            self.offset = float(self(np.zeros((1, len(estimate))))[0])

    def at(self, kept: IntArray) -> "Norm":
        """The norm of draws at some of the points, each standing for those up to the next."""
        coarse = copy.copy(self)
        coarse.shift, coarse.measure = self.shift[kept], np.add.reduceat(self.measure, kept)
        return coarse

    def __call__(self, draws: FloatArray) -> FloatArray:
        norms = kernels.positive_norms(draws, self.sign, self.shift, self.measure, self.power)
        return np.maximum(self.scale * norms - self.offset, 0.0)
