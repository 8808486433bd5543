"""A study's sentences, figure, report and journal tables."""

import html.parser
import json
import re

import maketables
import pyfixest
import pytest
import statsmodels.formula.api as smf

import sdformula as sd

MARKUP = '<script>alert("$x_1$ & {{ 7 }}")</script>'


def first_sentence(study):
    return study.to_dict()["findings"][0]


@pytest.mark.parametrize(
    ("formula", "labels", "sentence"),
    [
        (
            "earn ~ 1 | treat",
            {"earn": "earnings", "treat": "training"},
            "Training raised earnings by 1,790 on average (95% interval 480 to 3,110).",
        ),
        (
            "earn ~ 1 | treat",
            {"treat": {1: "trainees", 0: "controls"}},
            "Trainees had higher earn than controls, by 1,790 on average "
            "(95% interval 480 to 3,110).",
        ),
        (
            "I(earn == 0) ~ 1 | treat",
            {"I(earn == 0)": "unemployment", "treat": "training"},
            "Training lowered the rate of unemployment by 11.1 points (95% interval 2.5 to 19.6), "
            "from 35.4% to 24.3%.",
        ),
        (
            "age ~ 1 | treat",
            None,
            "No average effect of treat on age is shown: the estimate is 0.76 (95% interval "
            "-0.58 to 2.11).",
        ),
    ],
)
def test_the_summary_opens_with_the_finding(nsw, formula, labels, sentence):
    found = sd.study(formula, nsw, labels=labels, rng=1)
    assert " ".join(str(found).split()).startswith(sentence)
    assert first_sentence(found) == sentence


def test_the_summary_fits_on_a_screen(trial):
    outcomes = " + ".join(f"I(y + {j} * cost)" for j in range(10))
    for formula in ("y ~ x + site | d", f"{outcomes} ~ x + site | arm"):
        control = "a" if formula.endswith("arm") else 0
        lines = sd.study(formula, trial, control=control, rng=1).summary().splitlines()
        assert len(lines) <= 42
        assert max(map(len, lines)) <= 100


def test_the_figure_shows_the_tables_numbers(trial):
    found = sd.study("y ~ x + C(site) | d", trial, rng=1)
    effects = found.plot().figure.axes[-1]
    drawn = sorted(x for line in effects.lines[1:] for x in line.get_xdata())
    named = found.subgroups().query("description != 'all rows together'")
    assert len(named) > 1
    assert drawn == sorted({*named["estimate"], found.effects()["estimate"][0]})
    qte = found.curves["qte"]
    assert qte["estimate"].tolist() == found.qte(qte["prob"])["estimate"].tolist()


class Page(html.parser.HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.slow
def test_the_report_is_whole_and_users_text_stays_text(trial, tmp_path):
    data = trial.assign(arm=trial["arm"].replace("b", MARKUP), site=trial["site"].map(str) + MARKUP)
    labels = dict.fromkeys(("y", "x"), MARKUP)
    found = sd.study("y + event + grade ~ x + site | arm", data, control="a", labels=labels, rng=1)
    found.report(tmp_path / "study.html")
    page = Page(tmp_path / "study.html")
    assert not page.tags & {"script", "link", "iframe"}
    assert len(page.addresses) >= 6
    assert all(each.startswith("data:image/svg+xml;base64,") for each in page.addresses)
    for text in (MARKUP, *found.to_dict()["findings"], found.methods(), "Overlap and balance"):
        assert text in page.text
    assert "Chance of doing better" in page.text
    assert "Left out: theil (it takes logarithms" in page.text
    assert "Doubly robust estimation in missing data" in page.text
    assert "<script" not in found._repr_html_()
    json.dumps(found.to_dict(), allow_nan=False)


def test_a_report_needs_a_pages_name(nsw, tmp_path):
    (path := tmp_path / "data.csv").write_text("kept")
    with pytest.raises(sd.ArgumentError, match=r"ends in \.html"):
        sd.study("earn ~ 1 | treat", nsw, rng=1).report(path)
    assert path.read_text() == "kept"


@pytest.mark.slow
def test_a_study_sits_beside_other_fits_in_a_journals_table(nsw):
    found = sd.study("earn ~ age | treat", nsw, rng=1)
    others = pyfixest.feols("earn ~ treat + age", nsw), smf.ols("earn ~ treat", nsw).fit()
    table = maketables.ETable([found, *others], coef_fmt="b:.1f \n (se:.1f)")
    row = found.effects().iloc[0]
    (cells,) = table.df[table.df.index.get_level_values(-1) == "treat"].to_numpy()
    assert re.findall(r"[\d.]+", cells[0].replace(",", "")) == [
        f"{row[name]:.1f}" for name in ("estimate", "se")
    ]
    assert all(cells)
    word = " ".join(cell.text for each in table.make("docx").tables for cell in each._cells)
    for text in (table.make("tex"), table.make("gt").as_raw_html(), word):
        assert f"{row['estimate']:.1f}" in text.replace(",", "")
        assert "445" in text


@pytest.mark.slow
def test_each_arm_and_outcome_has_a_line_in_such_a_table(trial):
    found = sd.study("y + cost ~ x | arm", trial, control="a", rng=1)
    assert found.__maketables_coef_table__["b"].tolist() == found.effects()["estimate"].tolist()
    columns = [found.for_outcome(name) for name in ("y", "cost")]
    table = maketables.ETable([*columns, smf.ols("y ~ arm", trial).fit()]).df
    assert sum(all(cells) for cells in table.to_numpy()) >= 3  # both arms, and the rows
