"""The compiled kernels, built from csrc/: arrays in, numbers out, with the GIL released."""

import importlib.machinery
import shlex
import sys
from pathlib import Path


def _holds_kernels(folder: Path) -> bool:
    suffixes = importlib.machinery.EXTENSION_SUFFIXES
    return any((folder / f"isotonic{suffix}").is_file() for suffix in suffixes)


def _sources(folder: Path) -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in folder.glob("[!.]*") if path.is_file()}


def _installed_kernels(checkout: Path) -> Path:
    """The kernels that `pip install .` built, which the source folder hides from Python.

    Those of other sources could give wrong numbers, so a wheel carries its csrc/ for comparison.
    """
    folders = [Path(entry, "sdformula", "_kernels") for entry in sys.path]
    built = [folder for folder in folders if _holds_kernels(folder)]
    for folder in built:
        if _sources(folder / "csrc") == _sources(checkout / "csrc"):
            return folder
    found = "the installed package was built from other sources" if built else "none is installed"
    raise ImportError(
        f"Python found sdformula in its source folder, {checkout}, which has no compiled kernels, "
        f"and {found}. In that folder, run: {shlex.quote(sys.executable)} -m pip install ."
    )


if not _holds_kernels(_here := Path(__file__).resolve().parent):
    __path__.append(str(_installed_kernels(_here.parents[1])))
