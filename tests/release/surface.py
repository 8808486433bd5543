"""Every public name, argument and flag, as text that can be compared between releases."""

import inspect
import re

import sdformula as sd
import sdformula.r
from sdformula._cli.commands import commands
from sdformula._cli.parser import command_parser


def _arguments(name, function):
    """Keyword-only arguments may change places; the others may not."""
    parameters = inspect.signature(function).parameters.values()
    for place, each in enumerate(parameters):
        if not each.name.startswith("_"):
            where = "keyword" if each.kind is each.KEYWORD_ONLY else place
            yield f"{name}({each.name}: {where}{', required' * (each.default is each.empty)})"


def surface():
    found = set()
    for module in (sd, sd.datasets, sd.r):
        for name in module.__all__:
            item, name = getattr(module, name), f"{module.__name__}.{name}"
            found.add(name)
            if inspect.isfunction(item):
                found.update(_arguments(name, item))
            elif inspect.isclass(item) and issubclass(item, Exception):
                found.update(f"{name} is {base.__name__}" for base in item.__mro__)
            elif inspect.isclass(item):
                found.update(_arguments(name, item))
                for member in {*vars(item), *item.__annotations__}:
                    if not member.startswith("_"):
                        found.add(f"{name}.{member}")
                        if inspect.isfunction(method := getattr(item, member, None)):
                            found.update(_arguments(f"{name}.{member}", method))
    for name, command in commands().items():
        flags = command_parser(command)._option_string_actions
        found.update(f"sdformula {name} {flag}" for flag in flags)
        found.update(f"sdformula {name} --show {view}" for view in command.views)
    namespace = (sd.r._installation.package_source() / "NAMESPACE").read_text()
    return found | {f"R {line}" for line in re.findall(r"(?m)^(?:export|S3method).*", namespace)}
