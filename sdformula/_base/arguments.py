"""Checks of options. Each error gives the argument, what is allowed and what came."""

import math
import numbers
import reprlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from .errors import ArgumentError
from .text import listing, suggestion


def check_choice(name: str, value: object, choices: Sequence[str]) -> str:
    """One of a few words."""
    if isinstance(value, str) and value in choices:
        return value
    hint = suggestion(value, choices) if isinstance(value, str) else ""
    raise ArgumentError(
        f"{name} must be one of {listing(choices)}; got {reprlib.repr(value)}.{hint}"
    )


def check_flag(name: str, value: object) -> bool:
    """True or False; text such as "false" would otherwise count as true."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise ArgumentError(f"{name} must be True or False; got {reprlib.repr(value)}.")


def is_number(value: object) -> bool:
    """Whether this is a real number, which a bool is not."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def check_integer(name: str, value: Any, low: int, high: int) -> int:
    """A whole number in [low, high]; 2.0 passes, since R writes 2 that way."""
    if is_number(value) and low <= value <= high and value == int(value):
        return int(value)
    raise ArgumentError(
        f"{name} must be a whole number from {low:,} to {high:,}; got {reprlib.repr(value)}."
    )


def check_between(name: str, value: Any, low: float, high: float = math.inf) -> float:
    """A number strictly between low and high."""
    if is_number(value) and low < value < high:
        return float(value)
    allowed = f"above {low:g}" if high == math.inf else f"strictly between {low:g} and {high:g}"
    raise ArgumentError(f"{name} must be a finite number {allowed}; got {reprlib.repr(value)}.")


def check_range(name: str, value: Any) -> tuple[float, float]:
    """A closed range; None, for the range or for one end, leaves it open."""
    if value is None:
        return -math.inf, math.inf
    try:
        low, high = value
    except (TypeError, ValueError):
        pass
    else:
        low = -math.inf if low is None else low
        high = math.inf if high is None else high
        if is_number(low) and is_number(high) and low <= high:
            return float(low), float(high)
    raise ArgumentError(
        f"{name} must be a pair of numbers (low, high) with low <= high; got {reprlib.repr(value)}."
    )


def check_grid(grid: Any, low: int, high: int) -> str | int:
    """One of two words, or a number of quantiles."""
    if is_number(grid):
        return check_integer("grid", grid, low, high)
    if not (isinstance(grid, str) and grid in ("auto", "exact")):
        raise ArgumentError(
            f"grid must be 'auto', 'exact' or a number of quantiles; got {reprlib.repr(grid)}."
        )
    return grid


def check_recenter(recenter: Any, rules: Sequence[str]) -> str:
    """One of a method's rules, or "none", which None also means."""
    return "none" if recenter is None else check_choice("recenter", recenter, ("none", *rules))


class _Unchanged(float):
    """A default that can be told from the same number typed by the user."""


class _UnchangedWord(str):
    """The same for a word."""


DEFAULT_LEVEL: float = _Unchanged(0.95)
DEFAULT_METHOD: Any = _UnchangedWord("majorant")
#: The level of every verdict, and of the evidence that a plot points to. Where a verdict can go
#: either way, each direction takes half of it.
ALPHA = 0.05


def check_coverage(alpha: Any, level: Any) -> float:
    """A confidence level, from either of its spellings."""
    if alpha is None:
        return check_between("level", level, 0, 1)
    if level is not DEFAULT_LEVEL:
        raise ArgumentError("Give alpha= or level=, not both: level is 1 - alpha.")
    return 1 - check_between("alpha", alpha, 0, 1)
