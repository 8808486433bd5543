"""The test of general conditional moment inequalities, with estimated parameters."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import check_choice, check_integer, check_range
from .._design import read_design, without_zero_weights
from .._errors import ArgumentError, DataError, FormulaError
from .._formula import Sample, read_sample
from .._resampling import Multipliers, Resampler
from .._result import TestResult
from .._types import Data, FloatArray, PerRow, Progress, Range, Rng, Workers
from .indexes import MAX_DIRECTIONS, choose_indexes, index_expression
from .moments import single_moment
from .procedure import (
    Problem,
    Wording,
    check_recenter,
    choose_grid,
    rows_in_range,
    run_test,
    within,
)

MAX_MOMENTS = 100


def moment_inequality_test(
    formula: str,
    data: Data,
    *,
    jacobian: PerRow | None = None,
    influence: PerRow | None = None,
    ties: Literal["mid", "max"] = "mid",
    x_range: Range | None = None,
    grid: Literal["auto", "exact"] | int = "auto",
    index: str | ArrayLike = "projections",
    n_directions: int = 64,
    recenter: Literal["selective"] | None = None,
    weights: PerRow | None = None,
    cluster: PerRow | None = None,
    block_length: int | Literal["auto"] | None = None,
    n_resamples: int = 999,
    rng: Rng = None,
    workers: Workers = None,
    progress: Progress = "auto",
    missing: Literal["drop", "raise"] = "drop",
) -> TestResult:
    """Test that E[m | x] <= 0 at every x, for one moment m or for several at once.

    A small p-value is evidence that some moment has a positive mean somewhere. The test is that of
    Delgado and Escanciano (2013, section 3.1).

    Parameters
    ----------
    formula : str
        ``"m ~ x"``, ``"I(cost - price) ~ x1 + x2"`` or ``"m1 + m2 ~ x"``. Several moments are each
        divided by their standard deviation, and the largest statistic counts. Formulas run as
        Python code.
    data : data frame, mapping of columns or path
        The variables that the formula names.
    jacobian : column names or array_like, optional
        Where m depends on p estimated parameters, its derivative in them: a row for each row of
        the data, and p columns. For several moments, the p columns of each in turn, or an array
        of rows by moments by parameters.
    influence : column names or array_like, optional
        The estimator's influence function, with p columns: the estimate less the truth is close
        to the mean of its rows (the weighted mean, with `weights`). Give it with `jacobian`.
    ties : {"mid", "max"}
        Give tied covariates their mid-rank, or the paper's largest rank, under which the rows at
        the largest value never count.
    x_range : (low, high), optional
        Test the inequality only for covariates in this range.
    grid : "auto", "exact" or int
        Use every distinct value of the covariate, or this many quantile bins. "auto" is exact up
        to 100,000 rows times directions, then uses 256.
    index : str or array_like
        How to reduce several covariates: "projections" (the mean statistic over random
        directions), an expression such as ``"age + 2 * educ"``, or directions as rows of
        coefficients in the covariates' own units.
    n_directions : int
        The number of random directions.
    recenter : "selective", optional
        Let the null draws keep the slack that the data clearly show. It adds power where the
        inequality holds strictly for most covariate values.
    weights : str or array_like, optional
        Sampling weights, as a column's name or values.
    cluster : str or array_like, optional
        Each row's cluster, as a column's name or values.
    block_length : int or "auto", optional
        For rows in time order, the length of the blocks over which multipliers are dependent.
    n_resamples : int
        The number of null draws.
    rng : int, numpy.random.Generator or None
        The seed. Passing the result's `seed` repeats a run.
    workers : int, concurrent.futures.Executor or None
        Threads (by default one for each core) or an executor. The result does not depend on it.
    progress : bool or "auto"
        Show a progress bar; "auto" does on long runs in a terminal or notebook.
    missing : {"drop", "raise"}
        What to do with rows that lack a value.

    Returns
    -------
    TestResult
        Its `location` has the covariate `x` of the largest gap, the stretch from `x_low` to
        `x_high` that gives rise to it and, among several, the `moment`.

    Examples
    --------
    Did mean earnings fail to rise from 1975 to 1978, at every age?

    >>> import sdformula as sd
    >>> sd.moment_inequality_test("I(re78 - re75) ~ age", sd.datasets.nsw(), rng=1).pvalue
    0.001
    """
    resampler = Resampler(n_resamples, rng, workers, progress)
    check_choice("ties", ties, ("mid", "max"))
    n_directions = check_integer("n_directions", n_directions, 1, MAX_DIRECTIONS)
    selective = check_recenter(recenter, 1)
    if (jacobian is None) != (influence is None):
        raise ArgumentError("Estimated parameters need both jacobian= and influence=; got one.")
    if isinstance(index, str) and index in ("mave", "propensity"):
        raise ArgumentError(
            f"index={index!r} is for conditional_dominance_test: an index fitted to the moment "
            "itself would find violations in noise. Use 'projections', directions or an expression."
        )
    if isinstance(jacobian, np.ndarray) and jacobian.ndim == 3:
        jacobian = jacobian.reshape(len(jacobian), -1)

    everything = read_sample(
        formula,
        data,
        missing=missing,
        terms={"index": index_expression(index)},
        per_row={
            "jacobian": jacobian,
            "influence": influence,
            "weights": weights,
            "cluster": cluster,
        },
    )
    if everything.conditions or len(everything.outcomes) > MAX_MOMENTS:
        raise FormulaError(
            f"Write up to {MAX_MOMENTS} moments on the left and covariates on the right, with no "
            f"'|', as in 'm1 + m2 ~ x'; got {formula!r}."
        )
    sample, notes = rows_in_range(everything, x_range)
    design = read_design(sample, block_length)
    indexes = choose_indexes(sample, index, n_directions, design.weights, resampler)
    names = [moment.name for moment in sample.outcomes]
    values = [moment.numbers("The moment") for moment in sample.outcomes]
    scales = [_scale(m, design.weights) if len(values) > 1 else 1.0 for m in values]
    scaled = [m / scale for m, scale in zip(values, scales, strict=True)]
    draws = _MomentWeights(np.array(scaled) * design.weights, design.multipliers("mammen"))
    settings: dict[str, Any] = {
        "x_range": None if x_range is None else check_range("x_range", x_range)
    }
    if influence is not None:
        draws = _with_estimation(
            draws, everything, sample, scales, design.weights, design.block_length
        )
        settings["n_parameters"] = len(sample.arguments["influence"].variables())
    if len(values) > 1:
        settings["moment_scales"] = dict(zip(names, scales, strict=True))

    problem = Problem(
        sample=sample,
        design=design,
        indexes=indexes,
        moments=dict(zip(names, map(single_moment, scaled), strict=True)),
        null_moments=[single_moment(np.ones(sample.nobs))] * len(names),
        has_thresholds=False,
        row_weights=design.weights,
        null_weights={"multipliers": draws},
        ties=ties,
        grid=choose_grid(grid, sample.nobs * len(indexes), 1),
        recenter=selective,
    )
    subject = names[0] if len(names) == 1 else f"each of {', '.join(names)}"
    wording = Wording(
        method="Conditional moment inequality test (Delgado and Escanciano 2013)",
        null_hypothesis=(
            f"The mean of {subject} is at most 0, {indexes.scope}{within('x_range', x_range)}."
        ),
        alternative_hypothesis=f"Somewhere the mean of {' or '.join(names)} is positive.",
        finding=lambda location: f"the mean of {location.get('moment', names[0])} is positive",
        settings=settings,
        notes=notes,
    )
    return run_test(problem, wording, resampler)


def _scale(moment: FloatArray, weights: FloatArray) -> float:
    """The standard deviation; a constant moment keeps its sign and takes size 1."""
    if np.ptp(moment) == 0:
        return abs(float(moment[0])) or 1.0
    deviations = moment - np.average(moment, weights=weights)
    return float(np.sqrt(np.average(deviations**2, weights=weights)))


@dataclass(frozen=True, eq=False)
class _MomentWeights:
    """a_i = V_i m_i + jacobian_i' (1/n) sum_k V_k influence_k, for each moment (equation 9)."""

    moments: FloatArray
    #: For every row that the parameters were estimated on; the test uses the rows `inside`.
    multipliers: Multipliers
    inside: Any = ...
    #: Moments by parameters by rows, and rows by parameters, with the weights folded in.
    jacobians: FloatArray | None = None
    influence: FloatArray | None = None

    def __call__(self, generator: np.random.Generator, size: int) -> list[FloatArray]:
        draws = self.multipliers(generator, size)
        terms = [np.multiply(draws[:, self.inside], moment, order="C") for moment in self.moments]
        if self.jacobians is not None and self.influence is not None:
            moved = draws @ self.influence
            for term, jacobian in zip(terms, self.jacobians, strict=True):
                term += moved @ jacobian
        return terms


def _with_estimation(
    draws: _MomentWeights,
    everything: Sample,
    sample: Sample,
    scales: list[float],
    weights: FloatArray,
    block_length: int,
) -> _MomentWeights:
    # Rows outside x_range still moved the estimates, so their influence stays in the draws.
    everything = without_zero_weights(everything)[0]
    design = read_design(everything, block_length if block_length > 1 else None)
    influence, jacobian = (
        np.array([v.numbers(f"The {name}") for v in rows.arguments[name].variables()])
        for name, rows in (("influence", everything), ("jacobian", sample))
    )
    if len(jacobian) != len(scales) * len(influence):
        raise DataError(
            f"influence has {len(influence)} columns, so jacobian needs {len(influence)} for each "
            f"of the {len(scales)} moments; it has {len(jacobian)} in all."
        )
    jacobians = jacobian.reshape(len(scales), len(influence), -1) * weights
    return _MomentWeights(
        draws.moments,
        design.multipliers("mammen"),
        np.searchsorted(everything.rows, sample.rows),
        jacobians / np.array(scales)[:, None, None],
        (influence * design.weights).T / everything.nobs,
    )
