"""The same checks on every public function of a formula and data, found by discovery."""

import collections
import copy
import inspect
import io
import json
import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
import threadpoolctl

import sdformula as sd
from sdformula._cli.commands import commands

FUNCTIONS = {command.function.__name__: command.function for command in commands().values()}
#: A function's cases are the calls that it accepts among these.
CALLS = [
    ("y ~ x | d", {}),
    ("y ~ x + z", {}),
    ("y ~ rank", {}),
    ("y ~ x + kind | d", {"weights": "w", "cluster": "school"}),
    ("y ~ x + z", {"weights": "w", "cluster": "school"}),
    ("y ~ x | d", {"strata": "part", "population": "overlap"}),
    ("y ~ x | d", {"strata": "part", "cluster": "school"}),
    ("y ~ rank", {"strata": "part"}),
    ("y ~ x | d", {"null": "non-dominance"}),
    ("y ~ x | z", {"method": "residual"}),
    ("y ~ x + kind | d", {"method": "scan"}),
    ("y ~ rank", {"method": "scan", "cluster": "school"}),
    ("y ~ x | d", {"estimator": "doubly_robust"}),
    ("y ~ x", {"bandwidth": 1, "calibration": "refined"}),
]


def make_data(n=160):
    generator = np.random.default_rng(5)
    x, z, e = generator.normal(size=(3, n))
    columns = {"y": 0.3 * x - 0.3 * z + e, "x": x, "z": z, "d": generator.integers(0, 2, n)}
    columns |= {"w": generator.uniform(1, 2, n), "school": np.arange(n) // 2}
    columns["part"] = np.arange(n) // 40 * 1.0
    columns["kind"] = generator.choice(["a", "b", "inf"], n)
    columns["rank"] = pd.cut(z, [-9, -0.5, 0.5, 9], labels=["low", "middle", "high"])
    return pd.DataFrame(columns)


def accepts(function, formula, options):
    if not set(options) <= set(inspect.signature(function).parameters):
        return False
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", sd.SDFormulaWarning)
            function(formula, make_data(), n_resamples=39, rng=1, **options)
    except (sd.SDFormulaError, sd.SDFormulaWarning):
        return False
    return True


CASES = [
    (name, *call) for name, item in FUNCTIONS.items() for call in CALLS if accepts(item, *call)
]


@pytest.fixture(params=CASES, ids=lambda case: f"{case[0]}: {case[1]}")
def run(request):
    name, formula, options = request.param

    def call(data, **more):
        return FUNCTIONS[name](formula, data, **{"n_resamples": 39, "rng": 1} | options | more)

    call.parameters, call.formula = inspect.signature(FUNCTIONS[name]).parameters, formula
    call.name, call.options = name, options
    return call


@pytest.fixture
def data():
    return make_data()


def estimates(result):
    """The figures that no draw enters."""
    if isinstance(result, sd.TestResult):
        return [result.statistic]
    if isinstance(result, sd.Relation):
        return result.to_frame()["statistic"].tolist()
    if isinstance(result, sd.IndependenceFit):
        return [*result.params, *result.bse]
    table = result if isinstance(result, pd.DataFrame) else result.qte([0.3, 0.6])
    return table.filter(regex="^(statistic|estimate|se$)").to_numpy().ravel().tolist()


def everything(result):
    if isinstance(result, pd.DataFrame):
        return {"table": result.to_dict(), **result.attrs}
    if isinstance(result, sd.Relation):  # each of its tests repeats the account
        tests = {name: getattr(result, name) for name in ("dependence", "rises", "falls")}
        draws = {k: v and [v.statistic, *v.null_distribution] for k, v in tests.items()}
        return result.to_dict() | draws
    return result.to_dict()


def figures(result):
    """Everything but the account of how it was made."""
    account = ("settings", "decisions", "procedure", "_account")
    return {key: value for key, value in everything(result).items() if key not in account}


def test_every_function_has_a_case():
    assert {case[0] for case in CASES} == set(FUNCTIONS)
    assert len(CASES) >= 24
    assert {name for name, _, options in CASES if "strata" in options} == set(FUNCTIONS)


def test_the_order_of_the_rows_does_not_matter(run, data):
    shuffled = data.sample(frac=1, random_state=1)
    assert estimates(run(shuffled)) == pytest.approx(estimates(run(data)), rel=1e-6)


def test_unused_columns_do_not_matter(run, data):
    wider = data.assign(gaps=np.nan, objects=[{}] * len(data), C=np.inf).iloc[:, ::-1]
    assert everything(run(wider)) == everything(run(data))


def test_missing_rows_are_dropped_and_counted_or_refused(run, data):
    gaps = pd.concat([data[:3].assign(y=np.nan, part=np.nan), data])  # labels repeat
    assert everything(run(gaps)) == everything(run(data)) | {"n_dropped": 3}
    with pytest.raises(sd.DataError, match="'y' in 3"):
        run(gaps, missing="raise")


def test_a_subset_is_the_same_as_fewer_rows_and_is_counted(run, data):
    more = pd.concat([data[:3].assign(y=np.nan, school=-1, part=np.nan), data])
    result = run(more, subset="school >= 0")
    assert estimates(result) == estimates(run(data))
    assert (everything(result)["n_dropped"], everything(result)["settings"]["n_left_out"]) == (0, 3)


@pytest.mark.slow
def test_workers_do_not_matter(run, data):
    one, several = (run(data, n_resamples=299, workers=workers) for workers in (1, 3))
    assert everything(one) == everything(several)


@pytest.mark.filterwarnings("ignore::sdformula.BlindSpotWarning")  # it depends on the draws
def test_the_seed_repeats_a_run_and_another_changes_the_draws(run, data):
    first = everything(run(data, rng=None))
    assert everything(run(data, rng=first["seed"])) == first
    if first.get("null_distribution") or "qte" in first or "dependence" in first:
        assert everything(run(data, rng=first["seed"] + 1)) | {"seed": first["seed"]} != first


def test_the_input_is_left_unchanged(run, data):
    columns = {name: column.array.copy() for name, column in data.items()}
    for given in (data, columns):
        before = copy.deepcopy(given)
        run(given)
        pd.testing.assert_frame_equal(pd.DataFrame(given), pd.DataFrame(before))


def caught(call, *arguments, **options):
    """The result, and the message of each DataWarning."""
    with warnings.catch_warnings(record=True) as found:
        warnings.simplefilter("always")
        result = call(*arguments, **options)
    return result, [str(each.message) for each in found if each.category is sd.DataWarning]


def test_a_constant_outcome_gives_a_result_and_one_warning(run, data):
    if run.name == "fit_independence":  # every coefficient but 0 would leave a dependence
        with pytest.raises(sd.DataError, match="is constant"):
            run(data.assign(y=-2.0))
        return
    result, said = caught(run, data.assign(y=-2.0))
    assert any("'y' is constant (-2 in every row used)" in each for each in said)
    if isinstance(result, sd.PotentialOutcomes):
        assert result.mean()["estimate"].tolist() == pytest.approx([-2, -2, 0])
    elif isinstance(result, sd.Study):
        assert result.effects()[["estimate", "pvalue"]].to_numpy().ravel() == pytest.approx([0, 1])
        assert (result.dominance().filter(like="pvalue") == 1).all(axis=None)
        assert result.subgroups().empty
    elif isinstance(result, sd.Comparison):
        assert (result.filter(like="pvalue") == 1).all(axis=None)
    else:
        assert getattr(result, "dependence", result).pvalue == 1
    assert str(result)


def test_a_range_between_two_outcomes_gives_a_result_and_one_warning(run, data):
    given = {"y_range": (0.2, 0.8)} if "y_range" in run.parameters else {}
    said = caught(run, data.assign(y=data["y"].round()), **given)[1]
    warning = "y_range=(0.2, 0.8) holds no outcome of 'y', so the test looks at its two ends alone."
    assert said == [warning] * len(given)


def test_equal_weights_are_no_weights(run, data):
    plain = run(data, weights=None)
    for weights in (np.full(len(data), 3.0), 1 + 1e-9 * data["x"].clip(-1, 1)):
        result = run(data, weights=weights)
        assert figures(result) == figures(plain)
        assert ["weights", "ignored"] in result.decisions[["step", "choice"]].to_numpy().tolist()


def test_an_empty_range_is_refused_with_the_range_of_the_data(run, data):
    ranges = {
        "y_range",
        *(["x_range"] * (run.formula.count("+") == 0 and "rank" not in run.formula)),
    }
    for option in ("x_range", "y_range"):
        if option not in run.parameters:
            with pytest.raises(TypeError, match=option):
                run(data, **{option: (50, 60)})
        elif option in ranges:
            with pytest.raises(sd.DataError, match=f"{option}.* runs from -") as error:
                run(data, **{option: (50, 60)})
            assert isinstance(error.value, sd.ArgumentError)


def drawn(result):
    """All the text and the coordinates in a result's plot."""
    figure = result.plot().figure
    figure.draw_without_rendering()
    found = []
    for ax in figure.axes:
        texts = [*ax.get_xticklabels(), *ax.get_yticklabels(), ax.title, ax.xaxis.label]
        found += [text.get_text() for text in texts] + ax.get_legend_handles_labels()[1]
        found += [np.nan_to_num(line.get_xydata()).tolist() for line in ax.lines]
        found += [
            path.vertices.tolist() for each in ax.collections for path in each.get_paths()[:9]
        ]
    return found


def test_results_survive_pickles_and_tests_survive_json(run, data):
    result = run(data)
    assert everything(pickle.loads(pickle.dumps(result))) == everything(result)
    if isinstance(result, sd.TestResult):
        restored = sd.TestResult.from_dict(
            json.loads(json.dumps(result.to_dict(), allow_nan=False))
        )
        assert restored.to_dict() == result.to_dict()
        assert restored.summary(0.2) == result.summary(0.2)
        for name, curve in result.curves.items():
            pd.testing.assert_frame_equal(restored.curves[name], curve)


@pytest.mark.slow
def test_a_stored_result_draws_the_same_plot(run, data):
    for outcome in (data["y"], -2.0)[: 1 if run.name == "fit_independence" else 2]:
        result = caught(run, data.assign(y=outcome))[0]
        if isinstance(result, sd.TestResult):
            restored = sd.TestResult.from_dict(json.loads(json.dumps(result.to_dict())))
        else:
            restored = pickle.loads(pickle.dumps(result))
        if isinstance(result, sd.IndependenceFit):
            result, restored = (each.test(n_resamples=3, rng=1) for each in (result, restored))
        assert drawn(restored) == drawn(result)


def test_a_pickle_names_only_public_things(run, data):
    class Watching(pickle.Unpickler):
        def find_class(self, module, name):
            named.add((module, name))
            return super().find_class(module, name)

    named, result = set(), run(data)
    assert str(Watching(io.BytesIO(pickle.dumps(result))).load()) == str(result)
    ours = {pair for pair in named if pair[0].startswith("sdformula")}
    assert ("sdformula", type(result).__name__) in ours
    assert ours <= {("sdformula", name) for name in sd.__all__}


@pytest.mark.filterwarnings("ignore::sdformula.BlindSpotWarning")
def test_every_result_says_what_ran(run, data):
    result = run(pd.concat([data[:3].assign(y=np.nan), data]), rng=77)
    assert list(result.decisions) == ["step", "choice", "reason"]
    assert result.decisions.map(len).to_numpy().all()
    paragraph = result.methods()
    assert "160 rows, after dropping 3 for" in paragraph
    assert paragraph.endswith(f"sdformula {sd.__version__} and the seed 77.")
    years = re.findall(r"year = \{(\d+)", result.references())
    assert set(years) == set(re.findall(r"\b(?:19|20)\d\d\b", paragraph))
    restored = pickle.loads(pickle.dumps(result))
    assert restored.methods() == paragraph
    pd.testing.assert_frame_equal(restored.decisions, result.decisions)


def test_shared_options_have_one_default():
    shared = (
        "rng",
        "workers",
        "progress",
        "missing",
        "subset",
        "weights",
        "cluster",
        "strata",
        "corrections",
        "x_range",
        "y_range",
    )
    for name in shared:
        signatures = (inspect.signature(function).parameters for function in FUNCTIONS.values())
        assert len({each[name].default for each in signatures if name in each}) == 1


def test_recenter_takes_both_spellings_of_none(run, data):
    if run.options.get("method") == "scan":
        for recenter in ("none", "selective"):
            with pytest.warns(sd.ArgumentWarning, match="the scan always recentres"):
                assert estimates(run(data, recenter=recenter)) == estimates(run(data))
    elif "recenter" in run.parameters:
        assert everything(run(data, recenter=None)) == everything(run(data, recenter="none"))
    else:
        assert "recenter" not in everything(run(data))["settings"]


def test_blas_keeps_to_one_thread_for_the_whole_call(run, data):
    def threads():
        return {each["num_threads"] for each in blas.info()}

    class Watched(collections.UserDict):
        def __getitem__(self, name):
            seen.append(threads())
            return super().__getitem__(name)

    blas, seen = threadpoolctl.ThreadpoolController().select(user_api="blas"), []
    with blas.limit(limits=2):
        run(Watched(dict(data)))
        assert threads() == {2}
    assert seen
    assert all(1 in each for each in seen)


def test_corrections_takes_two_values(run, data):
    if "corrections" not in run.parameters:  # a front door has one way
        assert everything(run(data))["settings"]["corrections"] == "auto"
        return
    assert everything(run(data, corrections="none"))["settings"]["corrections"] == "none"
    with pytest.raises(sd.ArgumentError, match="corrections must be"):
        run(data, corrections=False)
