"""One summary behind both text and HTML, and plain values for JSON."""

import html
import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from .._base.storing import storable
from .._base.text import number

_WIDTH = 88


@dataclass(frozen=True)
class Report:
    """A title, labelled lines of text, and optionally a table."""

    title: str
    lines: Sequence[tuple[str, str]]
    table: pd.DataFrame | None = None

    def text(self) -> str:
        parts = [self.title, "=" * min(len(self.title), _WIDTH), *_labelled(self.lines)]
        if self.table is not None:
            parts += ["", self.table.to_string(float_format=number)]
        return "\n".join(parts)

    def html(self) -> str:
        table = "" if self.table is None else self.table.to_html(float_format=number, escape=True)
        return _inert(f"<strong>{html.escape(self.title)}</strong>{_html(self.lines)}{table}")


@dataclass(frozen=True)
class Answer:
    """Findings in sentences, a table whose cells are text, and then labelled lines."""

    sentences: Sequence[str]
    table: pd.DataFrame
    lines: Sequence[tuple[str, str]]

    def text(self) -> str:
        """The table's first column is set to the left, and the others to the right."""
        cells = [list(map(str, self.table.columns)), *self.table.to_numpy().tolist()]
        first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
        table = [
            "  ".join([name.ljust(first), *map(str.rjust, rest, widths)]).rstrip()
            for name, *rest in cells
        ]
        return "\n".join([*map(_filled, self.sentences), "", *table, "", *_labelled(self.lines)])

    def html(self) -> str:
        sentences = "".join(f"<p>{html.escape(each)}</p>" for each in self.sentences)
        return _inert(sentences + self.table.to_html(index=False, escape=True) + _html(self.lines))


def _filled(text: str, first: str = "", indent: int = 0) -> str:
    indents = {"initial_indent": first.ljust(indent), "subsequent_indent": " " * indent}
    return textwrap.fill(text, _WIDTH, break_long_words=False, break_on_hyphens=False, **indents)  # type: ignore[arg-type]


def _labelled(lines: Sequence[tuple[str, str]]) -> list[str]:
    indent = min(max(len(label) for label, _ in lines) + 2, _WIDTH // 3)
    return [_filled(content, f"{label}  ", indent) for label, content in lines]


def _html(lines: Sequence[tuple[str, str]]) -> str:
    cell = 'style="text-align:left;vertical-align:top"'
    rows = "".join(
        f"<tr><th {cell}>{html.escape(label)}</th><td {cell}>{html.escape(content)}</td></tr>"
        for label, content in lines
    )
    return f"<table>{rows}</table>"


def _inert(markup: str) -> str:
    """The classes keep a notebook's MathJax from reading "$...$" in a name as mathematics."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{markup}</div>'


def describe_settings(settings: Mapping[str, Any]) -> str:
    """The settings on one line, with arrays and long lists shown by their size."""

    def show(value: Any) -> str:
        if isinstance(value, Mapping):
            return f"({describe_settings(value)})" if len(value) <= 20 else f"<{len(value)} values>"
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


def plain(value: Any) -> Any:
    """With ordinary dictionaries for frozen ones."""
    return {key: plain(item) for key, item in value.items()} if isinstance(value, dict) else value


def from_json(value: Any, inside: bool = False) -> Any:
    """Undo `json_ready`: lists become tuples, and "inf" inside them a number."""
    if isinstance(value, Mapping):
        return {key: from_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return tuple(from_json(item, inside=True) for item in value)
    return float(value) if inside and value in ("inf", "-inf") else value


@storable
class FrozenDict(dict[str, Any]):
    """A dictionary that cannot be changed and, unlike a mapping proxy, can be pickled."""

    def _refuse(self, *args: Any, **options: Any) -> NoReturn:
        raise TypeError("A result cannot be changed; copy this with dict(...) first.")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)
