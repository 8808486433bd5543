"""What `relation` returns."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..._base.arguments import ALPHA
from ..._base.storing import Stored
from ..._base.text import shown_pvalue
from ..._inference.regions import region_table
from ..._results.account import Account, Accountable
from ..._results.page import Section, check_page, write_page
from ..._results.plotting import Panel, curves_of, draw_panels
from ..._results.report import Answer, doubts, json_ready
from ..._results.result import FORMAT, TestResult
from ..._version import __version__
from .wording import DIRECTIONS, RelationWords, table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_READING = (
    "A rise or a fall is that of some quantile, somewhere; it need not hold everywhere, nor be "
    "causal. What is not shown may still be there."
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Relation(Accountable, Stored):
    """Whether y depends on x, and whether it rises or falls.

    Attributes
    ----------
    verdict : str
        The answer in a sentence. Dependence is shown at a p-value of 0.05. A rise or a fall needs
        0.025, since both are looked for.
    dependence, rises, falls : TestResult or None
        A small p-value shows the named thing. The last two are None where y or x has no order.
    formula : str
        The formula as it was given.
    nobs : int
        Rows used.
    n_dropped : int
        Rows dropped for a missing value.
    curves : mapping
        Data frames, by name, that hold all that `plot` draws.
    seed : int
        Passing it as `rng` repeats the tests.
    settings : mapping
        The options in force, and the terms that the adjustment added.
    decisions : pandas.DataFrame
        Each thing that the data decided: the `step`, the `choice` and its `reason`.
    notes, warnings : tuple of str
        What else a reader should know, and the reasons, if any, to doubt the verdict.
    version : str
        The version of sdformula that computed it.
    """

    __module__ = "sdformula"

    formula: str
    nobs: int
    n_dropped: int
    dependence: TestResult
    rises: TestResult | None
    falls: TestResult | None
    seed: int
    settings: Mapping[str, Any]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    version: str = __version__
    _words: RelationWords
    _panels: tuple[Panel, ...]
    _account: Account

    @property
    def verdict(self) -> str:
        return self._words.verdict(self.dependence, self._directions)

    @property
    def curves(self) -> dict[str, pd.DataFrame]:
        return curves_of(self._all_panels())

    def regions(self, alpha: float = 0.05) -> pd.DataFrame:
        """The stretches that hold a rise or a fall, all true at once with confidence 1 - `alpha`.

        The `finding` is "rises" or "falls". The other columns are those of a test's `regions`.
        There are no rows where rises and falls were not tested.
        """
        if not self._directions:
            return pd.DataFrame({"finding": [], **region_table([])})
        return self.dependence.regions(alpha)

    def summary(self) -> str:
        """The verdict, where it is clearest, the p-values behind it, and any doubts."""
        return self._answer().text()

    def plot(self, ax: Any = None) -> "Axes":
        """Draw the quantiles of y along x, their monotone fits, and where it rises or falls.

        Where those are not tested, it draws the two features that go together most.
        """
        return draw_panels(self._all_panels(), ax, self.verdict)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one web page with the verdict, the figure, the regions, methods and references.

        Parameters
        ----------
        path : str
            The file, whose name ends in .html. It needs no other file, and no network.
        """
        file, answer, words = check_page(path), self._answer(), self._words
        about = [f"{label}: {text}" for label, text in answer.lines[:2]]
        sections = [
            Section("Findings", answer.sentences, lead=True),
            Section("The tests", about, [answer.table], self._panels),
        ]
        if len(found := self.regions(ALPHA)):
            shown = pd.DataFrame({"finding": found.iloc[:, 0], "where": found["description"]})
            shown["rows"], shown["p"] = (
                found["rows"].map("{:,}".format),
                found["pvalue"].map(shown_pvalue),
            )
            sections.append(
                Section("Where", ["These all hold at once with 95% confidence."], [shown])
            )
        write_page(file, f"The relation of {words.y} to {words.x}", sections, self)

    def to_frame(self) -> pd.DataFrame:
        """A row for each `test` that ran, with its statistic and its p-value."""
        tests = {"dependence": self.dependence, **self._directions}
        rows = [(name, each.statistic, each.pvalue, each.evidence) for name, each in tests.items()]
        return pd.DataFrame(rows, columns=["test", "statistic", "pvalue", "evidence"])

    def to_dict(self) -> dict[str, Any]:
        """Every attribute, as values for JSON. Each test is as its own `to_dict` gives it."""
        public = {
            name: value.to_dict() if isinstance(value, TestResult) else value
            for name, value in vars(self).items()
            if not name.startswith("_")
        }
        told = {"format": FORMAT, "verdict": self.verdict}
        return json_ready(told | public | {"curves": self.curves} | self._account)

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return self._answer().html()

    @property
    def _directions(self) -> dict[str, TestResult]:
        return {name: test for name in DIRECTIONS if (test := getattr(self, name))}

    def _all_panels(self) -> list[Panel]:
        return list(self._panels) or self.dependence._all_panels()

    def _answer(self) -> Answer:
        words, tests = self._words, self._directions
        sentences = [self.verdict, *words.places(tests)]
        is_bare = len(sentences) == 1 and self.dependence.pvalue <= ALPHA
        rows = f"{self.nobs:,}{f', with {words.z} held fixed' * bool(words.z)}"
        rows += f"; {self.n_dropped:,} dropped for missing values" * bool(self.n_dropped)
        reading = _READING if tests else "What is not shown may still be there."
        lines = [
            ("Rows", f"{rows}."),
            ("Reading", reading),
            *[("Evidence", self.dependence.evidence)] * is_bare,
            *doubts(self.warnings, self.notes),
        ]
        return Answer(sentences, table(self.dependence, tests), lines)
