"""sdformula's functions in the R that rpy2 embeds, and checks against R's own packages.

Importing this needs neither R nor rpy2.
"""

from ._crosscheck import crosscheck
from ._embedded import expose

__all__ = ["crosscheck", "expose"]
