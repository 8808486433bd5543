"""Read users' files as they were saved, and ask where a file could mean two things."""

from .spelling import matches
from .table import Table, open_table, read_table

__all__ = ["Table", "matches", "open_table", "read_table"]
