"""Read users' files as they were saved, and ask where a file could mean two things."""

from .spelling import label_order, matches
from .table import Table, open_table, read_table

__all__ = ["Table", "label_order", "matches", "open_table", "read_table"]
