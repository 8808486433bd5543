"""A subcommand for each public function that takes a formula and data."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

import sdformula

from .._results.account import Accountable
from .options import Option, annotation, options_of

#: What follows each subcommand's name in the examples of its help.
EXAMPLES = {
    "study": (
        '"earn ~ age + education | treat" nsw.csv --report study.html',
        '"earn ~ 1 | treat" nsw.csv --labels earn=earnings --labels "treat[1]=trainees"',
        '"earn + I(earn == 0) ~ age | treat" nsw.csv --better "I(earn == 0)=lower" --csv',
        '"earn ~ age + re75 | treat" nsw.csv --show subgroups',
        '"earn ~ age | treat" nsw.csv --show dominance --order 2',
        '"earn ~ age | treat" nsw.csv --instrument nodegree --show first_stage',
        '"earn ~ age | treat" nsw.csv --instrument nodegree --show validity',
    ),
    "relation": (
        '"earn ~ education | age + treat" nsw.csv --report relation.html',
        '"re75 ~ re74 | age" nsw.csv --show regions',
    ),
    "conditional-dominance": (
        '"earn ~ age | treat" nsw.csv',
        '"earn ~ age | treat" nsw.csv --dominant 0 --x-range 18,40 --plot test.png',
        '"earn ~ age + married | treat" nsw.csv --method scan --dominant 0 --show regions',
    ),
    "moment-inequality": ('"I(re75 - re78) ~ age" nsw.csv --rng 1',),
    "dominance": (
        '"earn ~ 1 | treat" nsw.csv --order 2',
        '"earn ~ age + education | treat" nsw.csv --population treated --json',
        '"earn ~ 1 | treat" nsw.csv --null non-dominance --order 2 --subset "age >= 25"',
        '"earn ~ 1 | treat" nsw.csv --dominant 0 --show regions',
        '"earn ~ age | treat" nsw.csv --show decisions',
        '"earn ~ age | treat" nsw.csv --corrections none --show methods',
    ),
    "potential-outcomes": (
        '"earn ~ age | treat" nsw.csv --plot effects.png',
        '"earn ~ age | treat" nsw.csv --population control --show mean',
        '"earn ~ age | treat" nsw.csv --show qte --probs 0.5,0.75 --csv',
        '"earn ~ age | treat" nsw.csv --show qte --relative',
        '"earn ~ age | treat" nsw.csv --show measures --poverty-line 5000',
        '"earn ~ age + education | treat" nsw.csv --estimator doubly_robust --show balance',
        '"earn ~ age + education | treat" nsw.csv --learner boosting --show scores --csv',
    ),
    "compare": (
        '"re74 + re75 + re78 ~ 1" nsw.csv --plot pairs.png',
        '"earn ~ 1 | treat" nsw.csv --show references',
    ),
    "monotonicity": (
        '"earn ~ age" nsw.csv',
        '"earn ~ age | treat" nsw.csv --direction decreasing --bandwidth 5',
        '"earn ~ education | age + re75" nsw.csv --show regions',
    ),
    "conditional-independence": (
        '"re75 ~ treat | age" nsw.csv',
        '"re78 ~ treat | age + education + re74 + re75" nsw.csv --method series',
        '"earn ~ treat | age + education" nsw.csv --rectangles age=2,2 --rectangles education=1,1',
    ),
    "fit-independence": (
        '"education ~ age" nsw.csv',
        '"education ~ age" nsw.csv --show test',
    ),
}


@dataclass(frozen=True)
class Command:
    name: str
    function: Callable[..., Any]

    @cached_property
    def options(self) -> list[Option]:
        return options_of(self.function, omit=("formula", "data"))

    @cached_property
    def result(self) -> Any:
        """The class of what the function returns."""
        return returned(self.function)

    @cached_property
    def views(self) -> dict[str, Callable[..., Any]]:
        """The methods and properties that give a table, a result or text, for ``--show``."""
        owner = Accountable if is_table(self.result) else self.result
        members = {k: getattr(item, "fget", item) for k, item in inspect.getmembers(owner)}
        return {
            name: method
            for name, method in members.items()
            if inspect.isfunction(method)
            and not name.startswith(("_", "to_", "from_", "summary"))
            and returned(method) in (pd.DataFrame, str, *Accountable.__subclasses__())
            and "function" not in inspect.signature(method).parameters  # which cannot be typed
        }

    def shown(self, view: str | None) -> Any:
        """The class of what is printed."""
        return returned(self.views[view]) if view else self.result

    @property
    def examples(self) -> list[str]:
        return [
            f"sdformula {self.name} {example}"
            for example in EXAMPLES.get(self.name, ('"y ~ x" data.csv',))
        ]


def returned(function: Callable[..., Any]) -> Any:
    """The class of what a function returns; a series is shown as a table."""
    kind = annotation(function, inspect.signature(function).return_annotation)
    return pd.DataFrame if kind is pd.Series else kind


def is_table(kind: Any) -> bool:
    return issubclass(kind, pd.DataFrame)


def can_plot(kind: Any) -> bool:
    return kind is not pd.DataFrame and hasattr(kind, "plot")


def can_report(kind: Any) -> bool:
    return hasattr(kind, "report")


def method_options(method: Callable[..., Any]) -> list[Option]:
    return options_of(method, omit=("self", "ax")) if inspect.isfunction(method) else []


def command_name(word: str) -> str:
    return word.replace("_", "-").removesuffix("-test")


def commands() -> dict[str, Command]:
    """The subcommands, in the order of `EXAMPLES` and then of the alphabet."""
    found = {
        command_name(name): Command(command_name(name), function)
        for name in sdformula.__all__
        if inspect.isfunction(function := getattr(sdformula, name))
        and list(inspect.signature(function).parameters)[:2] == ["formula", "data"]
    }
    return {name: found[name] for name in (*EXAMPLES, *found) if name in found}
