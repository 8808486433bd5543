"""The test of conditional independence."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import pandas as pd

from .._formula import read_sample
from .._glossary import with_shared_options
from .._resampling import Resampler
from .._result import TestResult
from .._sampling import read_design, refuse_design
from .._types import Data, PerRow, Progress, Rng, Workers
from .options import Options
from .procedure import run_test

MIN_ROWS, MAX_ROWS = 10, 2_000_000


@with_shared_options
def conditional_independence_test(
    formula: str,
    data: Data,
    *,
    method: Literal["auto", "rectangle", "residual"] = "auto",
    statistic: Literal["cvm", "ks"] = "cvm",
    rectangles: Mapping[str, Sequence[float]] | None = None,
    points: int | pd.DataFrame | None = None,
    neighbors: int | None = None,
    kernel: Literal["uniform", "epanechnikov"] = "uniform",
    refit: Callable[[pd.DataFrame], Any] | None = None,
    weights: PerRow | None = None,
    cluster: PerRow | None = None,
    block_length: int | None = None,
    n_resamples: int = 999,
    rng: Rng = None,
    workers: Workers = None,
    progress: Progress = "auto",
    missing: Literal["drop", "raise"] = "drop",
) -> TestResult:
    """Test that Y is independent of X given Z, for any mix of numbers and categories.

    Parameters
    ----------
    formula : str
        ``"y ~ x | z"``. Each of the three may be several variables joined by ``+``. With no ``|``
        part this is a test of independence.
    data : data frame, mapping of columns or path
        The sample, whose rows must be independent.
    method : {"auto", "rectangle", "residual"}
        "rectangle" is the test of Linton and Gozalo (1996). "residual" multiplies indicators of Y
        and of X, each less its mean over the row's neighbours in Z; it has more power, and allows
        at most one continuous Z. "auto" takes "residual" where exactly one Z is continuous and
        none of `rectangles`, `refit` and `kernel` is given, unless Y and X are both rare events.
    statistic : {"cvm", "ks"}
        Cramér-von Mises (the mean square over the points) or Kolmogorov-Smirnov (the largest
        absolute value).
    rectangles : mapping, optional
        ``{"age": (below, above)}`` uses the interval from ``v - below`` to ``v + above`` around a
        point `v`; one side may be infinite, and ``(0, 0)`` treats the variable as discrete. By
        default categories, numbers with at most 10 values and mass points get ``(0, 0)``, other Y
        and X get ``(inf, 0)``, and other Z get a window that narrows as the sample grows.
    points : int or data frame, optional
        Where the statistic is evaluated: a number of points to choose from the data, or a table
        with a column for each variable. By default as many as there are rows, up to 2,000.
    neighbors : int, optional
        How many rows count as near in Z. By default 10 for "rectangle" (5 below 100 rows), and
        the square root of the number of rows for "residual".
    kernel : {"uniform", "epanechnikov"}
        The weights of the neighbours in the rectangle method's bootstrap.
    refit : callable, optional
        For variables built from estimated parameters. ``refit(sample)`` gets each bootstrap
        sample, a data frame with the formula's variables, estimates the parameters again and
        returns a data frame or dict of the variables that change.
    weights : None
        Not supported: any value is an error.
    cluster : None
        Not supported: any value is an error.
    block_length : None
        Not supported: any value is an error.

    Returns
    -------
    TestResult
        Its `settings` give the method, each variable's rectangle and the number of points.

    Notes
    -----
    The limits are 2,000,000 rows, 1,000,000 draws, 100,000 points, 5,000 neighbours, 50 variables
    in each part, and 10 continuous variables in Z. Categories need no dummies and may have any
    number of levels. A warning says when Z's neighbours are too far apart to trust the p-value,
    as is usual with three or more continuous Z.

    References
    ----------
    Linton, O. and Gozalo, P. (1996). Conditional independence restrictions: testing and
    estimation. Cowles Foundation Discussion Paper 1140.

    Examples
    --------
    >>> import numpy as np
    >>> import sdformula as sd
    >>> z, e, f = np.random.default_rng(1).normal(size=(3, 300))
    >>> data = {"y": z + e, "x": z + f, "z": z}
    >>> sd.conditional_independence_test("y ~ x", data, rng=1).pvalue
    0.001
    >>> sd.conditional_independence_test("y ~ x | z", data, rng=1).pvalue > 0.05
    True
    """
    refuse_design(
        "conditional_independence_test", weights=weights, cluster=cluster, block_length=block_length
    )
    options = Options(method, statistic, rectangles, points, neighbors, kernel, refit)
    resampler = Resampler(n_resamples, rng, workers, progress)
    sample = read_sample(formula, data, missing=missing)
    sample.require_rows(MIN_ROWS, MAX_ROWS)
    sides = sample.outcomes, sample.covariates.variables(), sample.conditions.variables()
    return run_test(
        *sides, read_design(sample, None), options, resampler, formula, sample.n_dropped
    )
