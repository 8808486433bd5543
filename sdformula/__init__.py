"""Nonparametric tests of stochastic dominance, monotonicity and conditional independence."""

from ._errors import (
    ArgumentError,
    DataError,
    DependencyError,
    FormulaError,
    SDFormulaError,
    SDFormulaWarning,
)
from ._version import __version__

__all__ = [
    "ArgumentError",
    "DataError",
    "DependencyError",
    "FormulaError",
    "SDFormulaError",
    "SDFormulaWarning",
    "__version__",
]
