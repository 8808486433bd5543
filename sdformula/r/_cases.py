"""The problems that `crosscheck` gives to both sides, and sdformula's answers to them."""

import itertools
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

import sdformula

from .._adjustment.propensity import MODELS, PropensityChoice
from .._base.arguments import check_choice
from .._base.errors import DataError, FormulaError, SDFormulaWarning
from .._base.types import Data, FloatArray, PerRow
from .._data.design import read_rows
from .._data.formula import read_sample
from .._data.groups import is_paired, read_groups, read_pair
from .._methods.conditional.problem.assignment import fit_assignment
from .._methods.conditional.problem.definition import dominance_problem
from .._methods.conditional.scan.terms import outcome_terms

#: R's solvers take time quadratic in the rows, and the statistic needs one fit for each threshold.
MAX_ROWS, MAX_FITTED_VALUES = 20_000, 5_000_000

QUANTILE = "pava_quantile"
OPTIONS = {
    "order": 1,
    "target": "distribution",
    "propensity": "series",
    "center": True,
    "ties": "mid",
}


@dataclass(frozen=True, eq=False)
class Case:
    """One of sdformula's functions, and the arrays and options that references.R takes for it."""

    function: str
    inputs: dict[str, Any]

    def for_r(self) -> dict[str, Any]:
        """R refits the paper's series, but takes our scores where that has selected more terms."""
        if "dominant" not in self.inputs or self.inputs["propensity"] != "series":
            return self.inputs
        data = {name: self.inputs[name] for name in ("y", "x", "dominant", "weights")}
        sample = read_sample("y ~ x | dominant", data, per_row={"weights": "weights"})
        choice, ties = PropensityChoice("series"), self.inputs["ties"]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SDFormulaWarning)
            problem = dominance_problem(sample, 1, (None, None), choice, (None, None), None)
            fit = fit_assignment(problem, ties)
        assert fit is not None
        return self.inputs | ({"scores": fit.scores} if fit.settings["added_terms"] else {})

    def answer(self) -> FloatArray:
        if self.function != "conditional_dominance_test":
            return getattr(sdformula, self.function)(**self.inputs)
        options = {name: self.inputs[name] for name in OPTIONS}
        data = {name: values for name, values in self.inputs.items() if name not in OPTIONS}
        formula = "y ~ x | dominant"
        if "other" in data:
            formula = "y + other ~ x"
            del options["propensity"], options["center"]
        weights = None if np.all(np.equal(data["weights"], 1)) else "weights"
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SDFormulaWarning)  # they are about the p-value
            result = sdformula.conditional_dominance_test(
                formula, data, weights=weights, grid="exact", n_resamples=1, rng=0, **options
            )
        return np.array([result.statistic])


class QuantileCase(Case):
    """The check loss of a monotone quantile. The fit itself need not be unique."""

    def answer(self) -> FloatArray:
        errors = self.inputs["y"] - sdformula.pava(**self.inputs)
        losses = errors * (self.inputs["quantile"] - (errors < 0))
        return np.array([np.average(losses, weights=self.inputs["weights"])])


class ScanCase(Case):
    """The scan's statistic. `z` is a second covariate, of categories."""

    @property
    def formula(self) -> str:
        right = "x + z" if "z" in self.inputs else "x"
        return f"y + other ~ {right}" if "other" in self.inputs else f"y ~ {right} | dominant"

    @property
    def data(self) -> dict[str, Any]:
        return {name: values for name, values in self.inputs.items() if name not in OPTIONS}

    @property
    def weights(self) -> str | None:
        return None if np.ptp(self.inputs["weights"]) == 0 else "weights"

    def for_r(self) -> dict[str, Any]:
        """R takes the terms that were selected for the two regressions, and fits both itself."""
        if "dominant" not in self.inputs:
            return self.inputs
        sample = read_sample(self.formula, self.data, per_row={"weights": self.weights})
        choice = PropensityChoice(self.inputs["propensity"])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SDFormulaWarning)
            problem = dominance_problem(sample, 1, (None, None), choice, (None, None), None)
            fit = fit_assignment(problem, None)
        assert fit is not None
        assert fit.effect is not None
        exposure = problem.design.weights * fit.chances * (1 - fit.chances)
        terms = outcome_terms(problem, fit, exposure)
        return self.inputs | {"propensity_terms": fit.effect.basis, "outcome_terms": terms}

    def answer(self) -> FloatArray:
        names = ["order", "target", *(["propensity"] if "dominant" in self.inputs else [])]
        options = {name: self.inputs[name] for name in names}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SDFormulaWarning)
            result = sdformula.conditional_dominance_test(
                self.formula,
                self.data,
                method="scan",
                weights=self.weights,
                n_resamples=1,
                rng=0,
                **options,
            )
        return np.array([result.statistic])


def built_in_scans() -> list[Case]:
    """Seeded problems in which a subgroup loses: with ties, weights, and one or two covariates."""
    generator, cases = np.random.default_rng(2018), []
    variations: list[dict[str, Any]] = [
        {},
        {"order": 2},
        {"target": "mean", "propensity": "probit"},
    ]
    for options, paired, two in itertools.product(variations, (False, True), (False, True)):
        n = 700 if paired else 300
        x, z = generator.random(n).round(1 if two else 4), generator.choice(["a", "b", "c"], n)
        first = np.ones(n, bool) if paired else generator.random(n) < 0.3 + 0.3 * x
        y, other = x - generator.exponential(size=(2, n))
        y += first * np.where((x > 0.55) & (x < 0.85) & ((z == "b") | (not two)), -1.5, 0.3)
        weights = generator.uniform(0.5, 2, n) if generator.random() < 0.5 else np.ones(n)
        inputs = {"x": x, "y": y.round(2), "weights": weights, **OPTIONS, **options}
        inputs |= {"other": other} if paired else {"dominant": first}
        cases.append(ScanCase("scan", inputs | ({"z": z} if two else {})))
    return list(cases)


def built_in_cases() -> list[Case]:
    """Small seeded problems with and without weights and ties, in both directions."""
    generator = np.random.default_rng(2013)

    def draw(n: int, tied: bool) -> tuple[FloatArray, FloatArray]:
        x = generator.integers(8, size=n) if tied else generator.permutation(n)
        return x.astype(float), (generator.normal(size=n) + np.sin(4 * x / n)).round(3 - 2 * tied)

    cases = []
    for tied, weighting, increasing in itertools.product((False, True), range(3), (True, False)):
        x, y = draw(30, tied)
        # All equal, then equal within each tie, then free.
        weights = [np.ones(30), 1 + x % 3, generator.uniform(0.1, 5, 30).round(2)][weighting]
        cases.append(Case("pava", {"y": y, "weights": weights, "x": x, "increasing": increasing}))
    for tied, power in itertools.product((False, True), (1, 2)):
        x, y = draw(30, tied)
        cases.append(Case("concave_majorant", {"x": x**power, "y": y}))
    variations: list[dict[str, Any]] = [
        {},
        {"order": 2},
        {"order": 3, "propensity": "logit"},
        {"target": "mean", "propensity": "probit"},
        {"propensity": "constant", "center": False, "ties": "max"},
    ]
    for number, (tied, options) in enumerate(itertools.product((False, True), variations)):
        x, y = draw(50, tied)
        weights = generator.uniform(0.5, 2, 50).round(2) if number % 2 else np.ones(50)
        shared = {"x": x, "y": y, "weights": weights, **OPTIONS, **options}
        for second in ({"dominant": generator.random(50) < 0.5}, {"other": draw(50, tied)[1]}):
            cases.append(Case("conditional_dominance_test", shared | second))
    fits = [case.inputs for case in cases if case.function == "pava"]
    pairs = zip(fits, itertools.cycle((0.1, 0.5, 0.5, 0.75, 0.9)))
    return cases + [QuantileCase(QUANTILE, inputs | {"quantile": prob}) for inputs, prob in pairs]


def cases_from_data(
    formula: str,
    data: Data,
    weights: PerRow | None,
    treated: Any,
    dominant: Any,
    options: dict[str, Any],
) -> list[Case]:
    """The fits of the outcome on the covariate and, for two groups or outcomes, the statistic."""
    check_choice("propensity", options["propensity"], MODELS[1:])
    sample = read_rows(formula, data, None, weights, None, None, None, "auto", "drop")
    sample.require_rows(2, MAX_ROWS)
    covariates = sample.covariates.variables()
    if len(covariates) != 1:
        raise FormulaError(
            f"crosscheck takes one covariate, as in 'y ~ x' or 'y ~ x | treat'; got {formula!r}."
        )
    x, y = covariates[0].numbers("The covariate"), sample.outcomes[0].numbers("The outcome")
    given = sample.argument("weights")
    inputs = {"x": x, "y": y, "weights": np.ones(len(x)) if given is None else given.values}
    cases = [Case("pava", inputs | {"increasing": direction}) for direction in (True, False)]
    cases.append(Case("concave_majorant", {"x": x, "y": y}))
    cases.append(QuantileCase(QUANTILE, inputs | {"increasing": True, "quantile": 0.5}))
    if len(sample.outcomes) == 1 and not sample.conditions:
        return cases
    second: dict[str, Any]
    if is_paired(sample):
        first, other = read_pair(sample, treated, dominant)
        second = {"y": first.values, "other": other.values}
    else:
        second = {"dominant": read_groups(sample, treated, dominant).dominant}
    thresholds = len(np.unique([outcome.values for outcome in sample.outcomes]))
    knots = len(np.unique(x))
    if options["target"] != "mean" and thresholds * knots > MAX_FITTED_VALUES:
        raise DataError(
            f"R would need {thresholds:,} fits, one for each distinct outcome, of {knots:,} values "
            f"each; the limit is {MAX_FITTED_VALUES:,} values in all. Use a random subsample."
        )
    inputs |= options | second
    return [*cases, Case("conditional_dominance_test", inputs), ScanCase("scan", inputs)]
