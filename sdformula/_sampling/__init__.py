"""How the rows were sampled, and so how to draw from them. Every null draw goes through here."""

from .design import Design, IndependentRows
from .multipliers import Multipliers
from .reading import read_design, without_zero_weights
from .reassignment import Reassignment

__all__ = [
    "Design",
    "IndependentRows",
    "Multipliers",
    "Reassignment",
    "read_design",
    "without_zero_weights",
]
