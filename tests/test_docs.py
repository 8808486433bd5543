"""The manual's examples run, its links lead somewhere, and its tables can be made again."""

import re
from pathlib import Path

import pytest

import sdformula as sd
from tools.tables import DOCS, Options, Unavailable, measurements

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
TABLES = {
    f"{package}.{name}": (name, function)
    for package in ("evidence", "benchmarks")
    for name, function in measurements(package).items()
}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples_run(page, tmp_path, monkeypatch):
    if page.name == "r.md":
        pytest.skip("tests/r runs this page's examples, which need R")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for code in blocks(page, "python"):
        exec(compile(code, str(page), "exec"), namespace)


def test_the_readme_shows_the_real_output(nsw):
    result = sd.conditional_dominance_test("earn ~ age | treat", nsw, method="scan", rng=1)
    assert blocks(ROOT / "README.md", "text")[0] == f"{result.summary()}\n"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(
        r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text("utf-8")
    ):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.filterwarnings("ignore::sdformula.SDFormulaWarning")
@pytest.mark.parametrize("key", TABLES)
def test_each_table_runs_and_has_its_place(key, paper_folder):
    name, function = TABLES[key]
    assert f"<!-- begin {name} -->\n|" in (DOCS / f"{function.page}.md").read_text("utf-8")
    try:
        table = function(Options(paper_folder, quick=True, workers=1))
        rows = list(table.rows)
    except Unavailable as reason:
        pytest.skip(str(reason))
    assert rows
    assert {len(row) for row in rows} == {len(table.columns)}
