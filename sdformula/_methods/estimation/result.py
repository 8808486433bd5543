"""The result of `fit_independence`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy

from ..._base.arguments import ALPHA, check_between
from ..._base.record import explain
from ..._base.storing import Stored
from ..._base.text import in_words, number, shown_pvalue
from ..._base.types import FloatArray, IntArray, Progress, Rng, Workers
from ..._inference.resampler import Resampler
from ..._results.account import Account, Accountable
from ..._results.report import Answer, FrozenDict, doubts, json_ready, rows_used
from ..._results.result import TestResult
from ..._version import __version__
from ..calls import conclude, public_call
from .models import IndexModel, LinearModel
from .specification import Specification


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class IndependenceFit(Accountable, Stored):
    """Parameters estimated from an independence restriction.

    Attributes
    ----------
    params, bse : pandas.Series
        The estimates and their standard errors, by term.
    restriction, normalisation : str
        In words: what identifies the parameters, and how what it leaves open was fixed.
    criterion : float
        The mean square of the dependence that remains, times the number of rows.
    converged : bool
        Whether the search ended by itself, and a restart from the estimate stayed there.
    method, formula : str
        The estimator's name and source, and the formula as it was given.
    nobs, n_dropped : int
        Rows used, and rows dropped for a missing value.
    seed : int
        Passing it as `rng` repeats the bootstrap. The estimates need no random numbers.
    settings : mapping
        The options in force, with every choice that was made for you.
    decisions : pandas.DataFrame
        Each thing that the data decided: the `step`, the `choice` and its `reason`.
    warnings : tuple of str
        The reasons, if any, to doubt the result.
    version : str
        The version of sdformula that computed it.
    """

    __module__ = "sdformula"

    method: str
    formula: str
    restriction: str
    normalisation: str
    criterion: float
    converged: bool
    nobs: int
    n_dropped: int
    seed: int
    settings: Mapping[str, Any]
    warnings: tuple[str, ...]
    version: str = __version__
    _terms: tuple[str, ...]
    _estimates: FloatArray
    _covariance: FloatArray
    #: The z statistics, where they are not the estimates over their standard errors.
    _z: FloatArray | None = None
    _specification: Specification
    #: Where each row that was used stands in the user's data.
    _rows: IntArray | None = None
    _account: Account | None = None
    #: The outcome in the user's words.
    _outcome: str = ""

    def __post_init__(self) -> None:
        vars(self)["settings"] = FrozenDict(self.settings)

    @property
    def params(self) -> pd.Series:
        return pd.Series(self._estimates, self._terms, name="estimate", copy=True)

    @property
    def bse(self) -> pd.Series:
        return pd.Series(np.sqrt(np.diag(self._covariance)), self._terms, name="se")

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of the estimates."""
        return pd.DataFrame(self._covariance, self._terms, self._terms, copy=True)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Normal intervals with coverage 1 - `alpha`, as the columns `lower` and `upper`."""
        half = -scipy.special.ndtri(check_between("alpha", alpha, 0, 1) / 2) * self.bse
        return pd.DataFrame({"lower": self.params - half, "upper": self.params + half})

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each term: `estimate`, `se`, `z`, `pvalue`, `lower` and `upper`."""
        z = self.params / self.bse if self._z is None else pd.Series(self._z, self._terms)
        columns = {
            "estimate": self.params,
            "se": self.bse,
            "z": z,
            "pvalue": 2 * scipy.special.ndtr(-z.abs()),
        }
        return pd.DataFrame(columns).join(self.conf_int(alpha)).rename_axis("term")

    def to_dict(self) -> dict[str, Any]:
        """Every attribute, the covariance and the 95% intervals, as values that JSON can hold."""
        public = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        intervals = dict(zip(self._terms, self.conf_int().to_numpy(), strict=True))
        estimates = {"params": self.params, "bse": self.bse, "conf_int": intervals}
        return json_ready(
            estimates | {"cov_params": self._covariance} | public | self._whole_account()[0]
        )

    def summary(self, alpha: float = 0.05) -> str:
        """The fit in words and as a table, with intervals of coverage 1 - `alpha`."""
        return self._answer(alpha).text()

    @public_call
    def test(
        self,
        *,
        n_resamples: int = 199,
        rng: Rng = None,
        workers: Workers = None,
        progress: Progress = "auto",
    ) -> TestResult:
        """Test the restriction that the fit rests on.

        Where the error is the outcome less a function of the covariates, every draw estimates the
        parameters again. Otherwise the draws take them as known, which is conservative.

        Parameters
        ----------
        n_resamples : int
            The number of draws under the null.
        rng : int, numpy.random.Generator or None
            The seed. The result's `seed` repeats a run.
        workers : int, concurrent.futures.Executor or None
            Threads (by default one for each core) or an executor.
        progress : bool or "auto"
            Show a progress bar; "auto" does on long runs in a terminal or notebook.

        Returns
        -------
        TestResult
        """
        resampler = Resampler(n_resamples, rng, workers, progress)
        for sentence in (self._account or {}).get("procedure", ()):
            explain("sample", sentence)
        found = self._specification.test(resampler, self.restriction)
        return conclude(found, self, self._specification.design, resampler)

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        estimates = ", ".join(f"{term}={value:.4g}" for term, value in self.params.items())
        return f"<IndependenceFit {self.formula!r}: {estimates}, nobs={self.nobs}>"

    def _repr_html_(self) -> str:
        return self._answer(ALPHA).html()

    def _answer(self, alpha: float) -> Answer:
        table, level = self.to_frame(alpha), f"{100 * (1 - alpha):g}%"
        titles = {each.name: each.title for each in self._specification.covariates}
        names = [titles.get(term, term) for term in self._terms]
        cells = pd.DataFrame({"": names, "estimate": table["estimate"].map(number).to_numpy()})
        errors = {
            "sandwich": "sandwich standard errors",
            "bootstrap": f"bootstrap standard errors (seed {self.seed})",
        }.get(self.settings["covariance"])
        if errors:
            rows = table.to_dict("records")
            cells["standard error"] = [number(row["se"]) for row in rows]
            cells[f"{level} interval"] = [
                f"{number(r['lower'])} to {number(r['upper'])}" for r in rows
            ]
            cells["p"] = [shown_pvalue(row["pvalue"]) for row in rows]
        lines = [
            ("Restriction", self.restriction),
            ("Normalisation", self.normalisation),
            ("Method", self.method + f", with {errors}" * bool(errors)),
            *([] if self._z is None else [("p-values", "for covariates scaled to variance 1")]),
            ("Formula", self.formula),
            ("Rows", rows_used(self.nobs, self.n_dropped, ())),
            ("Search", f"{'' if self.converged else 'not '}converged, at {self.criterion:.6g}"),
            *doubts(self.warnings),
        ]
        answer = "The estimates have no standard errors, so they do not show that any term matters."
        if errors:
            signs = np.sign(table["estimate"]).where(table["pvalue"] <= alpha, 0)
            answer = self._shown(dict(zip(names, signs, strict=True)), alpha)
        if not self.converged:
            answer = f"The search did not converge, so do not rely on this. {answer}"
        return Answer([answer], cells, lines)

    def _shown(self, signs: Mapping[str, float], alpha: float) -> str:
        """`signs` are 0 for the terms that are not shown to differ from it."""
        up, down, rest = (in_words((k for k in signs if signs[k] == s), 6) for s in (1, -1, 0))
        level = f"at the {100 * alpha:g}% level"
        if isinstance(model := self._specification.model, LinearModel | IndexModel):
            y = self._outcome or self._specification.outcome
            subject = f"the {'index for' if isinstance(model, IndexModel) else 'level of'} {y}"
            found = [f"rises with {up}"] * bool(up) + [f"falls with {down}"] * bool(down)
            claim, unshown = f"that {subject} {' and '.join(found)}", f"a link of {y} with {rest}"
            level += ", other things equal" * (len(signs) > 1)
        else:
            found = [f"a positive value for {up}"] * bool(up)
            found += [f"a negative value for {down}"] * bool(down)
            claim, unshown = " and ".join(found), f"a value other than 0 for {rest}"
        unproved = "which does not prove that there is none"
        if not found:
            return f"The data do not show {unshown} {level}, {unproved}."
        return (
            f"The data show {claim}, {level}."
            + f" They do not show {unshown}, {unproved}." * bool(rest)
        )
