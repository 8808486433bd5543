import dataclasses
import io
import json
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import sdformula as sd


@pytest.fixture(scope="module")
def result():
    data = sd.datasets.nsw()
    data.loc[:2, "age"] = np.nan
    return sd.conditional_dominance_test("earn ~ age | treat", data, n_resamples=199, rng=1)


def words(text):
    return " ".join(text.split())


def test_the_summary_says_what_was_tested_and_what_follows(result):
    summary = words(result.summary())
    assert "earn for treat = 1 dominates earn for treat = 0 at order 1" in summary
    assert "442 used (182 with treat = 1, 260 with treat = 0); 3 dropped" in summary
    assert "not rejected at the 5% level. That does not prove it" in summary
    assert f"centred on {result.location['x']}" in summary
    assert "is rejected at the 1% level" in dataclasses.replace(result, pvalue=0.01).summary(0.01)
    assert "too few draws" in result.summary(0.001)


def test_it_is_frozen_and_survives_pickling(result):
    copy = pickle.loads(pickle.dumps(result))
    assert copy.summary() == result.summary()
    with pytest.raises(dataclasses.FrozenInstanceError):
        copy.pvalue = 0
    with pytest.raises(TypeError):
        copy.settings["order"] = 2
    with pytest.raises(ValueError, match="read-only"):
        copy.null_distribution[0] = 0
    assert copy.plot().get_xlabel() == "age"


def test_tables_and_json(result):
    exported = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert exported["pvalue"] == result.pvalue
    assert exported["critical_values"]["0.05"] == np.sort(result.null_distribution)[-10]
    assert exported["settings"]["grid"] == "exact"
    assert pd.concat([result.to_frame()] * 2)["statistic"].tolist() == [result.statistic] * 2


def test_plot_uses_the_axes_given(result):
    _, (left, right) = plt.subplots(1, 2)
    assert result.plot(left) is left
    assert not right.has_data()
    result.plot([left, right])
    assert right.get_title() == "Null distribution"
    with pytest.raises(sd.ArgumentError, match="ax must be"):
        result.plot("left")


@pytest.mark.parametrize("target", ["distribution", "mean"])
def test_names_and_labels_stay_text(nsw, target):
    data = {
        r"_$\bad{$": nsw["earn"],
        "<b>x</b>": np.where(nsw["age"] > 24, r"$\old{$", "<young>"),
        "g": np.where(nsw["treat"], "<script>", r"$\no{$"),
    }
    formula = r"`_$\bad{$` ~ `<b>x</b>` | g"
    result = sd.conditional_dominance_test(formula, data, target=target, n_resamples=19)
    page = result._repr_html_()
    assert "&lt;script&gt;" in page
    assert "<script>" not in page
    assert "<b>" not in page
    result.plot().figure.savefig(io.BytesIO())  # read as mathematics, these names would raise
