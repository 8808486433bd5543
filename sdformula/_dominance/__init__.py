"""Distributions of potential outcomes, and tests of dominance between them (Donald and Hsu 2014).

`fit` turns a sample into two weighted `arms`. `influence` gives an arm's distribution, quantile and
Lorenz curves with their influence functions, and `draws` draws from those. The tests reduce
the draws in `statistic`; `outcomes` turns them into `bands`.
"""

from .comparison import compare
from .estimating import potential_outcomes
from .outcomes import PotentialOutcomes
from .table import Comparison
from .testing import dominance_test

__all__ = ["Comparison", "PotentialOutcomes", "compare", "dominance_test", "potential_outcomes"]
