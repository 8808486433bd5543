"""Hold sdformula's numbers to those of R's isotonic regression packages."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._base.arguments import check_between
from .._base.errors import ArgumentError
from .._base.types import Data, FloatArray, PerRow
from ._cases import OPTIONS, QUANTILE, Case, built_in_cases, built_in_scans, cases_from_data
from ._embedded import raw, start
from ._values import to_r
from ._wire import write

PACKAGES = ("isotone", "Iso", "fdrtool", "stats")
#: The scan holds its terms in single precision, so it can agree no more closely than this.
SCAN_TOLERANCE = 1e-5

#: An answer from R, and the size of the numbers that it was computed from.
Reference = tuple[FloatArray, float]


def crosscheck(
    formula: str | None = None,
    data: Data = None,
    *,
    weights: PerRow | None = None,
    order: int = 1,
    target: Literal["distribution", "mean"] = "distribution",
    treated: Any = None,
    dominant: Any = None,
    propensity: Literal["series", "logit", "probit", "constant"] = "series",
    center: bool = True,
    ties: Literal["mid", "max"] = "mid",
    tolerance: float = 1e-10,
) -> pd.DataFrame:
    """Compare `pava`, `concave_majorant` and the conditional dominance statistics with R.

    Each is computed again in R on ``isotone::gpava``, Iso, fdrtool and ``stats::isoreg``; for the
    paper's statistic that includes the ranks, the propensity score and the moments. The scan's
    statistic is computed in base R, which takes from sdformula only the regressions' terms. For a
    monotone quantile, whose fit need not be unique, the losses are compared with isotone's.

    Parameters
    ----------
    formula : str or None
        None takes built-in cases, with weights, ties and both directions. "y ~ x" checks the
        monotone fits and the majorant of your own data, and "y ~ x | treat" or "y1 + y2 ~ x" the
        statistics too.
    data : DataFrame, mapping or path
        At most 20,000 rows. For the statistic, distinct outcomes times distinct values of the
        covariate may come to 5 million.
    weights : str, array_like or None
        A column's name or values.
    order, target, treated, dominant, propensity, center, ties
        As for `sdformula.conditional_dominance_test`.
    tolerance : float
        The largest relative difference that counts as agreement. For the scan, which works in
        single precision, it is at least 1e-5.

    Returns
    -------
    pandas.DataFrame
        A row for each `function` and R `package`: its `version`, the number of `cases` that ran,
        the largest absolute `difference`, and the largest `relative` to the size of the values
        fitted. `status` is "agrees" or "differs"; where nothing ran it is "absent" (the package
        is not installed) or "not applicable" (isoreg takes no weights).
    """
    tolerance = check_between("tolerance", tolerance, 0)
    options = dict(zip(OPTIONS, (order, target, propensity, center, ties), strict=True))
    if formula is not None:
        cases = cases_from_data(formula, data, weights, treated, dominant, options)
    elif options != OPTIONS or any(x is not None for x in (data, weights, treated, dominant)):
        raise ArgumentError("Give a formula with your data and options, such as 'y ~ x | treat'.")
    else:
        cases = built_in_cases() + built_in_scans()
    references = References()
    answers = {case: case.answer() for case in cases}
    rows = []
    for function in dict.fromkeys(case.function for case in cases):
        allowed = max(tolerance, SCAN_TOLERANCE) if function == "scan" else tolerance
        for package in {"scan": ["base"], QUANTILE: ["isotone"]}.get(function, PACKAGES):
            version = references.version(package)
            chosen = [case for case in cases if version and case.function == function]
            found = compared((answers[case], references.answer(package, case)) for case in chosen)
            status = "agrees" if found["relative"] <= allowed else "differs"
            if not found["cases"]:
                status = "not applicable" if version else "absent"
            names = {"function": function, "package": package, "version": version}
            rows.append(names | found | {"status": status})
    return pd.DataFrame(rows)


def compared(pairs: Iterable[tuple[FloatArray, Reference | None]]) -> dict[str, Any]:
    """The largest differences: NaN where nothing ran, or where either side gave NaN."""
    gaps = [(np.abs(ours - theirs[0]).max(), theirs[1]) for ours, theirs in pairs if theirs]
    differences, sizes = np.array(gaps or [(np.nan, 1.0)]).T
    relative = differences / np.where(sizes > 0, sizes, 1.0)
    return {"cases": len(gaps), "difference": differences.max(), "relative": relative.max()}


class References:
    """references.R, in the embedded R."""

    def __init__(self) -> None:
        self.base = start().baseenv
        # Under the base environment, nothing that the user has defined can change its meaning.
        private = self.base["new.env"](parent=self.base)
        self.base["source"](str(Path(__file__).with_name("scan.R")), local=private)
        script = Path(__file__).with_name("references.R")
        self.solve = self.base["source"](str(script), local=private)[0]

    def version(self, package: str) -> str | None:
        if not self.base["requireNamespace"](package, quietly=True)[0]:
            return None
        return self.base["getNamespaceVersion"](package)[0]

    def answer(self, package: str, case: Case) -> Reference | None:
        inputs = self.base["unserialize"](raw(write(to_r(case.for_r(), lambda value: None))))
        found = self.solve(case.function, package, inputs)
        if self.base["is.null"](found)[0]:
            return None
        return np.array(found[0], dtype=float), float(found[1][0])
