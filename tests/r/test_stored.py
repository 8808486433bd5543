"""What a release's saveRDS stored opens, prints and plots as it did."""

from sdformula.r._installation import rscript
from tests.release.calls import FOLDER


def test_saved_results_print_as_they_did(run, library):
    release = FOLDER / "0.1.0"
    done = run(rscript(), FOLDER / "stored.R", "open", release / "results.rds", R_LIBS=library)
    assert done.stdout == (release / "results.txt").read_text()
    assert not done.stderr
