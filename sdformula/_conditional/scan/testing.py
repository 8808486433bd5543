"""The scan as a statistic of its own, and as the check beside the paper's."""

import math
from dataclasses import dataclass, replace
from typing import Any

from ..._errors import BlindSpotWarning, DataError, ModelFitWarning
from ..._formula import Variable
from ..._resampling import Resampler, simulated_pvalue
from .. import curves
from ..assignment import Assignment, fit_assignment
from ..indexes import Indexes, choose_indexes, distinct
from ..options import Options
from ..problem import Problem
from ..procedure import Finding
from . import regions
from .boxes import MOST_IN_PAIRS, grids, upper_tails
from .learned import learned_risk
from .statistic import Scan
from .terms import terms_of

#: Beside the paper's test the scan takes at least this many draws, unless the first few show that
#: it is far from rejecting. It rejects clearly at the last p-value.
_LEAST_DRAWS, _FIRST_DRAWS, _FAR_FROM_REJECTING, _CLEARLY = 199, 48, 0.3, 0.01
#: It also takes at most about this many rows, so that it adds little to a large sample's cost.
_MOST_ROWS = 200_000


@dataclass(frozen=True)
class MultiscaleScan:
    options: Options

    def __call__(self, problem: Problem, resampler: Resampler) -> Finding:
        return self.run(problem, resampler, fit_assignment(problem, None))

    def run(
        self,
        problem: Problem,
        resampler: Resampler,
        assignment: Assignment | None,
        brief: bool = False,
        indexes: Indexes | None = None,
    ) -> Finding:
        options, sample = self.options, problem.sample
        assignment = assignment and replace(assignment, effect=None)  # the scan has no use for it
        terms, covariates = terms_of(problem, assignment), distinct(sample.covariates.factors)
        scope = f"at every value of {', '.join(covariate.name for covariate in covariates)}"
        settings: dict[str, Any] = {} if assignment is None else dict(assignment.settings)
        notes = [] if assignment is None else list(assignment.notes)
        doubts, scores = (
            ([], None) if assignment is None else (assignment.doubts, assignment.scores)
        )
        del assignment  # its basis is most of a large sample's memory
        named = options.index if isinstance(options.index, str) else None
        most_bins = options.grid if isinstance(options.grid, int) else None
        if named == "projections":
            boxes = grids(covariates, most_bins)
            notes += _reach(covariates)
        elif named == "learned":
            covariates = [learned_risk(problem, terms, problem.learner, resampler)]
            boxes = upper_tails(covariates[0])
            settings |= {"index": named, "learner": problem.learner and problem.learner.name}
            notes.append(
                "Each row's risk was rated by a fit to other rows, so the statistic depends on "
                "the seed. location['covariate_means'] describes those rated highest."
            )
        else:
            indexes = indexes or choose_indexes(
                sample, options.index, 1, problem.design.weights, resampler, scores
            )
            covariates = (
                [replace(v, name=f"index {j}") for j, v in enumerate(indexes, 1)]
                if len(indexes) > 1
                else [indexes[0]]
            )
            boxes, scope = grids(covariates, most_bins, pairs=False), indexes.scope
            settings, notes = settings | indexes.settings, [*notes, *indexes.notes]

        scan, total = Scan(problem, terms, boxes), resampler.n_resamples
        draws = scan.draws(resampler, _FIRST_DRAWS if brief else total)
        if brief and simulated_pvalue(scan.statistic, draws) < _FAR_FROM_REJECTING:
            draws = scan.draws(resampler, max(total, _LEAST_DRAWS))
        found = regions.find_regions(scan, draws)
        chance = ", though within what chance gives," * (found[0].pvalue > 0.1)
        evidence = f"Strongest{chance} for {regions.describe(problem, found[0])}."
        if found[0].difference <= 0:
            evidence = "None: no subgroup stands out against the null."
        counted = sum(int((each.penalties.min(axis=1) < float("inf")).sum()) for each in scan.boxes)
        return Finding(
            statistic=scan.statistic,
            draws=draws,
            source="multiscale scan",
            scope=scope,
            location=regions.location(problem, found[0], named != "projections"),
            evidence=evidence,
            panels=curves.panels(problem, terms, covariates, found),
            regions=regions.table(problem, covariates, found),
            settings={
                "method": "scan",
                **settings,
                "n_boxes": counted,
                "n_columns": len(terms.columns),
            },
            notes=notes,
            doubts=doubts,
        )


def _reach(covariates: list[Variable]) -> list[str]:
    if len(covariates) < 3 and all(
        v.kind != "categorical" or len(v.levels) <= 8 for v in covariates
    ):
        return []
    which = "one covariate" if len(covariates) > MOST_IN_PAIRS[-1] else "one or two covariates"
    return [
        f"The scan looks at subgroups defined by {which}. For a violation that takes more of "
        "them, or many levels of a category, use index='learned'."
    ]


def with_scan(
    found: Finding,
    problem: Problem,
    resampler: Resampler,
    assignment: Assignment | None,
    index: Any,
    indexes: Indexes,
) -> Finding:
    """The paper's finding with the scan's plot and regions, and a warning where only the scan sees.

    `assignment` is the paper's, which serves unless the scan has a default model of its own.
    The scan follows the user's `index`, which gave `indexes`.
    """
    n, notes = problem.sample.nobs, list(found.notes)
    if n > _MOST_ROWS:
        rows = problem.design.part(resampler.generator("check"), 1 / math.ceil(n / _MOST_ROWS))
        problem = problem.take(rows)
        indexes = replace(indexes, variables=[each.take(rows) for each in indexes.variables])
        notes.append(
            f"The plot and the regions come from {problem.sample.nobs:,} rows taken at random; "
            "method='scan' uses all."
        )
    if n > _MOST_ROWS or (problem.learner is None and problem.choice.model == "series"):
        try:
            assignment = fit_assignment(problem, None)
        except DataError:
            if n > _MOST_ROWS:
                return found
    scan = MultiscaleScan(Options(index=index)).run(problem, resampler, assignment, True, indexes)
    pvalue, doubts = simulated_pvalue(scan.statistic, scan.draws), list(found.doubts)
    assert scan.regions is not None
    sound = all(kind is not ModelFitWarning for kind, _ in scan.doubts)
    if sound and pvalue <= _CLEARLY and simulated_pvalue(found.statistic, found.draws) > 0.05:
        message = (
            "This statistic lets gains for most rows hide losses for some, and misses a violation "
            f"that method='scan' finds (p = {pvalue:.2g}), for {scan.regions['description'][0]}."
        )
        doubts.append((BlindSpotWarning, message))
    return replace(found, panels=scan.panels, regions=scan.regions, notes=notes, doubts=doubts)
