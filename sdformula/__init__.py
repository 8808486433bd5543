"""Nonparametric tests of stochastic dominance, monotonicity and conditional independence."""

import importlib
import sys
from typing import TYPE_CHECKING, Any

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
from ._old_modules import OldModules
from ._version import __version__

if TYPE_CHECKING:
    from . import datasets, discovery
    from ._conditional import conditional_dominance_test, moment_inequality_test
    from ._dominance import (
        Comparison,
        PotentialOutcomes,
        compare,
        dominance_test,
        potential_outcomes,
    )
    from ._estimation import IndependenceFit, fit_independence
    from ._files import read_table
    from ._independence import conditional_independence_test
    from ._isotonic import concave_majorant, pava
    from ._monotonicity import monotonicity_test
    from ._result import TestResult
    from ._studies import rejection_rates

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

#: Where each name lives. A method is imported when it is first used.
_HOMES = {
    "_conditional": ("conditional_dominance_test", "moment_inequality_test"),
    "_dominance": (
        "Comparison",
        "PotentialOutcomes",
        "compare",
        "dominance_test",
        "potential_outcomes",
    ),
    "_estimation": ("IndependenceFit", "fit_independence"),
    "_files": ("read_table",),
    "_independence": ("conditional_independence_test",),
    "_isotonic": ("concave_majorant", "pava"),
    "_monotonicity": ("monotonicity_test",),
    "_result": ("TestResult",),
    "_studies": ("rejection_rates",),
}


def __getattr__(name: str) -> Any:
    if name in ("datasets", "discovery"):
        return importlib.import_module(f".{name}", __name__)
    for home, names in _HOMES.items():
        if name in names:
            return globals().setdefault(
                name, getattr(importlib.import_module(f".{home}", __name__), name)
            )
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


sys.meta_path.append(OldModules())
