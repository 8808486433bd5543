"""Whether y depends on x, and whether it rises or falls."""

from .relation import relation
from .result import Relation

__all__ = ["Relation", "relation"]
