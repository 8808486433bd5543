import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import isotonic_regression

import sdformula as sd
from tests.methods.conditional import plain

points = st.lists(
    st.tuples(st.integers(0, 6), st.integers(-9, 9) | st.floats(-9, 9), st.integers(0, 4)),
    min_size=1,
    max_size=12,
).map(lambda rows: np.array(rows, dtype=float).T)


@pytest.mark.kernel
@given(points=points, increasing=st.booleans(), use_x=st.booleans(), weighted=st.booleans())
def test_pava_equals_the_max_min_formula(points, increasing, use_x, weighted):
    x, y, weights = points
    weights[0] += 1
    sign = 1 if increasing else -1
    fit = sd.pava(y, weights if weighted else None, x=x if use_x else None, increasing=increasing)
    # A zero weight is the limit of small ones.
    limit = weights + 1e-13 if weighted else np.ones(len(y))
    expected = sign * plain.isotonic_fit(sign * y, limit, x if use_x else np.arange(len(y)))
    assert fit == pytest.approx(expected, abs=1e-9)


def plain_quantile_fit(y, weights, x, prob):
    """The max-min formula, with each stretch's lowest weighted quantile."""

    def quantile(low, high):
        own, mass = (each[(x >= low) & (x <= high)] for each in (y, weights))
        return min(v for v in own if mass[own <= v].sum() >= prob * mass.sum() * (1 - 1e-12))

    return [max(min(quantile(a, b) for b in x[x >= at]) for a in x[x <= at]) for at in x]


@pytest.mark.kernel
@given(points=points, sign=st.sampled_from([1, -1]), prob=st.sampled_from([0.1, 0.25, 0.5, 2 / 3]))
def test_a_monotone_quantile_equals_the_max_min_formula(points, sign, prob):
    x, y, weights = points
    weights[0] += 1
    fit = sd.pava(y, weights, x=x, increasing=sign > 0, quantile=prob)
    kept = weights > 0  # the others move none of these
    assert fit[kept].tolist() == plain_quantile_fit(y[kept], weights[kept], sign * x[kept], prob)
    assert (np.diff(fit[np.argsort(sign * x)]) >= 0).all()
    places = np.arange(len(y))
    assert sd.pava(y, quantile=prob).tolist() == plain_quantile_fit(y, 0 * y + 1, places, prob)


@pytest.mark.kernel
def test_monotone_quantiles_never_cross_and_no_shift_lowers_their_loss():
    x, noise = np.random.default_rng(1).normal(size=(2, 5000))
    y, probs = np.sin(2 * x) + x / 2 + noise, np.array([[0.1], [0.5], [0.51], [0.9]])
    fits = np.array([sd.pava(y, x=x, quantile=prob) for prob in probs.ravel()])
    assert (np.diff(fits, axis=0) >= 0).all()
    moved = fits, fits + 0.01 * (x > 0.3), fits - 0.01 * (x < -1)
    own, *others = (((y - fit) * (probs - (y < fit))).sum(axis=1) for fit in moved)
    assert (own < others).all()
    for prob in (0, 1, "median"):
        with pytest.raises(sd.ArgumentError, match="quantile"):
            sd.pava(y, quantile=prob)


@pytest.mark.kernel
@given(points=points)
def test_majorant_equals_the_highest_chord(points):
    x, y, _ = points
    assert sd.concave_majorant(x, y) == pytest.approx(plain.majorant(x, y), abs=1e-12)


@pytest.mark.kernel
@pytest.mark.parametrize("trend", [0, 0.01, 1, -1])
def test_pava_agrees_with_scipy_and_never_falls(trend):
    rng = np.random.default_rng(1)
    y, weights = trend * np.arange(5000) + rng.normal(size=5000), rng.uniform(0.1, 3, 5000)
    fit = sd.pava(y, weights)
    assert fit == pytest.approx(isotonic_regression(y, weights=weights).x, abs=1e-10)
    assert np.diff(fit).min() >= 0


@pytest.mark.parametrize("scale", [1e308, 1e-308])
def test_extreme_magnitudes_neither_overflow_nor_vanish(scale):
    y = np.array([1.5, 1, 0.5]) * scale
    assert sd.pava(y, [scale] * 3) / scale == pytest.approx([1, 1, 1])
    assert sd.concave_majorant([-scale, 0, scale], y * [1, 0, 1]) / scale == pytest.approx(
        [1.5, 1, 0.5]
    )


def test_any_sequence_works_and_is_left_alone():
    y = np.array([3.0, 9, 1, 9, 2])
    y.flags.writeable = False
    assert sd.pava(y[::2]).tolist() == [2, 2, 2]
    assert sd.pava(pd.Series([2, 1], index=[5, 5], dtype="Int64")).tolist() == [1.5, 1.5]
    assert sd.pava([1, 2], x=[2**60, 2**60 + 1]).tolist() == [1, 2]
    assert sd.concave_majorant(np.arange(3) + 10**18, [0, 0, 2]).tolist() == [0, 1, 2]
    assert sd.pava([]).size == sd.concave_majorant([], []).size == 0
    assert y.tolist() == [3, 9, 1, 9, 2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": [1, np.nan]}, "y must be finite.*value 2"),
        ({"y": [1, None]}, "y must be finite"),
        ({"y": [np.inf, 1]}, "y must be finite"),
        ({"y": ["1", "2"]}, "real numbers"),
        ({"y": [1j]}, "real numbers"),
        ({"y": [[1], [1, 2]]}, "real numbers"),
        ({"y": [[1, 2]]}, "one-dimensional"),
        ({"y": 3}, "one-dimensional"),
        ({"y": np.ma.array([1, 2], mask=[0, 1])}, "masked"),
        ({"y": [1, 2], "weights": [1]}, "weights has 1 values"),
        ({"y": [1, 2], "weights": [1, -1]}, "negative"),
        ({"y": [1, 2], "weights": [0, 0]}, "all zero"),
        ({"y": [1, 2], "x": [1, np.nan]}, "x must be finite"),
        ({"y": [1, 2], "increasing": "no"}, "True or False"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(sd.SDFormulaError, match=message):
        sd.pava(**arguments)
