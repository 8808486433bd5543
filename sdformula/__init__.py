"""Nonparametric tests of stochastic dominance, monotonicity and conditional independence."""

from . import datasets
from ._dominance import PotentialOutcomes, compare, dominance_test, potential_outcomes
from ._errors import (
    ArgumentError,
    DataError,
    DependencyError,
    FormulaError,
    SDFormulaError,
    SDFormulaWarning,
)
from ._files import read_table
from ._monotonicity import monotonicity_test
from ._result import TestResult
from ._studies import rejection_rates
from ._version import __version__

__all__ = [
    "ArgumentError",
    "DataError",
    "DependencyError",
    "FormulaError",
    "PotentialOutcomes",
    "SDFormulaError",
    "SDFormulaWarning",
    "TestResult",
    "__version__",
    "compare",
    "datasets",
    "dominance_test",
    "monotonicity_test",
    "potential_outcomes",
    "read_table",
    "rejection_rates",
]
