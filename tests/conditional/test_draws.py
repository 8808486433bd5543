"""The corrections to the null draws, each against its definition."""

from functools import partial

import numpy as np
import pytest

import sdformula as sd
from sdformula._resampling import Resampler
from sdformula._sampling import Multipliers
from tests.conditional import plain

run = partial(sd.conditional_dominance_test, n_resamples=19, rng=1)


@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize("order", [None, 1, 2])
def test_selective_recentring_adds_the_slack_beyond_its_margin(order, clustered):
    n, pairs = 240, 3  # half the cube root of n
    rng = np.random.default_rng(0)
    x, w, noise = rng.random(n), rng.uniform(0.5, 1.5, n), rng.normal(size=(2, n))
    # So few values that each is a band of its own. The null is slack in two pairs of the three.
    a, b = (noise + np.array([0.8 * (x > 0.33), -0.8 * (x > 0.33)])).round().clip(-2, 2)
    w, units = w / w.mean(), np.arange(n) // (4 if clustered else 1)
    u = plain.ranks(x, w)
    table = plain.moments(a, b, w, order, np.unique(a), False) if order else (b - a)[None]
    slack = plain.clear_slack(w * table, u, units, pairs)
    if order == 2:
        slack = np.array([slack[max(j - 1, 0) : j + 2].min(axis=0) for j in range(len(slack))])
    kinks = np.array([u[u >= (pair + 0.5) / pairs].min() for pair in range(pairs)])
    multipliers = Resampler(19, 1).run(Multipliers(n, "mammen", units if clustered else None))
    expected = [
        plain.gaps(np.hstack([v * w * table, -slack]), np.r_[u, kinks]).max() / np.sqrt(n)
        for v in multipliers
    ]

    options = {"order": order} if order else {"target": "mean"}
    options |= {"weights": w, "cluster": units if clustered else None}
    result = run("a + b ~ x", {"a": a, "b": b, "x": x}, recenter="selective", **options)

    assert slack.any()
    assert result.null_distribution == pytest.approx(expected, rel=1e-8)
