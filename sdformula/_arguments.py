"""Checks of options. Each error gives the argument, what is allowed and what came."""

import difflib
import math
import numbers
import reprlib
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ._errors import ArgumentError


def listing(items: Iterable[object], most: int = 8) -> str:
    """Quote the first few items for a message."""
    shown = [repr(item.item() if isinstance(item, np.generic) else item) for item in items]
    if len(shown) > most:
        shown = [*shown[:most], f"... ({len(shown):,} in all)"]
    return ", ".join(shown)


def suggestion(word: object, candidates: Iterable[object]) -> str:
    """Return " Did you mean 'x'?" where a candidate is near the word, and otherwise ""."""
    folded = {str(name).strip().casefold(): str(name) for name in candidates}
    near = difflib.get_close_matches(str(word).strip().casefold(), list(folded), n=1)
    return f" Did you mean {folded[near[0]]!r}?" if near else ""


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


def refuse_design(function: str, **design: object) -> None:
    """Refuse `weights`, `cluster` or `block_length` where a method has no theory for them."""
    for name, value in design.items():
        if value is not None:
            raise ArgumentError(
                f"{function} does not support {name}=: its null distribution holds for "
                "independent, equally weighted rows only. The dominance tests, "
                "moment_inequality_test and potential_outcomes support it."
            )
