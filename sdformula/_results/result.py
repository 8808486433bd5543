"""The result that every test returns."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._base.arguments import ALPHA, check_between, check_choice
from .._base.errors import ArgumentError
from .._base.storing import Stored
from .._base.text import number
from .._base.types import FloatArray
from .._inference.limits import ExtremeValueLaw
from .._inference.regions import HOLDS_FROM, WIDENS_AT
from .._inference.resampler import simulated_critical_value
from .._version import __version__
from .account import Account, Accountable, unrecorded
from .plotting import ASIDE, GREY, RED, Panel, curves_of, draw_panels, layer, panel
from .report import FrozenDict, from_json, json_ready
from .summary import answer_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The version of what `to_dict` returns. Version 2 had no decisions; version 1 no curves either.
FORMAT = 3


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TestResult(Accountable, Stored):
    """The outcome of a test. Large statistics, and so small p-values, speak against the null.

    Attributes
    ----------
    statistic : float
        The test statistic.
    pvalue : float
        Where it is simulated, (1 + draws at least as large) / (1 + draws).
    null_distribution : numpy.ndarray
        The statistic's simulated draws under the null; empty where a formula gave the p-value.
    null_hypothesis, alternative_hypothesis : str
        Both in words, with the data's own names and labels.
    method : str
        The test's name and source.
    formula : str
        The formula as it was given.
    nobs : int
        Rows used.
    n_dropped : int
        Rows dropped for a missing value.
    group_sizes : mapping
        Rows in each group, where there are groups.
    seed : int
        Passing it as `rng` repeats the run.
    settings : mapping
        The options in force, with every choice that was made for you.
    decisions : pandas.DataFrame
        Each thing that the data decided: the `step`, the `choice` and its `reason`.
    location : mapping
        Where the evidence against the null is strongest, in the data's units. For a formula
        ``y ~ x | z``, the keys `y`, `x` and `z` hold values of those parts, and `x_low` and
        `x_high` the ends of a stretch.
    evidence : str
        The same in words, or "None" and why, where the p-value is above 0.1.
    curves : mapping
        Data frames, by name, that hold all that `plot` draws.
    notes, warnings : tuple of str
        What else a reader should know, and the reasons, if any, to doubt the result.
    version : str
        The version of sdformula that computed it.
    """

    __module__ = "sdformula"

    __test__ = False  # not a test class, whatever pytest makes of the name

    statistic: float
    pvalue: float
    null_distribution: FloatArray
    null_hypothesis: str
    alternative_hypothesis: str
    method: str
    formula: str
    nobs: int
    n_dropped: int
    seed: int
    settings: Mapping[str, Any]
    location: Mapping[str, Any]
    evidence: str
    group_sizes: Mapping[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    version: str = __version__
    #: What `plot` draws before the null distribution.
    _panels: tuple[Panel, ...] = ()
    #: The fields of the `ExtremeValueLaw` that stands in for draws, where one does.
    _law: Mapping[str, Any] | None = None

    #: The columns of `regions`, at any p-value; None where the test has none.
    _regions: Mapping[str, Any] | None = None
    _why_no_regions: str = "it was made by a version that kept none. Run the test again."
    _account: Account | None = None
    #: For the summary: the "claim" that a small p-value shows, and the words for the "groups".
    _words: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        draws = np.array(self.null_distribution, dtype=float)
        draws.flags.writeable = False
        vars(self).update(
            statistic=float(self.statistic),
            pvalue=float(self.pvalue),
            null_distribution=draws,
            settings=FrozenDict(self.settings),
            location=FrozenDict(self.location),
            group_sizes=FrozenDict(self.group_sizes),
            notes=tuple(self.notes),
            warnings=tuple(self.warnings),
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_law" not in state:  # version 1, whose panels `_compat` has converted
            del state["_critical_value"]
            state["_panels"] = tuple(old.panel for old in state["_panels"])
            state["_law"] = _version_1_law(state["settings"])
        super().__setstate__(state)
        self.__post_init__()

    @property
    def curves(self) -> dict[str, pd.DataFrame]:
        return curves_of(self._all_panels())

    def critical_value(self, alpha: float = 0.05) -> float:
        """The value that the statistic must exceed to reject at level `alpha`.

        It is infinite where there are too few draws to reject at that level.
        """
        alpha = check_between("alpha", alpha, 0, 1)
        if self._law is not None:
            return ExtremeValueLaw(**self._law).critical_value(alpha)
        return simulated_critical_value(self.null_distribution, alpha)

    def regions(self, alpha: float = 0.05) -> pd.DataFrame:
        """The places where the null fails, all true at once with confidence 1 - `alpha`.

        A region has a low and a high column for each number that bounds it and a label for each
        category, then `outcome_low`, `outcome_high`, its `rows`, the estimated `difference`, an
        adjusted `pvalue` and a `description`. The frame is empty where nothing is significant.
        """
        alpha = check_between("alpha", alpha, 0, 1)
        if self._regions is None:
            raise ArgumentError(f"This result has no regions: {self._why_no_regions}")
        table = pd.DataFrame(self._regions)
        shown = (table.pop(HOLDS_FROM) if HOLDS_FROM in table else table["pvalue"]) <= alpha
        if WIDENS_AT in table:
            shown &= table.pop(WIDENS_AT) > alpha
        return table[shown].reset_index(drop=True)

    def summary(self, alpha: float = 0.05) -> str:
        """The answer at level `alpha` in a sentence, then the numbers behind it, and any doubts."""
        return answer_of(self, alpha).text()

    def to_frame(self) -> pd.DataFrame:
        """The main figures as one row, so that several results stack into a table."""
        names = ("method", "formula", "null_hypothesis", "statistic", "pvalue", "nobs", "n_dropped")
        row = {name: getattr(self, name) for name in names}
        return pd.DataFrame([row | {"n_resamples": len(self.null_distribution), "seed": self.seed}])

    def to_dict(self) -> dict[str, Any]:
        """Every attribute, and the usual critical values, as values that JSON can hold."""
        public = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        levels = {str(alpha): self.critical_value(alpha) for alpha in (0.1, 0.05, 0.01)}
        panels = [each | {"curves": list(each["curves"])} for each in self._panels]
        plot = {
            "curves": self.curves,
            "panels": panels,
            "null_law": self._law,
            "words": self._words,
            "regions": self._regions,
            "why_no_regions": self._why_no_regions if self._regions is None else None,
        }
        account = self._whole_account()[0]
        return json_ready(public | account | {"critical_values": levels, **plot, "format": FORMAT})

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "TestResult":
        """Restore a result from `to_dict`, also by way of JSON, which keeps dates as text."""
        names = [each.name for each in fields(cls) if not each.name.startswith("_")]
        lacking = [name for name in names if not isinstance(stored, Mapping) or name not in stored]
        if lacking:
            raise ArgumentError(
                f"from_dict takes what a test's to_dict() returned; this has no {lacking[0]!r}."
            )
        if stored.get("format", 1) not in range(1, FORMAT + 1):
            raise ArgumentError(
                f"This result has format {stored['format']!r}, from sdformula {stored['version']}; "
                f"version {__version__} reads formats up to {FORMAT}. Upgrade sdformula."
            )
        values = {name: from_json(stored[name]) for name in names}
        values |= {name: tuple(stored[name]) for name in ("notes", "warnings")}
        if "directions" in values["settings"]:
            values["settings"]["directions"] = np.array(values["settings"]["directions"])
        panels = tuple(
            each | {"curves": {name: _columns(stored["curves"][name]) for name in each["curves"]}}
            for each in copy.deepcopy(stored.get("panels", ()))
        )
        law = stored["null_law"] if "format" in stored else _version_1_law(values["settings"])
        regions = stored.get("regions") and {
            name: [
                math.nan if v is None and name.endswith(("_low", "_high")) else v for v in column
            ]
            for name, column in stored["regions"].items()
        }
        values["_why_no_regions"] = stored.get("why_no_regions") or cls._why_no_regions
        values["_words"] = copy.deepcopy(stored.get("words"))
        if "decisions" in stored:
            values["_account"] = {key: copy.deepcopy(stored[key]) for key in unrecorded()}
        return cls(**values, _panels=panels, _law=law, _regions=regions)

    def plot(self, ax: Any = None, *, kind: str | None = None) -> "Axes":
        """Draw the evidence, with the null distribution beside it, and return the first axes.

        Parameters
        ----------
        ax : matplotlib axes, a sequence of them, or None
            Where to draw: one for the evidence alone, or one for each panel. By default on a new
            figure.
        kind : str or None
            One panel alone, as for a paper: "evidence", or "null" for the null distribution.
        """
        panels = self._all_panels()
        if kind is None:
            return draw_panels(panels, ax, f"Null: {self.null_hypothesis}")
        if check_choice("kind", kind, ("evidence", "null")) == "evidence" and not self._panels:
            raise ArgumentError(
                "This result has no evidence to draw: a variable is constant, or it was stored "
                "without its curves. kind='null' draws its null distribution."
            )
        return draw_panels([panels[0 if kind == "evidence" else -1]], ax)

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        return (
            f"<TestResult {self.formula!r}: statistic={self.statistic:.6g}, "
            f"pvalue={self.pvalue:.4g}, nobs={self.nobs}>"
        )

    def _repr_html_(self) -> str:
        return answer_of(self, ALPHA).html()

    def _all_panels(self) -> list[Panel]:
        """The method's panels, then the null distribution."""
        draws, critical = self.null_distribution, self.critical_value(ALPHA)
        if len(draws):
            spread = np.ptp(draws) > 1e-9 * np.abs(draws).max()
            counts, edges = np.histogram(draws, 30 if spread else 1)
            null, height = {"low": edges[:-1], "high": edges[1:], "draws": counts}, "draws"
            layers = [layer("bars", "null", *null, color=GREY, alpha=0.5)]
        else:
            levels, height = np.linspace(0.002, 0.5, 100), "chance of a larger value"
            null = {"statistic": np.array([*map(self.critical_value, levels)]), "tail": levels}
            layers = [layer("line", "null", *null, color=GREY)]
        marks = {"statistic": [self.statistic]}
        if math.isfinite(critical):
            marks["critical_value"] = [critical]
            dotted = {"color": "black", "linestyle": ":", "label": "5% critical value"}
            layers.append(layer("vertical", "test", "critical_value", **dotted))
        observed = f"observed (p = {number(self.pvalue)})"
        layers.append(layer("vertical", "test", "statistic", color=RED, label=observed))
        tables: dict[str, Any] = {"null": null, "test": marks}
        last = panel("Null distribution", ("test statistic", height), tables, layers, width=ASIDE)
        return [*self._panels, last]


def _columns(table: Mapping[str, Any]) -> dict[str, Any]:
    """A curve's columns from JSON, where a missing number is None and an infinite one is text."""
    columns = {}
    for name, column in table.items():
        has_numbers = any(isinstance(value, float) for value in column)
        values = [math.nan if value is None else value for value in column]
        columns[name] = np.array(values, dtype=float if has_numbers else None)
    return columns


def _version_1_law(settings: Mapping[str, Any]) -> dict[str, Any] | None:
    if "beta" not in settings:
        return None
    refined = settings["calibration"] == "refined"
    return {"beta": settings["beta"], "d": np.size(settings["direction"]), "refined": refined}
