"""The user's own words for variables and their values, and which way an outcome is better."""

import contextlib
import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from .._base.arguments import check_choice
from .._base.errors import ArgumentError
from .._base.storing import storable
from .._base.text import listing, number, suggestion
from .formula import Variable

#: A category with more values than this is not searched for those that have labels.
_MOST_VALUES = 1000


@storable
@dataclass(frozen=True, eq=False)
class Labels:
    names: dict[str, str] = field(default_factory=dict)
    #: By variable, the words for its values, which are spelled as text.
    values: dict[str, dict[str, str]] = field(default_factory=dict)

    def name(self, variable: str) -> str:
        return self.names.get(variable, variable)

    def word(self, variable: str, value: Any) -> str | None:
        return self.values.get(variable, {}).get(str(value))

    def group(self, variable: str, value: Any) -> str:
        """Such as "trainees", or else "treat = 1"."""
        return self.word(variable, value) or f"{self.name(variable)} = {number(value)}"


def read_labels(labels: Any, variables: Sequence[Variable]) -> Labels:
    """Keys are names, or "name[value]". One mapping may serve many formulas, so others pass."""
    if labels is None:
        return Labels()
    if not isinstance(labels, Mapping):
        raise ArgumentError(
            "labels must map names to words, as in {'earn': 'earnings', 'treat': {1: 'trainees', "
            f"0: 'controls'}}}}; got {reprlib.repr(labels)}."
        )
    found = Labels()
    for variable in {each.name: each for each in variables}.values():
        name, bare = variable.name, variable.name.removeprefix("C(").removesuffix(")")
        key = name if name in labels or name != f"C({bare})" else bare
        own = labels.get(key)
        words = dict(own) if isinstance(own, Mapping) else {}
        for given, word in labels.items():
            if isinstance(given, str) and given.startswith(f"{key}[") and given.endswith("]"):
                words[given[len(key) + 1 : -1]] = word
        if own is not None and not isinstance(own, Mapping):
            found.names[name] = _text(key, own)
        if words:
            found.values[name] = {
                _spelled(variable, value): _text(f"{key}[{value}]", word)
                for value, word in words.items()
            }
    return found


def _text(key: str, word: Any) -> str:
    if not (isinstance(word, str) and word.strip()):
        raise ArgumentError(f"The label of {key} must be text; got {reprlib.repr(word)}.")
    return " ".join(word.split())


def _spelled(variable: Variable, given: Any) -> str:
    """The value as the data spell it. R and the shell give every key as text."""
    meant = [given]
    with contextlib.suppress(TypeError, ValueError):
        meant.append({"true": 1, "false": 0}.get(str(given).lower(), given))
        meant.append(float(meant[-1]))
    values = variable.scale or variable.cells()[1][:_MOST_VALUES]
    return str(next((each for each in values if str(each) == given or each in meant), given))


def read_better(better: Any, outcomes: Sequence[str]) -> list[float]:
    """For each outcome, 1 where more is better and -1 where less is."""
    chosen = dict.fromkeys(outcomes, better)
    if isinstance(better, Mapping):  # a term's name need not be spaced as the formula's reader did
        spelled = {name.replace(" ", ""): name for name in outcomes} | {n: n for n in outcomes}
        chosen = {
            spelled.get(name) or spelled.get(str(name).replace(" ", ""), name): word
            for name, word in better.items()
        }
    for name in chosen:
        if name not in outcomes:
            raise ArgumentError(
                f"better names {name!r}, which is not among the outcomes: {listing(outcomes)}."
                f"{suggestion(name, outcomes)}"
            )
    words = (check_choice("better", chosen.get(n, "higher"), ("higher", "lower")) for n in outcomes)
    return [1.0 if word == "higher" else -1.0 for word in words]
