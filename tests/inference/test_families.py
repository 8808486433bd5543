"""Adjusted p-values and intervals for ratios, held to their definitions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.stats.multitest import multipletests

from sdformula._inference.families import fieller, holm


@given(st.lists(st.sampled_from([0, 0.001, 0.01, 0.03, 0.2, 1]), min_size=1, max_size=7))
def test_holm_is_statsmodels(pvalues):
    assert holm(np.array(pvalues, float)) == pytest.approx(multipletests(pvalues, method="holm")[1])


@given(st.integers(0, 2**32))
def test_fiellers_interval_holds_the_ratios_that_are_not_rejected(seed):
    generator = np.random.default_rng(seed)
    (top, bottom), root = 4 * generator.normal(size=2), generator.normal(size=(2, 2))
    lower, upper = fieller(top, bottom, (root @ root.T)[np.triu_indices(2)], 2)

    def z(ratio):
        return abs(top - ratio * bottom) / np.linalg.norm(root[0] - ratio * root[1])

    if abs(bottom) > 2 * np.linalg.norm(root[1]):
        assert lower < top / bottom < upper
        assert [z(lower), z(upper)] == pytest.approx([2, 2])
    else:
        assert (lower, upper) == (-np.inf, np.inf)
