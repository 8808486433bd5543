"""The public functions and results that R gets, found from the package's own exports."""

import dataclasses
import functools
import inspect
import re
from collections.abc import Callable, Iterable
from typing import Any

import pandas as pd

import sdformula

from .._base.errors import ArgumentError
from .._base.text import listing, suggestion


@functools.cache
def functions() -> dict[str, Callable[..., Any]]:
    """Every public function by name. The data sets are among them, as ``nsw`` and so on."""
    modules = sdformula, sdformula.datasets
    exported = {name: getattr(module, name) for module in modules for name in module.__all__}
    exported["discovery_pvalue"] = sdformula.discovery.pvalue  # the rest serves Python's libraries
    return {name: item for name, item in exported.items() if inspect.isfunction(item)}


@functools.cache
def result_classes() -> dict[type, str]:
    """Every public class of results, with its name in R."""
    exported = [getattr(sdformula, name) for name in sdformula.__all__]
    return {
        item: "sdformula" + re.sub("([A-Z])", r"_\1", item.__name__).lower()
        for item in exported
        if inspect.isclass(item) and not issubclass(item, Exception | pd.DataFrame)
    }


def methods(result_class: type) -> dict[str, Callable[..., Any]]:
    return {
        name: item
        for name, item in inspect.getmembers(result_class, inspect.isfunction)
        if not name.startswith("_")
    }


def check_names(function: Callable[..., Any], given: Iterable[str]) -> None:
    """Refuse what came through a method's dots and is not among its arguments."""
    known = [name for name in inspect.signature(function).parameters if name != "ax"]
    for name in given:
        if name not in known:
            restyle = " To restyle a plot, use autoplot()." * (function.__name__ == "plot")
            raise ArgumentError(
                f"There is no argument {name!r}.{suggestion(name, known)} The options are: "
                f"{listing(known, 30) or 'none'}.{restyle}"
            )


def attributes(result: Any) -> dict[str, Any]:
    """A result's public fields and properties, but for those that R asks for on use."""
    stored = vars(result)
    if dataclasses.is_dataclass(result):
        stored = {field.name: field for field in dataclasses.fields(result)}
    computed = inspect.getmembers(type(result), inspect.isdatadescriptor)
    names = [*stored, *(name for name, _ in computed)]
    if isinstance(result, sdformula.PotentialOutcomes | sdformula.Study):
        # Their bands take several times as long as the fit.
        names = [name for name in names if name not in ("curves", "decisions")]
    return {name: getattr(result, name) for name in names if not name.startswith("_")}
