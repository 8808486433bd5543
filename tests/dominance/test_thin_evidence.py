"""Where the normal approximation has next to nothing to work with."""

import numpy as np
import pytest

import sdformula as sd

NO_EVENTS = {"y": [0] * 50 + [1] * 20 + [0] * 980, "g": [1] * 50 + [0] * 1000}


@pytest.mark.parametrize("order", [1, 2])
def test_a_group_without_events_is_warned_of(order):
    for test in (sd.dominance_test, sd.compare):
        with pytest.warns(sd.SDFormulaWarning, match="far too small"):
            test("y ~ 1 | g", NO_EVENTS, order=order, rng=1)


def test_the_contact_set_keeps_a_binary_outcomes_only_threshold():
    data = {"y": [1] * 21 + [0] * 29 + [1] * 29 + [0] * 21, "g": [1] * 50 + [0] * 50}
    plain, contact = (
        sd.dominance_test("y ~ 1 | g", data, recenter=rule, rng=1) for rule in ("none", "contact")
    )
    assert contact.pvalue == plain.pvalue > 0.03


def test_the_sample_maximum_has_no_standard_error():
    data = {"y": np.random.default_rng(0).random(100), "g": [0, 1] * 50}
    with pytest.raises(sd.DataError, match="extreme value"):
        sd.dominance_test("y ~ 1 | g", data, target="quantile", probs=[0.99])


def test_one_row_that_decides_a_lorenz_test_is_warned_of():
    y = np.random.default_rng(0).lognormal(size=400)
    y[1] = 1000
    with pytest.warns(sd.SDFormulaWarning, match="over a fifth"):
        sd.dominance_test("y ~ 1 | g", {"y": y, "g": [0, 1] * 200}, target="lorenz", rng=1)
