"""conditional_independence_test: its statistics, options, reports and refusals."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sdformula as sd
from sdformula._methods.independence import residual
from sdformula._methods.independence import statistic as measure
from sdformula._methods.independence.conditioning import Sorted, Triple
from sdformula._methods.independence.neighbors import LocalBootstrap
from sdformula._methods.independence.rectangles import Coordinate
from tests.methods.independence import plain

INF = np.inf
FORMULA = "y ~ x | z"


def run(formula, data, **options):
    options = {"n_resamples": 99, "rng": 1, "workers": 1} | options
    return sd.conditional_independence_test(formula, data, **options)


def sample(n=200, c=0.0, seed=0):
    rng = np.random.default_rng(seed)
    z, w, e, f = rng.normal(size=(4, n))
    columns = {"y": z + e + c * f, "x": z + f, "z": z, "w": w, "count": rng.poisson(1, n)}
    return pd.DataFrame(columns | {"kind": rng.choice(["a", "b", "c"], n)})


def indicators(data, points, names, settings):
    """Whether each row is in each point's rectangle, from what the result reports."""
    inside = np.ones((len(points), len(data)), bool)
    for name in names:
        values, at = data[name].to_numpy(), points[name].to_numpy()
        below, above = settings["rectangles"][name]
        if below == above == 0:
            inside &= values == at[:, None]
            continue
        masses = (settings["mass_points"] or {}).get(name, ())
        interval = plain.inside([values], [at - below], [at + above])
        if name == "pay_z":
            interval &= ~np.isin(values, masses)
        inside &= np.where(np.isin(at, masses)[:, None], values == at[:, None], interval)
    return inside


@pytest.mark.filterwarnings("ignore::sdformula.SDFormulaWarning")
@pytest.mark.parametrize("given", [False, True], ids=["own points", "given points"])
@pytest.mark.parametrize(
    ("sides", "rectangles"),
    [
        ((["y"], ["x"], ["z"]), None),
        ((["y"], ["x"], []), None),
        ((["y", "count"], ["x", "kind"], ["z", "w"]), None),
        ((["pay"], ["kind"], ["count", "pay_z", "w"]), None),
        ((["y"], ["x"], ["kind", "count"]), {"y": (0.5, 1), "x": (0, INF), "count": (1, 0)}),
        ((["y"], ["x"], ["z", "w"]), {"z": (INF, 0), "w": (INF, 0)}),
    ],
)
def test_rectangle_statistics_equal_direct_counting(sides, rectangles, given):
    data, other = (
        d.assign(pay=np.minimum(d.y, 1), pay_z=np.maximum(d.z, 0))
        for d in (sample(c=0.5), sample(50, seed=1))
    )
    y, x, z = (" + ".join(side) for side in sides)
    formula = f"{y} ~ {x}" + (f" | {z}" if z else "")
    options = {"method": "rectangle", "rectangles": rectangles, "points": other if given else None}
    cvm, ks = (run(formula, data, statistic=name, **options) for name in ("cvm", "ks"))
    points = other if given else data
    a = plain.dependence(*(indicators(data, points, side, cvm.settings) for side in sides)) / 200**2
    assert cvm.statistic == pytest.approx(200 * np.mean(a**2), rel=1e-12)
    assert ks.statistic == pytest.approx(200**0.5 * np.abs(a).max(), rel=1e-12)


def test_residual_statistic_equals_the_matrix_formula():
    data = sample(c=0.5).sort_values(["kind", "z"])
    points = sample(70, seed=1)
    result = run("y ~ x + count | z + kind", data, points=points, neighbors=7)
    maker = plain.residual_maker(*plain.neighbor_runs(data.z.to_numpy(), data.kind.to_numpy(), 7))
    y, x, z = (
        indicators(data, points, side, result.settings)
        for side in (["y"], ["x", "count"], ["z", "kind"])
    )
    products = (y @ maker.T) * (x @ maker.T) * z
    assert result.statistic == pytest.approx(np.mean(products.sum(1) ** 2) / 200, rel=1e-10)
    many = run("y ~ x + count | z + kind", data, points=points, neighbors=7, n_resamples=20_000)
    expected = plain.inflation(maker) * np.mean((products**2).sum(1)) / 200
    assert many.null_distribution.mean() == pytest.approx(expected, rel=0.02)


def test_nsw_statistics(paper_data):
    rectangles = {"re78": (INF, 0), "treat": (0, 0), "age": (2, 2)}
    for statistic, value in (("cvm", 0.0018523538), ("ks", 0.13453482)):
        result = run(
            "re78 ~ treat | age", paper_data("nsw"), rectangles=rectangles, statistic=statistic
        )
        assert result.statistic == pytest.approx(value, rel=1e-7)


def test_folded_multipliers_have_the_distribution_of_separate_ones(monkeypatch):
    # Sorted discrete values would make every fold alike, were it not for the rows' own signs.
    data = sample(6000).round({"y": 0, "x": 0}).assign(z=lambda d: (4 * d.z).round())
    folded = run(FORMULA, data, points=200, n_resamples=3000)
    monkeypatch.setattr(residual, "MOST_MULTIPLIERS", 6000)
    separate = run(FORMULA, data, points=200, n_resamples=3000)
    assert folded.statistic == separate.statistic
    assert folded.critical_value() == pytest.approx(separate.critical_value(), rel=0.1)


@pytest.mark.parametrize("formula", [FORMULA, "y ~ x + w"])
@pytest.mark.parametrize("points", [None, sample(40, seed=1)], ids=["own", "given"])
def test_cutting_the_work_or_not_sweeping_changes_nothing(monkeypatch, formula, points):
    data, options = sample(400), {"method": "rectangle", "points": points, "n_resamples": 1}
    whole = run(formula, data, **options)
    monkeypatch.setattr(measure, "WORK_AT_ONCE", 1000)
    monkeypatch.setattr(measure, "SWEEP_FROM", 10**9)
    cut = run(formula, data, **options)
    assert cut.statistic == whole.statistic
    assert_array_equal(cut.null_distribution, whole.null_distribution)


def test_auto_chooses_the_method():
    data = sample(600).assign(one=1)
    for formula, options, method in [
        (FORMULA, {}, "residual"),
        ("y ~ x | z + kind", {}, "residual"),
        ("y ~ x | z + w", {}, "series"),
        ("y ~ x | kind", {}, "rectangle"),
        ("y ~ x", {}, "rectangle"),
        (FORMULA, {"rectangles": {"z": (0.3, 0.3)}}, "rectangle"),
        (FORMULA, {"kernel": "epanechnikov"}, "rectangle"),
    ]:
        assert run(formula, data, **options).settings["method"] == method
    constant, none = run("y ~ x | one", data), run("y ~ x", data)
    assert (constant.statistic, constant.pvalue) == (none.statistic, none.pvalue)


def test_two_rare_events_avoid_the_residual_method():
    data = sample(1000)
    data = data.assign(ill=np.where(data.w > 1.9, "yes", "no"), treated=data["count"] > 3)
    assert run("ill ~ treated | z", data).settings["method"] == "rectangle"
    assert run("y ~ treated | z", data).settings["method"] == "residual"
    with pytest.warns(sd.SDFormulaWarning, match="rare values of both"):
        run("ill ~ treated | z", data, method="residual")


def test_default_rectangles():
    data = sample(1000)
    data = data.assign(pay=data.y.clip(0), age=(3 * data.w + 30).round(), flag=data.x > 0)
    settings = run("pay + age ~ kind + flag + count | z", data, method="rectangle").settings
    window = settings["rectangles"]["z"]
    atoms = dict.fromkeys(["kind", "flag", "count"], (0, 0))
    assert settings["rectangles"] == {"pay": (INF, 0), "age": (INF, 0), **atoms, "z": window}
    assert settings["mass_points"] == {"pay": (0,)}

    def half_width(data):
        return run(FORMULA, data, method="rectangle").settings["rectangles"]["z"][0]

    assert half_width(data[:200]) > 1.3 * window[0]
    data.loc[0, "z"] = 1e12
    assert half_width(data) == pytest.approx(window[0], rel=0.1)


def test_ordered_categories_act_as_their_positions():
    data = sample(c=1)
    codes = data["count"].clip(0, 2)
    labels = pd.Categorical.from_codes(codes, ["low", "mid", "high"], ordered=True)
    first, second = (
        run("y ~ g | z", data.assign(g=g), rectangles={"g": (INF, 0)}) for g in (codes, labels)
    )
    assert first.statistic == second.statistic
    assert second.location["g"] in ("low", "mid")


@pytest.mark.parametrize("method", ["rectangle", "residual"])
def test_row_order_workers_and_units_change_nothing(method):
    data = sample(300).round({"z": 1})
    before = data.copy()
    first = run(FORMULA, data, method=method, n_resamples=300, points=100)
    pd.testing.assert_frame_equal(data, before)
    with ThreadPoolExecutor(2) as pool:
        for other, workers in [
            (data.sort_values("y"), 1),
            (data.assign(y=np.exp(data.y), z=data.z * 2.0**40), 3),
            (data, pool),
        ]:
            again = run(FORMULA, other, method=method, n_resamples=300, points=100, workers=workers)
            assert again.statistic == first.statistic
            assert_array_equal(again.null_distribution, first.null_distribution)


def test_neighbours_tied_in_distance_are_chosen_at_random():
    # The last row has the 100 rows at 0 and the 100 rows at 2 at the same distance.
    z = np.repeat([0.0, 2.0, 1.0], [100, 100, 1])
    y = Coordinate("y", np.arange(201.0))
    rows = Sorted.of(Triple((y,), (y,), (Coordinate("z", z),)))
    rng = np.random.default_rng(0)
    chosen = [
        LocalBootstrap.of(rows, 5, None, "uniform", rng).neighbors[100, 1:] for _ in range(200)
    ]
    assert_allclose(np.histogram(chosen, 4, (0, 201))[0] / 800, 0.25, atol=0.06)


def test_epanechnikov_weights_follow_equation_14():
    z = Coordinate("z", np.array([0, 1, 2, 4, 9, 20.0]))
    rng = np.random.default_rng(0)
    bootstrap = LocalBootstrap.of(Sorted.of(Triple((z,), (z,), (z,))), 3, 3, "epanechnikov", rng)
    weights = 1 - (np.array([0, 1, 2]) / 4) ** 2
    shares = np.bincount(bootstrap.donors(rng, 20_000)[:, :, 0].ravel()) / 40_000
    assert_allclose(shares, weights / weights.sum(), atol=0.01)


def test_more_points_than_rows_pair_each_z_with_its_window():
    rows = Sorted.of(
        Triple(*((Coordinate(name, sample()[name].to_numpy()),) for name in "yxz")).with_windows({})
    )
    anchors, z = measure.Anchors.draw(rows, 1000, np.random.default_rng(0)), rows.triple.z[0]
    assert_array_equal(np.bincount(anchors.z), 5)
    assert 0 < np.abs(z.values[anchors.sides] - z.values[anchors.z]).max() <= z.rectangle.above
    assert run(FORMULA, sample(), method="rectangle", points=1000).settings["points"] == 1000


def test_large_samples_use_fewer_points_and_say_so():
    result = run(FORMULA, sample(5000, c=0.1), n_resamples=19)
    assert result.settings["points"] == 2000
    assert "2,000 points" in result.summary()
    assert result.pvalue == 0.05


@pytest.mark.parametrize("statistic", ["cvm", "ks"])
@pytest.mark.parametrize("refit", [None, lambda draw: draw], ids=["known", "refitted"])
def test_rectangle_draws_are_the_statistic_where_y_and_x_are_independent(statistic, refit):
    data, rng = sample(100, c=2), np.random.default_rng(0)
    options = {"statistic": statistic, "method": "rectangle"}
    shuffled = (data.assign(y=rng.permutation(data.y)) for _ in range(60))
    expected = np.median([run("y ~ x", d, n_resamples=1, **options).statistic for d in shuffled])
    draws = run("y ~ x", data, refit=refit, **options).null_distribution
    assert np.median(draws) == pytest.approx(expected, rel=0.3 if statistic == "cvm" else 0.12)


def test_refit_gets_each_sample_and_its_result_is_used():
    data, seen = sample(c=1), []

    def keep(draw):
        seen.append(draw)
        return draw

    formula = "y ~ kind | z"
    kept = run(formula, data, refit=keep, n_resamples=200)
    assert len(seen) == 200
    assert_array_equal(seen[0]["z"], data["z"])
    assert set(seen[0]["kind"]) == {"a", "b", "c"}
    assert seen[0]["y"].isin(data["y"]).all()
    assert 0.3 < np.corrcoef(seen[0]["y"], data["z"])[0, 1] < 0.8
    usual = run(formula, data, method="rectangle", n_resamples=999)
    assert kept.statistic == usual.statistic
    assert kept.null_distribution.mean() == pytest.approx(usual.null_distribution.mean(), rel=0.1)
    tied = run(formula, data, refit=lambda d: {"y": d["kind"] == "a"}, n_resamples=5)
    assert tied.null_distribution.min() > usual.critical_value(0.01)


@pytest.mark.parametrize("method", ["rectangle", "residual"])
def test_location_and_plot_find_the_dependence(method):
    data = sample(1500)
    data["y"] += 2 * (data.x - data.z) * (data.z < -0.5)
    result = run(FORMULA, data, method=method)
    assert result.pvalue == 0.01
    assert "more often" in result.evidence
    assert set(result.location) == {"y", "x", "z"}
    curve = result.curves["dependence"]
    assert curve["x"][curve["estimate"].argmax()] < -0.5
    assert len(result.plot().figure.axes) == 2


@pytest.mark.parametrize("formula", ["y ~ `$a_^$`", "y ~ x | `$a_^$` + count", "`$a_^$` ~ x | z"])
def test_results_survive_pickles_json_and_plots_with_odd_names(formula):
    data = sample(300)
    data["$a_^$"] = data.kind + "$\\bad{$<b>"
    result = pickle.loads(pickle.dumps(run(formula, data)))
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["pvalue"] == result.pvalue
    assert "<b>" not in result._repr_html_()
    result.plot().figure.canvas.draw()


def test_a_z_with_no_near_neighbours_is_refused_or_warned_of():
    data = sample().assign(id=[f"p{i}" for i in range(200)], v=sample(seed=1).w)
    with pytest.raises(sd.DataError, match="No two rows agree in 'id'"):
        run("y ~ x | id", data)
    with pytest.warns(sd.SDFormulaWarning, match="150 of the 200 rows are alone"):
        run("y ~ x | id", data.assign(id=data.id.where(data.index >= 50, "many")))
    with pytest.warns(sd.SDFormulaWarning, match="too few near neighbours"):
        assert run("y ~ count | z + w + v", data, method="rectangle").warnings
    with pytest.warns(sd.SDFormulaWarning, match="Every draw equals the statistic"):
        assert run("y ~ I(count + 1) | count", data).pvalue == 1
    close = data.assign(y=data.z + 0.02 * data.w, x=data.z + 0.02 * data.v)
    for method in ("rectangle", "residual"):
        with pytest.warns(sd.SDFormulaWarning, match="may not hold its level"):
            run(FORMULA, close, method=method)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ 1 | z", {}, "both sides"),
        ("y ~ x | x", {}, "two parts"),
        ("y ~ x | z + w", {"method": "residual"}, "2 continuous variables"),
        ("y ~ x | poly(z, 11)", {"method": "rectangle"}, "more than 10"),
        (FORMULA, {"method": "series", "points": 10}, "no meaning for method='series'"),
        (FORMULA, {"method": "residual", "learner": "forest"}, "belongs to method='series'"),
        (FORMULA, {"learner": "forrest"}, "Did you mean 'forest'"),
        ("y ~ x | C(I(z // 0.01))", {"method": "series"}, "too many to remove"),
        (FORMULA, {"method": "rectangles"}, "Did you mean 'rectangle'"),
        (FORMULA, {"statistic": "ad"}, "statistic must be"),
        (FORMULA, {"method": "residual", "kernel": "epanechnikov"}, "local bootstrap"),
        (FORMULA, {"rectangles": [(1, 1)]}, "must map"),
        (FORMULA, {"rectangles": {"Z": (1, 1)}}, "Did you mean 'z'"),
        (FORMULA, {"rectangles": {"z": 1}}, "two numbers"),
        (FORMULA, {"rectangles": {"z": (-1, np.nan)}}, "two numbers"),
        (FORMULA, {"rectangles": {"z": (INF, INF)}}, "holds every row"),
        ("y ~ kind", {"rectangles": {"kind": (1, 0)}}, "no order"),
        (FORMULA, {"points": 10**9}, "points must be a whole number"),
        (FORMULA, {"points": True}, "points must be a number, or a table"),
        (FORMULA, {"points": {"y": [0], "x": [0]}}, "a column for each"),
        (FORMULA, {"points": {"y": [0], "x": [0], "z": [0, 1]}}, "one length"),
        (FORMULA, {"points": [[0, 0, np.nan]]}, "finite numbers for 'z'"),
        ("y ~ kind", {"points": [[0, "d"]]}, "has 'd' for 'kind'"),
        (FORMULA, {"neighbors": 1}, "neighbors must be"),
        (FORMULA, {"neighbors": 200}, "at most 199"),
        (FORMULA, {"neighbors": 200, "method": "rectangle"}, "at most 199"),
        (FORMULA, {"refit": 3}, "must be a function"),
        (FORMULA, {"refit": lambda d: None}, "refit must return"),
        (FORMULA, {"refit": lambda d: d[1:]}, "keep every row"),
        (FORMULA, {"cluster": np.arange(200) // 2, "method": "residual"}, "use method='series'"),
        (FORMULA, {"block_length": 2, "neighbors": 5}, "leave out rectangles"),
    ],
)
def test_bad_input(formula, options, message):
    with pytest.raises(sd.SDFormulaError, match=message):
        run(formula, sample(), **options)


def test_limits_on_rows():
    with pytest.raises(sd.DataError, match="at least 10"):
        run(FORMULA, sample(9))
    with pytest.raises(sd.DataError, match="limit is 2,000,000"):
        run(FORMULA, dict.fromkeys("yxz", np.zeros(2_000_001)))


@pytest.mark.filterwarnings("ignore::sdformula.SDFormulaWarning")
def test_awkward_samples_give_a_pvalue_or_a_clear_error():
    rng = np.random.default_rng(0)
    makers = [
        lambda n: rng.normal(size=n) * rng.choice([1e-300, 1, 1e90]),
        lambda n: rng.normal(size=n).clip(rng.choice([0, 1.2])),
        lambda n: np.where(np.arange(n) == 0, 1e90, rng.normal(size=n) * 1e-300),
        lambda n: rng.integers(0, rng.choice([1, 2, 15]), n),
        lambda n: rng.random(n) < 0.1,
        lambda n: pd.Categorical(rng.integers(0, 25, n), ordered=rng.random() < 0.5),
        lambda n: pd.Timestamp("2020") + pd.to_timedelta(rng.integers(0, 99, n), "D"),
    ]
    finished = 0
    for _ in range(150):
        n = rng.choice([10, 11, 40, 150])
        data = {name: makers[rng.integers(len(makers))](n) for name in "yxzw"}
        formula = rng.choice([FORMULA, "y ~ x | z + w", "y + w ~ x | z", "y ~ x + w"])
        try:
            result = run(str(formula), data, method=str(rng.choice(["rectangle", "residual"])))
        except sd.DataError:
            continue
        finished += 0 < result.pvalue <= 1 and bool(result.summary())
    assert finished > 100
