"""Make the modules that old pickles name importable, when no module of that name exists now."""

import importlib
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


class OldModules:
    """A finder and loader of last resort, for the names in `_stored.OLD_NAMES`."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        ours = name.startswith(f"{__package__}._") and not name.rpartition(".")[2].startswith("__")
        kernel = name.startswith(f"{__package__}._kernels")
        return ModuleSpec(name, self) if ours and not kernel and _classes(name) else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module).update(_classes(module.__name__))


def _classes(module: str) -> dict[str, type]:
    names = importlib.import_module(f"{__package__}._stored").OLD_NAMES
    paths = {path: f"{__package__}.{path}".rpartition(".") for path in names}
    return {name: names[path] for path, (home, _, name) in paths.items() if home == module}
