"""In a large sample the series is searched for on some of the rows, and then fitted on all.

A term that leaves a harmful bias has a t^2 of the order of sqrt(n), so a few hundred times sqrt(n)
rows show it. Each candidate therefore carries the rule that gives its values on all the rows.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from .._formula import Variable
from .._ranks import lexical_order, mid_ranks
from .._types import BoolArray, FloatArray, IntArray

Rule: TypeAlias = Callable[[], Any]

#: The rows searched, over the root of all the rows; and the fewest of the smaller group.
_PER_ROOT, _FEWEST_IN_GROUP = 260, 20_000
#: Past this share of the rows, little would be saved.
_MOST_SHARE = 0.6


@dataclass(frozen=True, eq=False)
class Term(Variable):
    """A variable on the rows searched."""

    rule: Rule | None = None
    #: Those of all the rows, where its ranks may be wanted.
    weights: FloatArray | None = None

    @classmethod
    def of(cls, name: str, function: Callable[[FloatArray], Any], variable: Variable) -> "Term":
        given = rule_of(variable)
        return cls(name, function(variable.values), rule=lambda: function(given()))

    @classmethod
    def taken(cls, variable: Variable, rows: IntArray, weights: FloatArray) -> "Term":
        """Categories keep their codes, though some may be missing from these rows."""
        own = variable.in_days()
        return cls(
            own.name,
            own.values[rows],
            own.kind,
            own.levels,
            rule=lambda: own.values,
            weights=weights,
        )


def rule_of(variable: Variable) -> Rule:
    rule = variable.rule if isinstance(variable, Term) else None
    return rule or (lambda: variable.values)


def ranks_rule(variable: Variable) -> Rule:
    weights = variable.weights if isinstance(variable, Term) else None
    return lambda: mid_ranks(rule_of(variable)(), weights)


def searched_rows(variables: Sequence[Variable], treated: BoolArray | None) -> IntArray | None:
    """Evenly spaced in the order of the variables, which the user's order cannot change."""
    keys = [variable.values for variable in variables]
    n = len(keys[0])
    share = _PER_ROOT / math.sqrt(n)
    if treated is not None:
        share = max(share, _FEWEST_IN_GROUP / min(treated.sum(), n - treated.sum()))
        keys.append(treated.astype(float))
    if share > _MOST_SHARE:
        return None
    return np.sort(lexical_order(keys)[np.arange(0.5 / share, n - 1, 1 / share).astype(np.intp)])
