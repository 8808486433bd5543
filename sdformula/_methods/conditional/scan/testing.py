"""From a problem to the scan's finding."""

from dataclasses import replace
from typing import Any

from ...._base.arguments import ALPHA
from ...._base.record import OWN, decide, explain, note
from ...._base.text import in_words
from ...._data.formula import Variable
from ...._inference.corrections import FAR_FROM_REJECTING
from ...._inference.resampler import Resampler, simulated_critical_value, simulated_pvalue
from ...calls import Finding
from ..problem import wording
from ..problem.assignment import Assignment
from ..problem.definition import Problem
from ..problem.indexes import Indexes, choose_indexes, distinct
from ..problem.moment_draws import MomentWeights
from ..problem.options import Options
from . import plots, regions
from .boxes import MOST_IN_PAIRS, grids, upper_tails
from .learned import learned_risk
from .statistic import DrawnRows, Scan
from .terms import terms_of

#: A brief scan takes at least this many draws, unless the first few show it far from rejecting.
_LEAST_DRAWS, _FIRST_DRAWS = 199, 48


def scan_test(
    problem: Problem,
    options: Options,
    resampler: Resampler,
    assignment: Assignment | None,
    brief: bool = False,
    indexes: Indexes | None = None,
) -> Finding:
    """A `brief` scan takes few draws unless it may reject. `indexes` are those of `options`."""
    sample = problem.sample
    assignment = assignment and replace(assignment, effect=None)  # the scan has no use for it
    terms, covariates = terms_of(problem, assignment), distinct(sample.covariates.factors)
    scope = f"at every value of {in_words(covariate.title for covariate in covariates)}"
    settings: dict[str, Any] = {"recenter": "moment selection"}
    if assignment is not None:
        settings = assignment.settings | settings | {"leverage_correction": True}
    scores = None if assignment is None else assignment.scores
    del assignment  # its basis is most of a large sample's memory
    named = options.index if isinstance(options.index, str) else None
    most_bins = options.grid if isinstance(options.grid, int) else None
    if named == "projections":
        boxes = grids(covariates, most_bins)
        _note_reach(covariates)
    elif named == "learned":
        covariates = [learned_risk(problem, terms, problem.learner, resampler)]
        boxes = upper_tails(covariates[0])
        settings |= {"index": named, "learner": problem.learner and problem.learner.name}
        note(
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
        settings |= indexes.settings

    estimated = None
    if problem.estimation is not None:
        estimated = MomentWeights.of(problem, terms.tested.T.astype(float), terms.scales)
    rows, total = DrawnRows(problem.design, boxes, [terms], estimated), resampler.n_resamples
    scan = Scan(terms, rows, bounded=problem.order == 1)
    draws = rows.draws([scan], resampler, _FIRST_DRAWS if brief else total)
    if brief and simulated_pvalue(scan.statistic, draws) < FAR_FROM_REJECTING:
        draws = rows.draws([scan], resampler, max(total, _LEAST_DRAWS))
    if brief:
        decide(
            "draws",
            f"{len(draws):,}",
            f"{_FIRST_DRAWS} serve where p is {FAR_FROM_REJECTING:g} or more",
        )
    found = regions.find_regions(scan, draws)
    evidence = f"Strongest for {regions.describe(problem, found[0])}."
    if found[0].difference <= 0:
        evidence = "None: no subgroup stands out against the null."
    counted = sum(int((each.penalties.min(axis=1) < float("inf")).sum()) for each in scan.boxes)
    explain(
        "statistic",
        f"The statistic is {OWN} multiscale scan, after Dümbgen and Spokoiny (2001) and "
        f"Chetverikov (2012): the largest studentised violation in {counted:,} subgroups, each "
        "less a penalty for its size.",
    )
    if problem.groups is not None:
        regressed = "regressed on the same terms, and its residuals corrected for leverage"
        explain("adjustment", f"The outcome was {regressed}.")
    multipliers = (
        "random signs" if problem.estimation is None else "the multipliers of Mammen (1993)"
    )
    explain(
        "draws", f"Null draws used {multipliers}, and were recentred where the null clearly holds."
    )
    return Finding(
        statistic=scan.statistic,
        draws=draws,
        method=wording.title(problem, "multiscale scan"),
        hypotheses=wording.hypotheses(problem, scope),
        claim=wording.claim(problem),
        location=regions.location(problem, found[0], named != "projections"),
        evidence=evidence,
        panels=plots.panels(
            problem, terms, covariates, found, simulated_critical_value(draws, ALPHA)
        ),
        regions=regions.table(problem, covariates, found),
        settings={
            "method": "scan",
            **settings,
            "n_boxes": counted,
            "n_columns": len(terms.columns),
        },
    )


def _note_reach(covariates: list[Variable]) -> None:
    if len(covariates) > 2 or any(
        v.kind == "categorical" and len(v.levels) > 8 for v in covariates
    ):
        which = "one covariate" if len(covariates) > MOST_IN_PAIRS[-1] else "one or two covariates"
        note(
            f"The scan looks at subgroups defined by {which}. For a violation that takes more of "
            "them, or many levels of a category, use index='learned'."
        )
