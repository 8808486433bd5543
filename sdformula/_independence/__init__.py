"""Conditional independence: tests, and estimation from it (Linton and Gozalo 1996)."""

from .fit_result import IndependenceFit
from .fitting import fit_independence
from .testing import conditional_independence_test

__all__ = ["IndependenceFit", "conditional_independence_test", "fit_independence"]
