"""A relation's verdict and its table, in the user's words."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..._base.arguments import ALPHA
from ..._base.storing import storable
from ..._base.text import ends_apart, in_words, number, shown_pvalue
from ..._data.formula import Variable
from ..._data.labels import Labels
from ..._methods.calls import Finding
from ..._methods.wording import Outcome
from ..._results.result import TestResult

DIRECTIONS = ("rises", "falls")


@storable
@dataclass(frozen=True)
class RelationWords:
    y: str
    x: str
    #: The controls, or "".
    z: str
    labels: Labels
    #: Whether the outcome's words are the user's, and so may take a capital; and are several.
    is_labelled: bool
    is_plural: bool
    #: For a binary outcome, such as "share with death = 1".
    rate: str = ""

    @classmethod
    def of(cls, sides: Sequence[Sequence[Variable]], labels: Labels) -> "RelationWords":
        names = ([v.name for v in side if not v.name.startswith("missing(")] for side in sides)
        y, x, z = (in_words(map(labels.name, side), 5) for side in names)
        first = Outcome.of(sides[0][:1])
        rate = first.rate if first.is_binary else ""
        return cls(y, x, z, labels, sides[0][0].name in labels.names, len(sides[0]) > 1, rate)

    def value(self, variable: str, value: Any, named: bool = False) -> str:
        """Such as "alive"; or else "1", or if `named`, "status = 1"."""
        if named:
            return self.labels.group(variable, value)
        return self.labels.word(variable, value) or number(value)

    def verdict(self, dependence: TestResult, tests: Mapping[str, TestResult]) -> str:
        """`tests` are those of the directions, if there are any."""
        y = self.y[0].upper() + self.y[1:] if self.is_labelled else self.y
        shown = [name for name, test in tests.items() if test.pvalue <= ALPHA / 2]
        y = f"The {self.rate}" if shown and self.rate else y
        if len(shown) == 2:
            return f"{y} both rises and falls with {self.x}."
        if shown:
            other = "fall" if shown == ["rises"] else "rise"
            return f"{y} {shown[0]} with {self.x}; no {other} is shown."
        if dependence.pvalue <= ALPHA:
            verb, rest = "depend" if self.is_plural else "depends", ", but no rise or fall is shown"
            return f"{y} {verb} on {self.x}{rest * bool(tests)}."
        return f"No dependence of {self.y} on {self.x} is shown."

    def places(self, tests: Mapping[str, TestResult]) -> list[str]:
        """A sentence for each direction that is shown, on where it is clearest."""
        found = []
        for name, test in tests.items():
            if test.pvalue <= ALPHA / 2:
                ends = [test.location[end] for end in ("x_low", "x_high")]
                words = [self.labels.word(test.location["covariate"], end) for end in ends]
                low, high = words if all(words) else ends_apart(*ends)
                stretch = f"for {self.x} from {low} to {high}"
                if test.settings["strongest_in_all"]:
                    stretch = f"over the whole range of {self.x}"
                level, titles = test.settings["strongest_in"], (test._words or {})["groups"]
                where = f", where {titles[level]}" if level else ""
                found.append(f"The {name[:-1]} is clearest {stretch}{where}.")
        return found


def table(dependence: TestResult, tests: Mapping[str, TestResult]) -> pd.DataFrame:
    levels = {"dependence": (dependence, ALPHA)}
    levels |= {f"{name} somewhere": (test, ALPHA / 2) for name, test in tests.items()}
    rows = [
        (name, shown_pvalue(test.pvalue), f"{level:g}", "yes" if test.pvalue <= level else "no")
        for name, (test, level) in levels.items()
    ]
    return pd.DataFrame(rows, columns=["", "p", "needs", "shown"])


def joint_regions(findings: Mapping[str, Finding]) -> dict[str, list[Any]]:
    """Those of both directions, whose p-values are doubled so that all hold at once."""
    tables = [pd.DataFrame(findings[name].regions) for name in DIRECTIONS]
    key = "finding" + "_" * any("finding" in each for each in tables)
    tables = [each.assign(**{key: name}) for name, each in zip(DIRECTIONS, tables, strict=True)]
    last = list(tables[0])[-7:-1]
    both = pd.concat([each.astype(object) for each in tables])
    both["pvalue"] = (2 * both["pvalue"].astype(float)).clip(upper=1)
    both = both.sort_values("pvalue", kind="stable")
    return {
        name: both[name].tolist() for name in dict.fromkeys([key, *both.drop(columns=last), *last])
    }
