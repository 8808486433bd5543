"""From a problem to the result: by the scan, or by the paper's statistic with the scan's plot."""

from dataclasses import replace

from ..._base.arguments import ALPHA
from ..._base.errors import ArgumentError, BlindSpotWarning, DataError
from ..._base.record import OWN, decide, explain, keep_decisions, note, trial, warn
from ..._data.thinning import rows_of_second_test
from ..._inference.resampler import Resampler
from ..._results.plotting import mirrored
from ..._results.result import TestResult
from ..calls import CLEARLY, Finding, conclude
from .majorant.statistic import majorant_test
from .problem.assignment import Assignment, fit_assignment
from .problem.definition import Problem
from .problem.indexes import Indexes, choose_indexes
from .problem.options import Options
from .scan.testing import scan_test


def run_test(problem: Problem, options: Options, resampler: Resampler) -> TestResult:
    sample, groups = problem.sample, problem.groups
    models_groups = groups is not None and problem.choice.model == "series"
    if problem.learner is not None and not (models_groups or options.is_learned):
        raise ArgumentError(
            "learner= has no use here: it fits the default propensity of two groups, or "
            "index='learned'."
        )
    if options.method == "scan":
        found = scan_test(problem, options, resampler, fit_assignment(problem, None))
    else:
        assignment, weights = fit_assignment(problem, options.ties), problem.design.weights
        scores = None if assignment is None else assignment.scores
        indexes = choose_indexes(
            sample, options.index, options.n_directions, weights, resampler, scores
        )
        found = majorant_test(problem, options, assignment, indexes, resampler)
        found = _with_regions(
            found, problem, Options(index=options.index), assignment, indexes, resampler
        )
    found = replace(found, settings=problem.settings | found.settings)
    if groups is not None:
        found = replace(found, group_sizes=groups.sizes(), group_titles=groups.titles())
    if sample.outcomes[0].is_negated:
        found = replace(found, panels=tuple(mirrored(each, 1) for each in found.panels))
    return conclude(found, sample, problem.design, resampler)


def _with_regions(
    found: Finding,
    problem: Problem,
    options: Options,
    assignment: Assignment | None,
    indexes: Indexes,
    resampler: Resampler,
) -> Finding:
    """The paper's finding with the scan's plot and regions, and a warning where only the scan sees.

    The scan has a default propensity model of its own, so that these regions are those of
    method="scan". Any other model is the paper's `assignment`.
    """
    with trial() as record:
        rows = rows_of_second_test(problem.design, "the scan")
        in_part = rows is not None
        if rows is not None:
            problem = problem.take(rows)
            indexes = replace(indexes, variables=[each.take(rows) for each in indexes.variables])
        if in_part or (problem.learner is None and problem.choice.model == "series"):
            try:
                assignment = fit_assignment(problem, None)
            except DataError:
                if in_part:
                    return found
            else:
                if assignment is not None:
                    decide("propensity model", "fitted again", "the scan has a model of its own")
        scan = scan_test(problem, options, resampler, assignment, True, indexes)
    keep_decisions(record, "regions")
    explain(
        "regions", f"The plot and any regions come from {OWN} multiscale scan, a separate test."
    )
    if in_part:
        note(
            f"The plot and the regions come from {problem.sample.nobs:,} of the rows; "
            "method='scan' uses all."
        )
    assert not isinstance(scan.regions, str)
    if (
        (assignment is None or assignment.is_sound)
        and scan.pvalue <= CLEARLY
        and found.pvalue > ALPHA
    ):
        warn(
            BlindSpotWarning,
            "This statistic lets gains for most rows hide losses for some, and misses a violation "
            f"that method='scan' finds (p = {scan.pvalue:.2g}), for "
            f"{scan.regions['description'][0].rpartition(': the ')[0]}.",
        )
    return replace(found, panels=scan.panels, regions=scan.regions)
