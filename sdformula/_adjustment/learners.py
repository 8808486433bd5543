"""Predictions of scikit-learn estimators, each made without the row's own fold, as further terms.

They enter the logit and the outcome regressions beside the formula's terms. That calibrates them:
a learner that overfits, or predicts nothing, gets little weight.
"""

import functools
import inspect
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy

from .._base.arguments import check_choice
from .._base.errors import ArgumentError, DataError, SamplingWarning, import_extra
from .._base.progress import bar
from .._base.ranks import mid_ranks
from .._base.record import decide, explain, warn
from .._base.text import listing
from .._base.threads import one_openmp_thread
from .._base.types import BoolArray, FloatArray, IntArray
from .._data.design import Design
from .._data.formula import Part, Variable
from .bases import legendre

NAMES = ("forest", "boosting")
FOLDS = 5
_FEWEST_ROWS = 10


@dataclass(frozen=True, eq=False)
class Learner:
    """A name, or the estimators for the outcome and for the group."""

    choice: str | tuple[Any, Any]
    #: Gives the run's random numbers for a named purpose.
    generator: Callable[[str], np.random.Generator]

    @property
    def name(self) -> str:
        if isinstance(self.choice, str):
            return self.choice
        return " and ".join(dict.fromkeys(type(each).__name__ for each in self.choice))

    def terms(
        self,
        covariates: list[Variable],
        outcomes: Sequence[Variable],
        treated: BoolArray,
        design: Design,
    ) -> list[Variable]:
        """The log odds of the group, and each group's level and spread of each outcome's rank."""
        x = as_frame(covariates)
        folds = design.folds(self.generator("folds"), FOLDS, treated)
        for member in (treated, ~treated):
            if member.sum() - np.bincount(folds[member]).max() < _FEWEST_ROWS:
                raise DataError(
                    f"learner= needs {_FEWEST_ROWS} rows of each group outside each of its {FOLDS} "
                    f"folds, and one group has {member.sum():,} in all. Leave learner= out."
                )

        predicted = functools.partial(self._cross_fitted, x, folds, design)
        least = min(treated.mean(), 1 - treated.mean()) / 25
        chances = predicted(1, treated.astype(int), True).clip(least, 1 - least)
        terms = [Variable("learned log odds", scipy.special.logit(chances))]
        for outcome in outcomes:
            ranks = legendre(mid_ranks(outcome.values, design.weights), 2)
            for feature, values in zip(("level", "spread"), ranks, strict=True):
                for group, member in (("treated", treated), ("control", ~treated)):
                    name = f"learned {group} {feature} of {outcome.name}"
                    terms.append(Variable(name, predicted(0, values, member)))
        return terms

    def predictions(
        self, covariates: list[Variable], targets: list[Variable], design: Design
    ) -> list[Variable]:
        """Of each target, from all the rows of the other folds."""
        x, folds = as_frame(covariates), design.folds(self.generator("folds"), FOLDS)
        return [
            Variable(
                f"learned {each.name}", self._cross_fitted(x, folds, design, 0, each.values, True)
            )
            for each in targets
        ]

    def _cross_fitted(
        self, x: Any, folds: IntArray, design: Design, role: int, target: Any, member: Any
    ) -> FloatArray:
        explain(
            "adjustment",
            f"Predictions of a machine learner ({self.name}), cross-fitted in {FOLDS} folds "
            "(Chernozhukov et al. 2018), joined the covariates.",
        )
        result = np.empty(len(x))
        with bar(len(np.unique(folds)), "folds") as advance:
            for fold in np.unique(folds):
                train, test = member & (folds != fold), folds == fold
                weights = design.weights[train] if design.weighted else None
                result[test] = self.predict(role, x[train], target[train], weights, x[test])
                advance(1)
        return result

    def predict(
        self, role: int, x: Any, y: Any, weights: FloatArray | None, at: Any, needed: bool = True
    ) -> FloatArray:
        """Fit the outcome's estimator (role 0) or the group's (1), and predict at other rows.

        Weights that are not `needed` only add precision, and go to a plain estimator alone.
        """
        given = _named(self.choice, len(y)) if isinstance(self.choice, str) else self.choice[role]
        name, keyword = type(given).__name__, _weight_keyword(given, nested=needed)
        if weights is not None and needed and keyword is None:
            warn(
                SamplingWarning,
                f"learner {name} takes no sample_weight, so it is fitted without the weights. The "
                "regressions that its predictions join do use them.",
            )
        options = {} if weights is None or keyword is None else {keyword: weights}
        what = (
            "the group, as 0 or 1" if role else "a score of the outcome, such as its centred rank"
        )
        if _classifies(given) and not role:
            if len(levels := np.unique(y)) > 2:
                raise ArgumentError(
                    f"learner {name} is a classifier, and is given {what}, with {len(levels):,} "
                    "values. Pass a regressor, or a pair of a regressor and a classifier."
                )
            if len(levels) == 1:
                return np.full(len(at), levels[0])
            chances = self._fitted(given, x, (y == levels[1]).astype(int), options, at, what)
            return levels[0] + np.ptp(levels) * chances
        try:
            return self._fitted(given, x, y, options, at, what)
        except ArgumentError:
            if y.min() > 0:
                raise
        # A Poisson or gamma regression needs a positive target, and a shift does no harm here.
        shift = np.ptp(y) / 10 - y.min()
        values = self._fitted(given, x, y + shift, options, at, what) - shift
        decide("learner", "its target shifted to be positive", f"{name} refused it as it was")
        return values

    def _fitted(
        self, given: Any, x: Any, y: Any, options: dict[str, Any], at: Any, what: str
    ) -> FloatArray:
        name, sklearn = type(given).__name__, import_extra("sklearn", "ml", "learner=")
        try:
            model = _seeded(given, int(self.generator("learner").integers(2**31 - 1)))
            with one_openmp_thread(model), sklearn.config_context(enable_metadata_routing=False):
                model.fit(x, y, **options)
                found = model.predict_proba(at)[:, 1] if _classifies(model) else model.predict(at)
            values = np.asarray(found, float).reshape(len(at))
        except Exception as error:
            raise ArgumentError(
                f"learner {name} failed: {str(error).rstrip('.')}. It is given a data frame with "
                f"the columns {listing(x.columns)}, to predict {what}."
            ) from error
        if not np.isfinite(values).all():
            raise ArgumentError(f"learner {name} predicted values that are not finite.")
        return values


def _classifies(estimator: Any) -> bool:
    return hasattr(estimator, "predict_proba")


def _seeded(estimator: Any, seed: int) -> Any:
    """A fresh copy, in which whatever is random and has no seed gets this one."""
    model = _sklearn("base").clone(estimator, safe=False)
    parameters = model.get_params() if hasattr(model, "get_params") else {}
    if unset := [k for k, v in parameters.items() if k.endswith("random_state") and v is None]:
        model.set_params(**dict.fromkeys(unset, seed))
    for part in (model, *parameters.values()):  # such as the folds of a grid search
        if not hasattr(part, "get_params") and getattr(part, "random_state", 0) is None:
            part.random_state = seed
    return model


def _weight_keyword(estimator: Any, nested: bool) -> str | None:
    """The argument of `fit` by which weights reach the model, also in a pipeline or a search."""
    parameters = inspect.signature(estimator.fit).parameters
    if "sample_weight" in parameters:
        return "sample_weight"
    if not (nested and any(each.kind is each.VAR_KEYWORD for each in parameters.values())):
        return None
    prefix, inner = "", getattr(estimator, "estimator", getattr(estimator, "regressor", None))
    if hasattr(estimator, "steps"):
        prefix, inner = f"{estimator.steps[-1][0]}__", estimator.steps[-1][1]
    keyword = _weight_keyword(inner, nested) if hasattr(inner, "fit") else None
    return keyword and prefix + keyword


def as_frame(covariates: list[Variable]) -> pd.DataFrame:
    """Numbers and dummies under the user's names, less the symbols that some learners refuse."""
    columns, names = Part(tuple(((covariate,),) for covariate in covariates)).matrix()
    plain: dict[str, None] = {}
    for name in names:
        name = re.sub(r'[][{}<>:,"]', "_", name.removesuffix("]"))
        while name in plain:
            name += "_"
        plain[name] = None
    return pd.DataFrame(columns, columns=list(plain))


def read_learner(learner: Any, generator: Callable[[str], np.random.Generator]) -> Learner | None:
    """A name, an estimator, or one for the outcome and one for the group."""
    if learner is None:
        return None
    base = _sklearn("base")
    if isinstance(learner, str):
        return Learner(check_choice("learner", learner, NAMES), generator)

    def usable(each: Any) -> bool:
        if isinstance(each, type) or not (hasattr(each, "fit") and hasattr(each, "predict")):
            return False
        labels_only = isinstance(each, base.BaseEstimator) and base.is_classifier(each)
        return _classifies(each) or not labels_only

    pair = tuple(learner) if isinstance(learner, list | tuple) else (learner, learner)
    if len(pair) == 2 and all(map(usable, pair)):
        outcome, group = sorted(pair, key=_classifies)
        return Learner((outcome, group), generator)
    raise ArgumentError(
        "learner must be 'forest', 'boosting', an estimator with fit and predict (a classifier "
        f"needs predict_proba), or a pair for the outcome and the group; got {learner!r:.80}."
    )


def _sklearn(module: str) -> Any:
    return import_extra(f"sklearn.{module}", "ml", "learner=")


def _named(name: str, n: int) -> Any:
    ensemble, leaf = _sklearn("ensemble"), max(5, round(n**0.5 / 2))
    if name == "forest":
        return ensemble.RandomForestRegressor(
            100, min_samples_leaf=leaf, max_features=0.5, max_samples=0.5
        )
    return ensemble.HistGradientBoostingRegressor(
        learning_rate=0.08,
        max_iter=60,
        max_leaf_nodes=8,
        min_samples_leaf=leaf,
        early_stopping=False,
    )
