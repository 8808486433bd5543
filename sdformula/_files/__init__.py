"""Read users' files as they were saved, and ask where a file could mean two things."""

from .table import Table, open_table, read_table

__all__ = ["Table", "open_table", "read_table"]
