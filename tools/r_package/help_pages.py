"""R's help pages, from the numpydoc docstrings and what `wording` says otherwise for R."""

import re
import textwrap
from collections.abc import Callable
from pathlib import Path

from sdformula._base.docstrings import Docstring, Entry, read_docstring
from sdformula._results.result import TestResult
from sdformula.r import _surface

from . import wording
from .wrappers import GENERICS, MARK, call_text, formals, methods_of

_CODE = re.compile(r'``(.+?)``|`(.+?)`|(?<!\w)"([^"]*~[^"]*)"')


def help_pages() -> dict[str, str]:
    functions, classes = _surface.functions(), _surface.result_classes()
    pages = {name: _function_page(name, function) for name, function in functions.items()}
    return pages | {name: _class_page(name, each) for each, name in classes.items()}


def _function_page(name: str, function: Callable) -> str:
    docstring, arguments = read_docstring(function), formals(function, name)
    return _page(
        name,
        docstring,
        aliases=[],
        usage=call_text(name, arguments, 80),
        arguments={each: _argument(name, each, docstring) for each in arguments},
        value="\n\n".join(map(_returned, docstring.entries("Returns"))),
    )


def _class_page(name: str, result_class: type) -> str:
    docstring, methods = read_docstring(result_class), methods_of(result_class)
    aliases, usage, described = [], [], []
    arguments: dict[str, dict[str, list[str]]] = {}  # the methods that give each description
    for method in methods:
        own = read_docstring(method.function)
        aliases.append(f"{method.generic}.{name}")
        shared = _home(method.python_name) is not result_class
        if method.generic not in GENERICS and not shared:
            aliases.append(method.generic)
            usage.append(f"{method.generic}(x, ...)")
        usage.append(call_text(f"\\method{{{method.generic}}}{{{name}}}", method.formals, 90))
        text = wording.METHODS.get(method.generic) or _prose(f"{own.summary} {own.description}")
        described.append((method.generic, text))
        for each in method.formals:
            found = "The result." if each == method.first else _argument(name, each, own)
            arguments.setdefault(each, {}).setdefault(found, []).append(method.generic)
    items = [
        (", ".join(entry.names), _prose(entry.description))
        for entry in docstring.entries("Attributes")
    ]
    return _page(
        name,
        docstring,
        aliases=aliases,
        usage="\n\n".join(usage),
        arguments={each: _by_method(texts) for each, texts in arguments.items()},
        value=_section("describe", _items(dict(described))),
        extra=_section(
            "section{Components}",
            f"{wording.COMPONENTS.get(name, '')}\n{_section('describe', _items(dict(items)))}",
        ),
    )


def _home(method: str) -> type:
    """The class on whose page a generic is described, where several share it."""
    return next(each for each in (TestResult, *_surface.result_classes()) if hasattr(each, method))


def _by_method(descriptions: dict[str, list[str]]) -> str:
    if len(descriptions) == 1:
        return next(iter(descriptions))
    return " ".join(
        f"In \\code{{{', '.join(names)}}}: {text}" for text, names in descriptions.items()
    )


def _page(
    name: str,
    docstring: Docstring,
    *,
    aliases: list[str],
    usage: str,
    arguments: dict[str, str],
    value: str,
    extra: str = "",
) -> str:
    description = _prose(docstring.description or docstring.summary)
    parts = [
        f"% {MARK}",
        f"\\name{{{name}}}",
        *(f"\\alias{{{alias}}}" for alias in [name, *aliases]),
        _section("title", _prose(docstring.summary.split(". ")[0].rstrip("."))),
        _section("description", description),
        _section("usage", usage),
        _section("arguments", _items(arguments)),
        _section("value", value),
        extra,
        _section("note", _prose(docstring.sections.get("Notes", ""))),
        _section("references", _prose(docstring.sections.get("References", ""))),
        _section("seealso", "\\link{sdformula-package}, for formulas, seeds and errors in R."),
        _section("examples", _example(name).replace("%", "\\%")),
    ]
    return "\n".join(part for part in parts if part) + "\n"


def _section(name: str, content: str) -> str:
    return f"\\{name}{{\n{content.strip()}\n}}" if content.strip() else ""


def _items(items: dict[str, str]) -> str:
    return "\n".join(_fill(f"\\item{{{name}}}{{{text}}}") for name, text in items.items())


def _fill(text: str) -> str:
    return textwrap.fill(text, 100, break_long_words=False, break_on_hyphens=False)


def _argument(owner: str, name: str, docstring: Docstring) -> str:
    if replaced := wording.ARGUMENTS.get(f"{owner}.{name}") or wording.ARGUMENTS.get(name):
        return replaced
    name = "function" if name == "FUN" else name
    if name not in docstring.parameters:
        raise LookupError(f"The docstring behind {owner} does not list the parameter {name!r}.")
    entry = docstring.parameters[name]
    choices = re.findall(r'"[^"]+"', entry.type)
    text = _prose(entry.description)
    if entry.type.startswith("{") and not all(each in entry.description for each in choices):
        text += " Choices: " + ", ".join(f"\\code{{{each}}}" for each in choices) + "."
    if "formula" in docstring.parameters and entry.type != "None" and name in wording.ADDITIONS:
        text += f" {wording.ADDITIONS[name]}"
    return text


def _returned(entry: Entry) -> str:
    classes = {each.__name__: name for each, name in _surface.result_classes().items()}
    if entry.type in classes:
        kind = f"An object of class \\code{{\\link{{{classes[entry.type]}}}}}."
    else:
        kind = "A data frame." if "DataFrame" in entry.type else "A numeric vector."
    return _fill(f"{kind} {_prose(entry.description)}")


def _prose(text: str) -> str:
    """A docstring's text as Rd, with Python's spellings turned into R's."""
    text = "\n\n".join(" ".join(paragraph.split()) for paragraph in text.split("\n\n"))
    for python, r in wording.SPELLINGS:
        text = re.sub(python, r, text)
    text = re.sub(r"([\\%{}])", r"\\\1", text)
    text = _CODE.sub(r"\\code{\1\2\3}", text)
    return "\n\n".join(map(_fill, text.split("\n\n")))


def _example(name: str) -> str:
    text = Path(__file__).with_name("examples.R").read_text(encoding="utf-8")
    _, *pieces = re.split(r"(?m)^## (\S+)\n", text)
    examples = dict(zip(pieces[::2], pieces[1::2], strict=True))
    if name not in examples:
        raise LookupError(f"Add an R example under '## {name}' in tools/r_package/examples.R.")
    return examples[name]
