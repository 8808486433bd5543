"""The test of conditional independence, for searches over causal graphs.

A search makes thousands of tests at small levels. So here the p-value of the series method comes
from its limiting law, a weighted sum of chi-squared variables, and no draws are made.
"""

import contextlib
import functools
import importlib.metadata
import re
import threading
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ._adjustment.candidates import Memo
from ._base.columns import plain_series, split_columns
from ._base.errors import ArgumentError, DataError, DependencyError, import_extra
from ._base.storing import flattened, restored
from ._base.text import listing
from ._base.threads import one_blas_thread
from ._data.design import Design
from ._data.formula import Variable
from ._data.formula.variables import as_variable
from ._inference.limits import weighted_chi_square_tail
from ._methods.independence.series import functional, products
from ._methods.independence.testing import MIN_ROWS
from ._version import __version__

__all__ = ["pgmpy_test", "pvalue", "register_causal_learn"]

#: The first versions that take a test of another package. The extra asks for the same.
_OLDEST = {"causal-learn": "0.1.4.2", "pgmpy": "1.1"}


def pvalue(x: ArrayLike, y: ArrayLike, z: ArrayLike | None = None) -> float:
    """The p-value of the null that x is independent of y given z, without draws.

    It is that of `conditional_independence_test` with ``method="series"``. It warns only where both
    sides follow one of z on too fine a scale.

    Parameters
    ----------
    x, y : array_like
        A value for each row, or a column for each of several variables. Text and categories count
        as unordered categories. Missing values are an error.
    z : array_like or None
        The same, for the variables to condition on.

    Returns
    -------
    float

    Examples
    --------
    >>> import numpy as np
    >>> import sdformula as sd
    >>> z, e, f = np.random.default_rng(0).normal(size=(3, 500))
    >>> sd.discovery.pvalue(z + e, z + f) < 1e-6 < 0.05 < sd.discovery.pvalue(z + e, z + f, z)
    True
    """
    sides = [_columns(name, given) for name, given in (("x", x), ("y", y), ("z", z))]
    if not (sides[0] and sides[1]):
        raise ArgumentError("x and y each need at least one column.")
    return _Tests({name: values for side in sides for name, values in side.items()}).pvalue(*sides)


def register_causal_learn(name: str = "sdformula") -> None:
    """Let causal-learn's searches use the test, as in ``pc(array, indep_test="sdformula")``.

    Parameters
    ----------
    name : str
        The name to pass as `indep_test`.
    """
    cit = import_extra("causallearn.utils.cit", "discovery", "register_causal_learn")
    _require_version("causal-learn", "register_causal_learn")
    cit.register_ci_test(name, _causal_learn_class())


@functools.cache
def _causal_learn_class() -> type:
    """It derives from a class of causal-learn, which is imported only when it is needed."""
    cit = import_extra("causallearn.utils.cit", "discovery", "This test")

    class CausalLearnTest(cit.CIT_Base):  # type: ignore[name-defined,misc]
        __qualname__ = "CausalLearnTest"

        def __init__(self, data: Any, **options: Any) -> None:
            super().__init__(data, **options)
            self.check_cache_method_consistent("sdformula", __version__)
            self.tests = _Tests(dict(enumerate(data.T)))

        def __call__(self, X: Any, Y: Any, condition_set: Any = None) -> float:
            given = X, Y, [] if condition_set is None else list(condition_set)
            x, y, z = (sorted(set(np.ravel(side).astype(int).tolist())) for side in given)
            # The file may hold another test's p-values, which causal-learn does not notice.
            key = f"sdformula {__version__}: {min(x, y)}, {max(x, y)} | {z}"
            self.save_to_local_cache()
            if key not in self.pvalue_cache:
                self.pvalue_cache[key] = self.tests.pvalue(x, y, z)
            return self.pvalue_cache[key]

        def __getstate__(self) -> dict[str, Any]:
            return {name: value for name, value in vars(self).items() if name != "tests"}

        def __setstate__(self, state: dict[str, Any]) -> None:
            self.__dict__.update(state, tests=_Tests(dict(enumerate(state["data"].T))))

    return CausalLearnTest


def __getattr__(name: str) -> type:
    if name == "CausalLearnTest":  # for pickles
        return _causal_learn_class()
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def _require_version(package: str, purpose: str) -> None:
    """Refuse a version that is too old. Whether the package is there at all is not our affair."""
    with contextlib.suppress(importlib.metadata.PackageNotFoundError):
        found, least = importlib.metadata.version(package), _OLDEST[package]
        if [*map(int, re.findall(r"\d+", found))] < [*map(int, least.split("."))]:
            raise DependencyError(
                f"{purpose} needs {package} {least} or later, and {found} is installed. Upgrade it "
                f"with: python -m pip install --upgrade {package}"
            )


def pgmpy_test(data: Any) -> "PgmpyTest":
    """The test on these data, for pgmpy's ``PC(ci_test=...)``.

    Parameters
    ----------
    data : pandas.DataFrame
        The frame that the search is fitted to.

    Returns
    -------
    callable
        ``test(X, Y, Z, significance_level=0.05)`` is true where independence is not rejected.
    """
    if not isinstance(data, pd.DataFrame):
        raise ArgumentError(f"data must be a pandas data frame; got {type(data).__name__}.")
    _require_version("pgmpy", "pgmpy_test")
    return PgmpyTest(_Tests(dict(data.items())))


class PgmpyTest:
    """pgmpy reads the figures of a thread's last test from these attributes."""

    p_value_ = property(lambda self: getattr(self._last, "pvalue", np.nan))
    statistic_ = property(lambda self: getattr(self._last, "statistic", np.nan))
    effect_size_ = property(lambda self: np.sqrt(self.statistic_ / self.tests.n))

    def __init__(self, tests: "_Tests") -> None:
        self.tests, self._last = tests, threading.local()

    def __call__(
        self, X: Any, Y: Any, Z: Any = (), significance_level: float = 0.05, **others: Any
    ) -> bool:
        self._last.statistic, self._last.pvalue = self.tests.run([X], [Y], Z)
        return self.p_value_ >= significance_level

    def __getstate__(self) -> dict[str, Any]:
        return {"variables": flattened(self.tests.variables), "last": dict(vars(self._last))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._last = threading.local()
        if "tests" in state:  # stored by 0.2.0
            self.tests = _Tests(state["tests"].variables)
            vars(self._last).update(statistic=state["statistic_"], pvalue=state["p_value_"])
        else:
            self.tests = _Tests(restored(state["variables"]))
            vars(self._last).update(state["last"])


class _Tests:
    """Tests in one sample. Each column is prepared once, and each test is run once."""

    def __init__(self, columns: Mapping[Any, Any]) -> None:
        self.variables = {key: _variable(key, values) for key, values in columns.items()}
        lengths = sorted({len(variable.values) for variable in self.variables.values()})
        if len(lengths) != 1:
            raise DataError(f"The columns must have one length; got {listing(lengths) or 'none'}.")
        self.n = lengths[0]
        if self.n < MIN_ROWS:
            raise DataError(f"Too few rows: the test needs at least {MIN_ROWS}, and has {self.n}.")
        self.places = {key: place for place, key in enumerate(self.variables)}
        self.memo: Memo = {}
        self.results: dict[Any, tuple[float, float]] = {}

    def pvalue(self, *sides: Iterable[Hashable]) -> float:
        return self.run(*sides)[1]

    def run(self, *sides: Iterable[Hashable]) -> tuple[float, float]:
        """The statistic and its p-value, which no order of the sides or within them changes."""
        try:
            x, y, z = (tuple(sorted(set(side), key=self.places.__getitem__)) for side in sides)
        except KeyError as error:
            raise ArgumentError(f"The test's data have no column {error.args[0]!r}.") from None
        key = (*sorted((x, y), key=lambda side: self.places[side[0]]), z)
        if key not in self.results:
            self.results[key] = self._computed(*([self.variables[k] for k in side] for side in key))
        return self.results[key]

    def _computed(
        self, x: list[Variable], y: list[Variable], z: list[Variable]
    ) -> tuple[float, float]:
        if any(all(np.ptp(v.values) == 0 for v in side) for side in (x, y)):
            return 0.0, 1.0
        design = Design(np.ones(self.n))
        with one_blas_thread():
            found = products(x, y, z, design, memo=self.memo)
            t, correlation = found.studentised(design)
            roots = np.sqrt(found.weights)
            weights = np.linalg.eigvalsh(correlation * roots * roots[:, None])
        statistic = float(functional(t, found.weights, "cvm"))
        found.check_waves()
        return statistic, weighted_chi_square_tail(statistic, weights.astype(float))


def _variable(key: Hashable, values: Any) -> Variable:
    if isinstance(values, Variable):
        return values
    if (
        type(values) is np.ndarray
        and values.dtype == float
        and np.abs(values).max(initial=0) < 1e100
    ):
        return Variable(str(key), values.copy())  # pandas would take a sixth of a small test's time
    series = plain_series(f"Column {key!r}", values)
    if series.hasnans:
        raise DataError(f"Column {key!r} has missing values; drop those rows first.")
    return as_variable(str(key), series, np.arange(len(series)))


def _columns(name: str, given: Any) -> dict[str, Any]:
    if given is None:
        return {}
    columns = split_columns(name, given)
    if columns is None:
        shape = getattr(given, "shape", (0,) if hasattr(given, "__len__") else ())
        if len(shape) != 1:
            raise ArgumentError(f"{name} must be a vector or a matrix; its shape is {shape}.")
        columns = [given]
    return {f"{name}[{j}]": column for j, column in enumerate(columns, 1) if len(column)}
