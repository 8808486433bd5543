"""A large sample's draws come from a few of its rows, and must match those from all of them."""

import itertools

import numpy as np
import pytest
from scipy import stats

import sdformula as sd
from evidence import large
from sdformula._sampling import Design, IndependentRows
from sdformula._sampling.thinning import can_thin, thin

N = 100_010


@pytest.mark.simulation
@pytest.mark.parametrize(
    ("test", "design"),
    [
        ("Dominance", "Clusters of 10"),
        ("With covariates", "Log-normal weights"),
        ("Conditional", "An event of chance 0.002"),
        ("Scan", "Log-normal weights"),
        ("Monotone", "Normal"),
        ("Monotone", "An event of chance 0.002"),
        ("Independent", "Normal"),
    ],
)
def test_thinned_draws_have_the_law_of_those_from_all_rows(test, design):
    shape, options = large.DESIGNS[design]
    thinned, full = large.both_ways(large.TESTS[test], large.unrelated(N, **shape), 299, **options)
    if test != "Independent":  # whose points follow the seed
        assert thinned.statistic == full.statistic
    assert stats.ks_2samp(thinned.null_distribution, full.null_distribution).pvalue > 0.001


def test_thinning_keeps_the_variance_of_a_sum_that_few_rows_carry():
    generator = np.random.default_rng(1)
    terms = generator.normal(size=N) * np.where(generator.random(N) < 0.001, 100, 1)
    kept = thin(Design(np.ones(N)), terms, generator)
    assert len(kept.rows) < N / 3
    assert np.isin(np.flatnonzero(np.abs(terms) > 20), kept.rows).all()
    assert np.sum(terms[kept.rows] ** 2 / kept.chances) == pytest.approx(terms @ terms, rel=0.005)


def test_thinning_keeps_clusters_whole_and_leaves_blocks_and_few_clusters_alone():
    generator, clusters = np.random.default_rng(1), np.arange(N) // 10
    kept = thin(Design(np.ones(N), clusters=clusters), generator.normal(size=N), generator)
    assert set(np.bincount(clusters[kept.rows])) == {0, 10}
    assert not can_thin(Design(np.ones(N), clusters=clusters // 100))
    assert not can_thin(Design(np.ones(N), block_length=5))
    assert not can_thin(Design(np.ones(100_000)))


def test_shuffled_tables_have_the_law_of_shuffled_rows():
    cells, levels = np.array([0, 0, 0, 1, 1, 2]), np.array([0, 0, 1, 1, 2, 2])

    def counts(labels):
        return np.bincount(3 * cells + labels, minlength=9)

    every = np.array([counts(np.array(order)) for order in itertools.permutations(levels)])
    table = counts(levels).reshape(3, 3)
    drawn = IndependentRows(6).shuffled_tables(np.random.default_rng(1), 3000, table)
    (kinds, expected), (seen, observed) = (
        np.unique(np.reshape(each, (-1, 9)), axis=0, return_counts=True) for each in (every, drawn)
    )
    assert np.array_equal(kinds, seen)
    assert stats.chisquare(observed, expected * 3000 / 720).pvalue > 0.001


@pytest.mark.filterwarnings("ignore::sdformula.SDFormulaWarning")
def test_searches_that_stop_early_leave_the_p_value_of_a_fit_as_it_is(monkeypatch):
    *x, e = np.random.default_rng(2).normal(size=(7, 80))
    data = {f"x{j}": column for j, column in enumerate(x)}
    formula = f"y ~ {' + '.join(data)}"
    fit = sd.fit_independence(formula, data | {"y": sum(x) + e}, restarts=1)
    early = fit.test(n_resamples=12, rng=1).null_distribution
    monkeypatch.setattr("sdformula._estimation.specification.MANY_PARAMETERS", 99)
    whole = fit.test(n_resamples=12, rng=1)
    above = whole.null_distribution >= whole.statistic
    assert above.any()
    assert np.array_equal(early >= whole.statistic, above)
    assert (early > whole.null_distribution).any()
