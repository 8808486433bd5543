"""The scan's kernel and statistic, held to their definitions."""

import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sdformula as sd
from sdformula._data.formula import Variable
from sdformula._kernels.box_sums import LANES, Sets, box_draws
from sdformula._methods.conditional.scan.boxes import Axis, Grid, grids, windows_of


def random_sets(generator, n):
    """Windows, which the kernel takes from running sums, or any sets."""
    size, count = generator.integers(1, 9), generator.integers(1, 6)
    members, codes = generator.random((count, size)) < 0.5, generator.integers(0, size, n)
    sets = Sets(codes, members)
    if generator.random() < 0.5:
        starts, lasts = np.sort(generator.integers(0, size, (2, count)), axis=0)
        members = (starts[:, None] <= np.arange(size)) & (np.arange(size) <= lasts[:, None])
        sets = windows_of(codes, size, starts, lasts + 1)
    return pickle.loads(pickle.dumps(sets)), members[:, codes]


@pytest.mark.kernel
@given(st.integers(0, 2**32), st.integers(1, 30), st.integers(1, 4), st.integers(1, 3))
def test_box_draws_are_sums_over_boxes(seed, n, k, batches):
    generator = np.random.default_rng(seed)
    (first, in_first), (second, in_second) = (random_sets(generator, n) for _ in range(2))
    columns = (generator.normal(size=(n, k)) * (generator.random((n, 1)) < 0.8)).astype(np.float32)
    weights = generator.normal(size=(batches, n, LANES)).astype(np.float32)
    inside = (in_first[:, None] & in_second).reshape(-1, n)
    scales, offsets = generator.random((2, len(inside), k)).astype(np.float32)
    offsets[1:][generator.random(len(inside) - 1) < 0.3] = -np.inf

    sums = np.einsum("bi,ik,aij->ajbk", inside, columns.astype(float), weights)
    largest = box_draws(first, second, columns, weights, scales, offsets)
    assert largest == pytest.approx((sums * scales + offsets).max(axis=(2, 3)).ravel(), abs=1e-4)
    portable = box_draws(first, second, columns, weights, scales, offsets, portable=True)
    assert np.array_equal(portable, largest)
    squares = box_draws(first, second, columns, weights)
    assert squares == pytest.approx((sums**2).sum(axis=(0, 1)), rel=1e-4, abs=1e-4)
    shares = generator.random((len(inside), k)).astype(np.float32)
    rest = sums - shares * np.einsum("ik,aij->ajk", columns.astype(float), weights)[:, :, None]
    for two_sided, values in ((False, rest), (True, np.abs(rest))):
        found = box_draws(first, second, columns, weights, scales, offsets, shares, two_sided)
        assert found == pytest.approx(
            (values * scales + offsets).max(axis=(2, 3)).ravel(), abs=1e-4
        )
    factors, exact = generator.normal(size=(n, 3)), columns.astype(float)
    grid = Grid(Axis(None, first, np.ones(1)), Axis(None, second, np.ones(1)), 1)
    expected = [inside @ (factors[:, [f]] * exact ** min(f + 1, 2)) for f in range(3)]
    assert grid.sums(columns, factors) == pytest.approx(np.array(expected))


@pytest.mark.kernel
def test_the_kernel_refuses_arrays_that_do_not_fit():
    sets, ones = Sets([0, 1], np.eye(2)), np.ones((2, 1), np.float32)
    with pytest.raises(ValueError, match="needs a bin"):
        Sets([0, 2], np.eye(2))
    with pytest.raises(ValueError, match="same rows"):
        box_draws(sets, sets, ones, np.ones((1, 3, LANES), np.float32))
    with pytest.raises(ValueError, match="boxes by columns"):
        box_draws(sets, sets, ones, np.ones((1, 2, LANES), np.float32), ones, ones)
    with pytest.raises(ValueError, match="shares must be"):
        box_draws(sets, sets, ones, np.ones((1, 2, LANES), np.float32), shares=ones)


def subgroups(grid):
    return {tuple(np.flatnonzero(grid.first.rows(j))) for j in range(len(grid.first.rivals))}


def test_windows_are_halves_and_quarters_a_quarter_apart_with_more_at_the_ends():
    dyadic = {(start, start + w) for w in (64, 32) for start in range(0, 129 - w, w // 4)}
    ends = {window for w in (96, 48) for window in ((0, w), (128 - w, 128))}
    found = subgroups(grids([Variable("x", np.arange(128.0) ** 3)])[1])
    assert found == {tuple(range(*window)) for window in dyadic | ends}


@given(st.integers(0, 2**32), st.integers(8, 300), st.integers(2, 40))
def test_windows_keep_ties_together(seed, n, distinct):
    x = np.append(np.random.default_rng(seed).integers(0, distinct, n) ** 2 // 9, [-1, 200])
    for rows in subgroups(grids([Variable("x", x)])[1]):
        inside = x[list(rows)]
        assert len(rows) == ((x >= inside.min()) & (x <= inside.max())).sum()


@pytest.mark.parametrize("order", [1, 2, 0])
def test_the_statistic_is_the_largest_penalised_z(order):
    """Two categories that interact, so that both regressions are means in cells."""
    generator = np.random.default_rng(order)
    a, b = generator.integers(0, [[3], [2]], (2, 900))
    d = generator.random(900) < 0.25 + 0.1 * a
    y = np.minimum(generator.poisson(1.5 + b - 0.7 * d * (a == 1) * b), 3)
    options = {"order": order} if order else {"target": "mean"}
    data = {"y": y, "a": a, "b": b, "d": d}
    result = sd.conditional_dominance_test("y ~ C(a) * C(b) | d", data, method="scan", **options)

    cell = 2 * a + b
    size = np.bincount(cell)[cell]

    def less_cell_mean(values):
        return values - np.bincount(cell, values)[cell] / size

    columns = [(-1.0 * y, 1)]
    if order:
        levels = np.arange(3) + order - 1
        central = np.sort(y)[np.arange(1, 16) * 900 // 16].clip(levels[0], levels[-1])
        sets = [
            (central, 1),
            *((central[j : j + 7], 2) for j in (0, 4, 8)),
            *(([t], 3) for t in levels),
        ]
        columns = [
            (np.mean([(y <= t) * (t - y) ** (order - 1) for t in ts], axis=0), k) for ts, k in sets
        ]
    of_a = [(np.isin(a, s), 1) for k in (1, 2) for s in itertools.combinations(range(3), k)]
    of_b = [(b == level, 1) for level in (0, 1)]
    boxes = [(a >= 0, 1), *((rows, 2 / rows.mean()) for rows, _ in of_a + of_b)]
    boxes += [(r & s, 1 / r.mean() / s.mean()) for r, _ in of_a for s, _ in of_b]

    residuals, scores = less_cell_mean(1.0 * d), []
    q = d - residuals
    for (rows, count), (g, peers) in itertools.product(boxes, columns):
        e = less_cell_mean(g)[rows]
        restored = e**2 / (1 - 1 / size[rows])
        own, fresh = residuals[rows] ** 2 @ restored, (q * (1 - q))[rows] @ restored
        variance, total = (2 * fresh + own) / 3, residuals[rows] @ e
        z = total / np.sqrt(variance)
        if order != 1:
            terms = residuals * less_cell_mean(g) / np.sqrt(1 - 1 / size)
            standard, sizes = (terms - terms.mean()) / terms.std(), q * (1 - q) / (1 - 1 / size)
            typical, unsure = (
                terms @ terms * sizes[rows].sum() / sizes.sum(),
                20 * np.mean(standard**4),
            )
            blend = (rows.sum() * own + unsure * typical) / (rows.sum() + unsure)
            z = total / np.sqrt(max(variance, own, blend))
            bend = max(-np.mean(standard**3), 1e-8) / np.sqrt(rows.sum())
            z = np.log1p(bend * z) / bend if z > 0 else z
        scores.append(z - 0.75 * np.sqrt(2 * (1 + np.log(count))) - 0.4 * np.log(peers))
    assert result.statistic == pytest.approx(max(scores), rel=1e-5)


def test_the_draws_are_signs_on_the_terms_with_slack_boxes_shifted_down():
    generator, n = np.random.default_rng(0), 400
    x = np.arange(n) % 2
    m = generator.uniform(-1, 1, n) - 0.15 * x
    result = sd.moment_inequality_test(
        "m ~ x", {"m": m, "x": x}, method="scan", n_resamples=20_000, rng=1
    )
    signs, scores = generator.choice([-1, 1], (20_000, n)), []
    for rows, count in ((x >= 0, 1), (x == 0, 2), (x == 1, 2)):
        error = np.linalg.norm(m[rows])
        slack = min(m[rows].sum() / error + np.sqrt(2 * np.log(np.log(n))), 0)
        scores.append(
            signs[:, rows] @ m[rows] / error + slack - 0.75 * np.sqrt(2 * (1 + np.log(count)))
        )
    probs = [0.1, 0.5, 0.95]
    expected = np.quantile(np.max(scores, axis=0), probs)
    assert np.quantile(result.null_distribution, probs) == pytest.approx(expected, abs=0.05)
