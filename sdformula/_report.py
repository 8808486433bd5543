"""One summary behind both text and HTML, and plain values for JSON."""

import html
import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import pandas as pd

_WIDTH = 88


@dataclass(frozen=True)
class Report:
    """A title, labelled lines of text, and optionally a table."""

    title: str
    lines: Sequence[tuple[str, str]]
    table: pd.DataFrame | None = None

    def text(self) -> str:
        indent = max(len(label) for label, _ in self.lines) + 2
        parts = [self.title, "=" * min(len(self.title), _WIDTH)]
        for label, content in self.lines:
            parts.append(
                textwrap.fill(
                    content,
                    _WIDTH,
                    initial_indent=label.ljust(indent),
                    subsequent_indent=" " * indent,
                    break_long_words=False,
                    break_on_hyphens=False,
                )
            )
        if self.table is not None:
            parts += ["", self.table.to_string(float_format=number)]
        return "\n".join(parts)

    def html(self) -> str:
        cell = 'style="text-align:left;vertical-align:top"'
        rows = "".join(
            f"<tr><th {cell}>{html.escape(label)}</th><td {cell}>{html.escape(content)}</td></tr>"
            for label, content in self.lines
        )
        table = "" if self.table is None else self.table.to_html(float_format=number, escape=True)
        # The classes keep a notebook's MathJax from reading "$...$" in a name as mathematics.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<strong>{html.escape(self.title)}</strong><table>{rows}</table>{table}</div>"
        )


def number(value: Any) -> str:
    """A value for a sentence: floats to four digits, or to the unit if that is more; dates bare."""
    if isinstance(value, pd.Timestamp) and value == value.normalize():
        return str(value.date())
    if not isinstance(value, float | np.floating):
        return str(value)
    return f"{value:.0f}" if 1e3 <= abs(float(value)) < 1e15 else f"{value:.4g}"


def describe_range(low: Any, high: Any) -> str:
    """Such as "from 18 to 40" or "up to 40", to follow a name; "" where both ends are open."""

    def end(value: Any) -> str:
        short = isinstance(value, float) and float(f"{value:g}") == value and abs(value) < 1e6
        return f"{value:g}" if short else number(value)

    if low == -math.inf:
        return "" if high == math.inf else f"up to {end(high)}"
    return f"from {end(low)} " + ("upwards" if high == math.inf else f"to {end(high)}")


def one_or_all(values: Any) -> Any:
    """A plain value for one variable, and a tuple in the formula's order for several."""
    values = values.tolist() if isinstance(values, np.ndarray) else list(values)
    return values[0] if len(values) == 1 else tuple(values)


def describe_settings(settings: Mapping[str, Any]) -> str:
    """The settings on one line, with arrays and long lists shown by their size."""

    def show(value: Any) -> str:
        if isinstance(value, Mapping):
            return f"({describe_settings(value)})"
        if isinstance(value, np.ndarray) and value.ndim > 1:
            return f"<{' by '.join(map(str, value.shape))} array>"
        if isinstance(value, list | tuple | np.ndarray):
            return (
                f"({', '.join(map(show, value))})" if len(value) <= 8 else f"<{len(value)} values>"
            )
        return number(value)

    return ", ".join(f"{key}={show(value)}" for key, value in settings.items() if value is not None)


def json_ready(value: Any) -> Any:
    """Plain Python that strict JSON can hold: NaN becomes None, and infinities "inf" or "-inf"."""
    if isinstance(value, pd.DataFrame):
        value = {name: column.tolist() for name, column in value.items()}
    if isinstance(value, Mapping | pd.Series):
        return {str(key): json_ready(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [json_ready(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value if value is None or isinstance(value, int | float | str) else str(value)


def from_json(value: Any, inside: bool = False) -> Any:
    """Undo `json_ready`: lists become tuples, and "inf" inside them a number."""
    if isinstance(value, Mapping):
        return {key: from_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return tuple(from_json(item, inside=True) for item in value)
    return float(value) if inside and value in ("inf", "-inf") else value


class FrozenDict(dict[str, Any]):
    """A dictionary that cannot be changed and, unlike a mapping proxy, can be pickled."""

    def _refuse(self, *args: Any, **options: Any) -> NoReturn:
        raise TypeError("A result cannot be changed; copy this with dict(...) first.")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


def ends_apart(low: Any, high: Any) -> tuple[str, str]:
    """Both ends, with as many digits as it takes to show the width between them."""
    if isinstance(low, float) or isinstance(high, float):
        width = high - low
        if 0 < width < max(abs(low), abs(high)) / 100 and width < 10:
            decimals = 1 - math.floor(math.log10(width))
            return f"{low:.{decimals}f}", f"{high:.{decimals}f}"
    return number(low), number(high)
