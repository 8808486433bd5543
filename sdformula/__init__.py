"""Nonparametric tests of stochastic dominance, monotonicity and conditional independence."""

from . import datasets
from ._errors import (
    ArgumentError,
    DataError,
    DependencyError,
    FormulaError,
    SDFormulaError,
    SDFormulaWarning,
)
from ._result import TestResult
from ._studies import rejection_rates
from ._version import __version__

__all__ = [
    "ArgumentError",
    "DataError",
    "DependencyError",
    "FormulaError",
    "SDFormulaError",
    "SDFormulaWarning",
    "TestResult",
    "__version__",
    "datasets",
    "rejection_rates",
]
