"""The package's exceptions and its warnings."""

import importlib
from types import ModuleType


class SDFormulaError(Exception):
    """The root of every error that sdformula raises."""


class FormulaError(SDFormulaError, ValueError):
    """The formula cannot be read, or does not fit the method."""


class DataError(SDFormulaError, ValueError):
    """The data cannot support the method."""


class ArgumentError(SDFormulaError, ValueError):
    """An option has a value that is not allowed."""


class EmptyRangeError(DataError, ArgumentError):
    """A range leaves nothing to test. The fault may lie in the option or in the data."""


class DependencyError(SDFormulaError, ImportError):
    """An optional dependency is missing or does not work."""


class SDFormulaWarning(UserWarning):
    """The result was computed, but there is a reason to doubt it. Each kind has a subclass."""


class OverlapWarning(SDFormulaWarning):
    """Part of the population has no counterparts in the other group."""


class ModelFitWarning(SDFormulaWarning):
    """A model, or an adjustment for covariates, does not fit the data."""


class SmallSampleWarning(SDFormulaWarning):
    """Too few rows or events carry the result for its approximations to hold."""


class SamplingWarning(SDFormulaWarning):
    """The clusters or blocks are too few, or the sampling weights too unequal."""


class InstrumentWarning(SDFormulaWarning):
    """An instrument is weak, or the data contradict it."""


class BlindSpotWarning(SDFormulaWarning):
    """The test cannot see part of what its null claims."""


class ConvergenceWarning(SDFormulaWarning):
    """A numerical search did not settle."""


class ArgumentWarning(SDFormulaWarning):
    """An option was not followed, because another one leaves it no part."""


class DataWarning(SDFormulaWarning):
    """A file or a column may not hold what was meant."""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        package = {"sklearn": "scikit-learn", "causallearn": "causal-learn"}.get(package, package)
        raise DependencyError(
            f"{purpose} needs {package}, from sdformula's '{extra}' extra. "
            f"Install it with: python -m pip install {package}"
        ) from error
