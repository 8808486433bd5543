"""Compile each csrc/NAME.pyx to sdformula._kernels.NAME; pyproject.toml holds the rest."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

# `make sanitize` sets this to restore bounds checks and add the sanitizers.
CHECKED = os.environ.get("SDFORMULA_CHECKED") == "1"

SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=undefined"]

if sys.platform == "win32":
    compile_flags = ["/O2"]
elif CHECKED:
    compile_flags = ["-O1", "-g", "-fno-wrapv", "-ffp-contract=off", *SANITIZERS]
else:
    # Without contraction, the vector and the portable paths round alike on every processor.
    compile_flags = ["-O3", "-g0", "-ffp-contract=off"]

extensions = [
    Extension(
        f"sdformula._kernels.{source.stem}",
        [source.as_posix()],
        include_dirs=["csrc"],
        depends=[header.as_posix() for header in sorted(Path("csrc").glob("*.h"))],
        extra_compile_args=compile_flags,
        extra_link_args=SANITIZERS if CHECKED else [],
    )
    for source in sorted(Path("csrc").glob("*.pyx"))
]

setup(
    ext_modules=cythonize(
        extensions,
        build_dir="build/checked" if CHECKED else "build/cython",
        include_path=["csrc"],
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
        },
    )
)
