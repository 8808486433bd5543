"""A design follows its rows through a sort, and ranks are weighted."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sdformula as sd
from sdformula._ranks import mid_ranks
from sdformula._sampling import Design

N = 30


@pytest.mark.parametrize("design", [{"clusters": np.arange(N) // 4}, {"block_length": 3}])
@pytest.mark.parametrize("law", ["mammen", "normal", "exact normal", "signs"])
def test_multipliers_follow_their_rows_through_sorts(design, law):
    generator = np.random.default_rng(0)
    first, second, terms = generator.permutation(N), generator.permutation(N), generator.random(N)
    plain, order = Design(np.ones(N), **design), first[second]
    moved = plain.take(first).take(second)
    before, after = (each.multipliers(law)(np.random.default_rng(1), 5) for each in (plain, moved))
    assert np.array_equal(after, before[:, order])

    def variance(design, terms):
        chunks = design.multipliers(law).pool(lambda rows: terms[None, rows].copy(), 7)
        return sum((chunk**2).sum() for chunk in chunks), *design.variances(terms, 0 * order, 1)

    assert variance(moved, terms[order]) == pytest.approx(variance(plain, terms))
    with pytest.raises(sd.ArgumentError, match="independent rows"):
        moved.independent_rows()


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 3)), min_size=1, max_size=12))
def test_mid_ranks_are_the_weight_below_and_half_of_the_ties(rows):
    values, weights = np.array([*rows, (2, 1)], dtype=float).T
    plain = [weights @ ((values < v) + (values == v) / 2) / weights.sum() for v in values]
    assert mid_ranks(values, weights) == pytest.approx(plain)
    stacked = mid_ranks(np.concatenate([values, -values]), copies=2)
    assert stacked == pytest.approx([*mid_ranks(values), *(1 - mid_ranks(values))])
