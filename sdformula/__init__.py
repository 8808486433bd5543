"""Nonparametric tests of stochastic dominance, monotonicity and conditional independence."""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from ._base.errors import (
    ArgumentError,
    ArgumentWarning,
    BlindSpotWarning,
    ConvergenceWarning,
    DataError,
    DataWarning,
    DependencyError,
    FormulaError,
    InstrumentWarning,
    ModelFitWarning,
    OverlapWarning,
    SamplingWarning,
    SDFormulaError,
    SDFormulaWarning,
    SmallSampleWarning,
)
from ._compat.finder import OldModules
from ._version import __version__

if TYPE_CHECKING:
    from . import datasets, discovery
    from ._files import read_table
    from ._methods.conditional import conditional_dominance_test, moment_inequality_test
    from ._methods.dominance import (
        Comparison,
        PotentialOutcomes,
        compare,
        dominance_test,
        potential_outcomes,
    )
    from ._methods.estimation import IndependenceFit, fit_independence
    from ._methods.independence import conditional_independence_test
    from ._methods.isotonic import concave_majorant, pava
    from ._methods.monotonicity import monotonicity_test
    from ._methods.rejection_rates import rejection_rates
    from ._results.result import TestResult
    from ._studies.relations import Relation, relation
    from ._studies.result import Study
    from ._studies.study import study

__all__ = [
    "ArgumentError",
    "ArgumentWarning",
    "BlindSpotWarning",
    "Comparison",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "DependencyError",
    "FormulaError",
    "IndependenceFit",
    "InstrumentWarning",
    "ModelFitWarning",
    "OverlapWarning",
    "PotentialOutcomes",
    "Relation",
    "SDFormulaError",
    "SDFormulaWarning",
    "SamplingWarning",
    "SmallSampleWarning",
    "Study",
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
    "relation",
    "study",
]

#: Where each name lives. A method is imported when it is first used.
_HOMES = {
    "_methods.conditional": ("conditional_dominance_test", "moment_inequality_test"),
    "_methods.dominance": (
        "Comparison",
        "PotentialOutcomes",
        "compare",
        "dominance_test",
        "potential_outcomes",
    ),
    "_methods.estimation": ("IndependenceFit", "fit_independence"),
    "_files": ("read_table",),
    "_methods.independence": ("conditional_independence_test",),
    "_methods.isotonic": ("concave_majorant", "pava"),
    "_methods.monotonicity": ("monotonicity_test",),
    "_results.result": ("TestResult",),
    "_methods.rejection_rates": ("rejection_rates",),
    "_studies.relations": ("Relation", "relation"),
    "_studies.result": ("Study",),
    "_studies.study": ("study",),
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


for _name in __all__:  # pickles then name the errors by their public names
    if _name in globals() and isinstance(globals()[_name], type):
        globals()[_name].__module__ = __name__

sys.meta_path.append(OldModules())
