"""Write the R package's wrappers, NAMESPACE and help pages from the Python functions.

Run ``python -m tools.r_package`` after changing a public signature or docstring.
"""

import re
from pathlib import Path

import sdformula

from .help_pages import help_pages
from .wrappers import MARK, namespace, wrappers

PACKAGE = Path(__file__).resolve().parents[2] / "r_bridge"


def generated_files() -> dict[str, str]:
    """What each generated file should hold, by its path in the package."""
    description = (PACKAGE / "DESCRIPTION").read_text(encoding="utf-8")
    code = wrappers()
    by_hand = [path for path in sorted(PACKAGE.glob("R/*.R")) if path.name != "wrappers.R"]
    return {
        "DESCRIPTION": re.sub("(?m)^Version: .*", f"Version: {sdformula.__version__}", description),
        "R/wrappers.R": code,
        "NAMESPACE": namespace(code, [path.read_text(encoding="utf-8") for path in by_hand]),
        **{f"man/{name}.Rd": page for name, page in help_pages().items()},
    }


def stale_files() -> dict[str, str | None]:
    """The files that differ from what they should hold; None marks one that should go."""
    wanted: dict[str, str | None] = {
        f"man/{path.name}": None
        for path in PACKAGE.glob("man/*.Rd")
        if MARK in path.read_text(encoding="utf-8")
    }
    wanted |= generated_files()
    return {
        name: text
        for name, text in wanted.items()
        if not (PACKAGE / name).exists() or (PACKAGE / name).read_text(encoding="utf-8") != text
    }
