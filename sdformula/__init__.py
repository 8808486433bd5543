"""Nonparametric tests of stochastic dominance, monotonicity and conditional independence."""

from . import _stored, datasets, discovery
from ._conditional import conditional_dominance_test, moment_inequality_test
from ._dominance import Comparison, PotentialOutcomes, compare, dominance_test, potential_outcomes
from ._errors import (
    ArgumentError,
    BlindSpotWarning,
    ConvergenceWarning,
    DataError,
    DataWarning,
    DependencyError,
    FormulaError,
    ModelFitWarning,
    OverlapWarning,
    SamplingWarning,
    SDFormulaError,
    SDFormulaWarning,
    SmallSampleWarning,
)
from ._estimation import IndependenceFit, fit_independence
from ._files import read_table
from ._independence import conditional_independence_test
from ._isotonic import concave_majorant, pava
from ._monotonicity import monotonicity_test
from ._result import TestResult
from ._studies import rejection_rates
from ._version import __version__

__all__ = [
    "ArgumentError",
    "BlindSpotWarning",
    "Comparison",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "DependencyError",
    "FormulaError",
    "IndependenceFit",
    "ModelFitWarning",
    "OverlapWarning",
    "PotentialOutcomes",
    "SDFormulaError",
    "SDFormulaWarning",
    "SamplingWarning",
    "SmallSampleWarning",
    "TestResult",
    "__version__",
    "compare",
    "concave_majorant",
    "conditional_dominance_test",
    "conditional_independence_test",
    "datasets",
    "discovery",
    "dominance_test",
    "fit_independence",
    "moment_inequality_test",
    "monotonicity_test",
    "pava",
    "potential_outcomes",
    "read_table",
    "rejection_rates",
]


_stored.register_old_names()
