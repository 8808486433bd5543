"""The parsers, and with them the help."""

import argparse
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NoReturn

from .._base.docstrings import read_docstring
from .._base.text import suggestion
from .._files import read_table
from .._version import __version__
from .commands import Command, can_plot, can_report, command_name, commands, method_options
from .options import Option, help_text, is_figure, options_of

READING = options_of(read_table, omit=("path", "columns"))

_VALUES = """\
Write a list as 1,2,3; an open end of a range as inf, -inf or none; and a value for each
variable as NAME=VALUE, repeating the option. Give a column's name where Python would
also take its values."""


class UsageError(Exception):
    """The arguments do not fit the command."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # Without abbreviations, a new option cannot change the meaning of an old script.
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(allow_abbrev=False, formatter_class=formatter, **settings)

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message.rstrip('.')}. See '{self.prog} --help'.")


def parse(arguments: Sequence[str]) -> tuple[Command | None, argparse.Namespace]:
    """The subcommand, which is None for the demonstration, and what was given to it."""
    known = commands()
    name = command_name(arguments[0]) if arguments else ""
    if name != "demo" and name not in known:
        overview = _overview(known)
        if name in ("", "help") or name.startswith("-"):
            overview.parse_known_args(arguments[:1] if name.startswith("-") else ["--help"])
        hint = suggestion(name, [*known, "demo"])
        raise UsageError(f"There is no command {arguments[0]!r}.{hint} See 'sdformula --help'.")
    command = known.get(name)
    parser = _demo_parser() if command is None else command_parser(command)
    given, unknown = parser.parse_known_args(_joined(arguments[1:], command))
    if unknown:
        word = unknown[0].partition("=")[0]
        hint = " Put the formula, and any value that holds spaces, in quotes."
        if word.startswith("--"):
            hint = suggestion(word, re.findall(r"--[a-z-]+", parser.format_help()))
        raise UsageError(f"{name} does not take {word!r}.{hint} See '{parser.prog} --help'.")
    return command, given


def _joined(arguments: Sequence[str], command: Command | None) -> list[str]:
    """Let ``--x_range -1 1`` mean ``--x-range=-1,1``; argparse would take -1,1 for an option."""
    options = [*command.options, *result_options(command), *READING] if command else []
    lists = {option.flag for option in options if "list" in option.kinds} - {"--rng", "--na-values"}
    valued = {option.flag for option in options if not option.is_switch}
    result: list[str] = []
    for word in arguments:
        flag, equals, value = (result[-1] if result else "").partition("=")
        figures = all(map(is_figure, word.split(",")))
        if figures and flag in valued and not equals:
            result[-1] += f"={word}"
        elif figures and flag in lists and value:
            result[-1] += f",{word}"
        else:
            result.append(re.sub(r"^--[\w-]+", lambda match: match[0].replace("_", "-"), word))
    return result


def _overview(known: dict[str, Command]) -> _Parser:
    lines = [f"  {name}\n      {read_docstring(c.function).summary}" for name, c in known.items()]
    examples = [_DEMO_EXAMPLES[0], *(command.examples[0] for command in known.values())][:3]
    parser = _Parser(
        prog="sdformula",
        usage='sdformula COMMAND "FORMULA" FILE [options]',
        description="Nonparametric tests of stochastic dominance, monotonicity and conditional "
        "independence.\n\ncommands:\n" + "\n".join([*lines, f"  demo\n      {_DEMO}"]),
        epilog=f"{_listed(examples)}\n\nFor a command's options: sdformula COMMAND --help",
    )
    parser.add_argument("--version", action="version", version=f"sdformula {__version__}")
    return parser


_DEMO = "Run an example on real data."
_DEMO_EXAMPLES = ("sdformula demo study --report study.html", "sdformula demo --plot nsw.png")


def _demo_parser() -> _Parser:
    parser = _Parser(prog="sdformula demo", description=_DEMO, epilog=_listed(_DEMO_EXAMPLES))
    parser.add_argument(
        "example",
        nargs="?",
        choices=("study", "test"),
        default="test",
        help="study: what did access to a 401(k) plan do to households' assets? test, the default: "
        "did job training raise earnings at every age?",
    )
    _add_output(parser, plots=True, reports=True)
    return parser


def command_parser(command: Command) -> _Parser:
    docstring = read_docstring(command.function)
    parser = _Parser(
        prog=f"sdformula {command.name}",
        usage='%(prog)s "FORMULA" FILE [options]',
        description=f"{docstring.summary}\n\n{docstring.description}\n\n{_listed(command.examples)}",
        epilog=_VALUES,
    )
    formula = docstring.parameters["formula"].description
    parser.add_argument("formula", metavar="FORMULA", help=help_text(formula))
    parser.add_argument(
        "data",
        metavar="FILE",
        help="A CSV, TSV, Excel, Stata, SPSS, SAS, Parquet or Feather file; - for standard input.",
    )
    method = parser.add_argument_group("method")
    plots = any(can_plot(command.shown(view)) for view in (None, *command.views))
    output = _add_output(parser, plots, can_report(command.result))
    reading = parser.add_argument_group("reading the file (all found from its content by default)")
    if command.views:
        choices = "; ".join(
            f"{name}: {read_docstring(view).summary.rstrip('.')}"
            for name, view in command.views.items()
        )
        output.add_argument(
            "--show",
            choices=list(command.views),
            type=lambda word: word.replace("-", "_"),
            help=help_text(f"Print this instead of the summary. {choices}."),
        )
    groups = (method, command.options), (output, result_options(command)), (reading, READING)
    for group, options in groups:
        for option in options:
            option.add_to(group)
    return parser


def _add_output(parser: _Parser, plots: bool, reports: bool) -> Any:
    output = parser.add_argument_group("output")
    formats = output.add_mutually_exclusive_group()
    formats.add_argument("--json", action="store_true", help="Print the whole result as JSON.")
    formats.add_argument("--csv", action="store_true", help="Print the main figures as CSV.")
    words = "Save the plot; the name's ending, such as .png, .pdf or .svg, sets its format."
    output.add_argument("--plot", metavar="FILE", help=words if plots else argparse.SUPPRESS)
    if reports:
        words = "Save the findings, figures and methods as one web page, such as out.html."
        output.add_argument("--report", metavar="FILE", help=words)
    parser.set_defaults(show=None, report=None)
    return output


def result_options(command: Command) -> list[Option]:
    """The options of the result's own methods, but for those that the function has too."""
    methods = [(f"--show {name}", view) for name, view in command.views.items()]
    for kind in dict.fromkeys(command.shown(view) for view in (None, *command.views)):
        if hasattr(kind, "summary"):
            methods += [("", kind.summary), *([("--plot", kind.plot)] if can_plot(kind) else [])]
    options: dict[str, Option] = {}
    users: dict[str, dict[str, list[str]]] = {}
    for user, method in methods:
        for option in method_options(method):
            options.setdefault(option.name, option)
            if user and option.description:
                users.setdefault(option.name, {}).setdefault(option.description, []).append(user)
    for name, texts in users.items():
        description = " ".join(f"With {', '.join(who)}: {text}" for text, who in texts.items())
        options[name] = replace(options[name], description=description)
    if "alpha" in options:
        description = "The significance level of a verdict or a confidence interval."
        options["alpha"] = replace(options["alpha"], description=description)
    taken = {option.name for option in command.options}
    return [option for option in options.values() if option.name not in taken]


def _listed(examples: Sequence[str]) -> str:
    return "examples:\n" + "\n".join(f"  {example}" for example in examples)
