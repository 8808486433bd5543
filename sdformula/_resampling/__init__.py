"""Random numbers, seeded blocks of draws, the workers that run them, and the p-value."""

from .blocks import MAX_RESAMPLES, Resampler, draws_per_block, replication
from .extremes import ExtremeValueLaw
from .pvalues import simulated_critical_value, simulated_pvalue

__all__ = [
    "MAX_RESAMPLES",
    "ExtremeValueLaw",
    "Resampler",
    "draws_per_block",
    "replication",
    "simulated_critical_value",
    "simulated_pvalue",
]
