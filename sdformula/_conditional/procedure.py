"""From a problem and a statistic to the result."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

from .._chunks import on_threads
from .._errors import Doubt, warn
from .._plotting import Panel
from .._resampling import Resampler, simulated_pvalue
from .._result import TestResult
from .._types import FloatArray
from . import wording
from .checks import check_active
from .problem import Problem


@dataclass(frozen=True, eq=False, kw_only=True)
class Finding:
    """What a statistic makes of a problem."""

    statistic: float
    draws: FloatArray
    #: Whose method it is, and the covariate values of which its null speaks.
    source: str
    scope: str
    location: dict[str, Any]
    evidence: str
    panels: tuple[Panel, ...] = ()
    #: The columns of `TestResult.regions`.
    regions: dict[str, list[Any]] | None = None
    settings: dict[str, Any]
    notes: list[str]
    doubts: list[Doubt]


Statistic: TypeAlias = Callable[[Problem, Resampler], Finding]


def run_test(problem: Problem, statistic: Statistic, resampler: Resampler) -> TestResult:
    with on_threads(resampler.threads):
        found, sample, design = statistic(problem, resampler), problem.sample, problem.design
    null, alternative = wording.hypotheses(problem, found.scope)
    warnings = [*problem.warnings, *(warn(*doubt) for doubt in found.doubts), *design.warnings]
    if problem.kind != "groups":
        terms = problem.outcomes
        warnings += check_active([terms[0] - terms[1]] if problem.kind == "pair" else terms)
    subject = "moment inequality" if problem.kind == "moments" else "dominance"
    settings = problem.settings | design.settings | found.settings
    return TestResult(
        statistic=found.statistic,
        pvalue=simulated_pvalue(found.statistic, found.draws),
        null_distribution=found.draws,
        null_hypothesis=null,
        alternative_hypothesis=alternative,
        method=f"Conditional {subject} test ({found.source})",
        formula=sample.formula,
        nobs=sample.nobs,
        n_dropped=sample.n_dropped,
        group_sizes={} if problem.groups is None else problem.groups.sizes(),
        seed=resampler.seed,
        settings=settings | {"n_resamples": resampler.n_resamples},
        location=found.location,
        evidence=found.evidence,
        notes=(*problem.notes, *found.notes),
        warnings=tuple(warnings),
        _panels=found.panels,
        _regions=found.regions,
    )
