"""The command line, made from the public functions' signatures and docstrings."""

from .run import main

__all__ = ["main"]
