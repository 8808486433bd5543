"""R's own checks of the package: `R CMD check` through reticulate, and testthat through rpy2."""

import re
import shutil
import sys
from pathlib import Path

from sdformula.r._installation import rscript
from tests.r import embedded
from tools.r_package import PACKAGE

SUGGESTED = ("broom", "generics", "testthat", "tibble")
ALL_PASSED = re.compile(r"\[ FAIL 0 \| WARN 0 \| SKIP 0 \| PASS [1-9]\d+ \]")


def test_r_cmd_check_runs_the_examples_and_tests_and_finds_nothing(needs, run, tmp_path):
    needs("reticulate", *SUGGESTED)
    r = Path(rscript()).with_name("R")
    run(r, "CMD", "build", PACKAGE, cwd=tmp_path)
    command = r, "CMD", "check", "--no-manual", *tmp_path.glob("*.tar.gz")
    report = run(*command, cwd=tmp_path, RETICULATE_PYTHON=sys.executable).stdout
    assert "Status: OK" in report, report
    assert "checking examples ... OK" in report
    tests = (tmp_path / "sdformula.Rcheck/tests/testthat.Rout").read_text(encoding="utf-8")
    assert ALL_PASSED.search(tests), tests


def test_the_same_tests_pass_through_rpy2_without_reticulate(needs, with_rpy2, tmp_path):
    needs(*SUGGESTED)
    tests = shutil.copytree(PACKAGE / "tests" / "testthat", tmp_path / "testthat")
    report, namespaces = with_rpy2(embedded.run_testthat, tests)
    assert ALL_PASSED.search(report), report
    assert "reticulate" not in namespaces
