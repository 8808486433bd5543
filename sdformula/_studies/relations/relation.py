"""The public function that tests a relation in three ways, on one adjustment."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

from ..._adjustment.learners import read_learner
from ..._base.arguments import ALPHA
from ..._base.errors import ArgumentError, BlindSpotWarning, DataError
from ..._base.glossary import with_shared_options
from ..._base.record import Record, current, decide, explain, keep, note, trial, warn
from ..._base.text import in_words
from ..._base.types import Data, LearnerChoice, PerRow, Progress, Rng, Subset, Workers
from ..._data.design import Design, read_design, read_rows
from ..._data.formula import Sample
from ..._data.labels import Labels
from ..._inference.resampler import Resampler
from ..._methods.calls import Finding, conclude, no_evidence, public_call
from ..._methods.independence.checks import check_sides, has_constant_side
from ..._methods.independence.combined import all_products, by_summaries
from ..._methods.independence.series import Products
from ..._methods.independence.testing import MAX_ROWS, MIN_ROWS
from ..._methods.independence.wording import NO_REGIONS, claim, hypotheses
from ..._methods.monotonicity.directions import by_directions
from ..._methods.monotonicity.fits import Determined
from ..._results.account import recorded
from ..._results.result import TestResult
from .plots import curves_panel
from .result import Relation
from .wording import RelationWords, joint_regions


@public_call
@with_shared_options
def relation(
    formula: str,
    data: Data,
    *,
    labels: Mapping[str, str | Mapping[Any, str]] | None = None,
    learner: LearnerChoice = None,
    subset: Subset | None = None,
    weights: PerRow | None = None,
    cluster: PerRow | None = None,
    strata: PerRow | None = None,
    block_length: int | Literal["auto"] | None = None,
    missing: Literal["drop", "raise", "indicator"] = "drop",
    n_resamples: int = 999,
    rng: Rng = None,
    workers: Workers = None,
    progress: Progress = "auto",
) -> Relation:
    """Find whether y depends on x with other things held fixed, and whether it rises or falls.

    A rise is that of some quantile of y, somewhere along x; so y may both rise and fall.

    Parameters
    ----------
    formula : str
        "income ~ educ | age + region", with any controls after the bar. Each variable may be a
        number, a date or a category. Rises and falls need one y and one x, each with an order.
    learner : "forest", "boosting", estimator or None
        A machine learner whose cross-fitted predictions of y and of x join the controls' terms. In
        Python also any scikit-learn regressor.

    Returns
    -------
    Relation
        It prints its verdict in a sentence. `dependence`, `rises` and `falls` are the three tests.

    Examples
    --------
    >>> import sdformula as sd
    >>> found = sd.relation("assets ~ income | age", sd.datasets.savings(), rng=1)
    >>> found.rises.pvalue
    0.001
    """
    resampler = Resampler(n_resamples, rng, workers, progress)
    if ALPHA / 2 * (resampler.n_resamples + 1) < 1:
        raise ArgumentError(f"A relation's verdict needs at least 39 draws; got {n_resamples=}.")
    model = read_learner(learner, resampler.generator)
    sampling = subset, weights, cluster, strata, block_length, "auto", missing, labels
    sample = read_rows(
        formula, data, *sampling, controls="conditions", ranked=("outcomes", "covariates")
    )
    sample.require_rows(MIN_ROWS, MAX_ROWS)
    controls = sorted(sample.conditions.terms, key=lambda term: [f[0].name for f in term])
    sample = replace(sample, conditions=replace(sample.conditions, terms=tuple(controls)))
    y, x, z = sides = sample.outcomes, sample.covariates.variables(), sample.conditions.labels()
    check_sides(*sides, formula)
    if model is not None and not z:
        raise ArgumentError("learner= holds controls fixed, and the formula has none; omit it.")
    words = RelationWords.of(sides, Labels.of([*y, *x, *z]))
    design = read_design(sample, products=True).simplified()

    shared, records, adjusted = current(), [Record(), Record()], None
    directions: dict[str, Finding] = {}

    def nothing() -> Finding:
        told = "Test of dependence", hypotheses(*sides)
        return no_evidence(*told, resampler, claim=claim(*sides), settings={}, regions=NO_REGIONS)

    if has_constant_side(y, x):
        dependence = nothing()
    else:
        products = all_products(sides, design, model)
        with trial() as records[0]:
            dependence = by_summaries(products, sides, design, resampler)
        try:
            with trial() as records[1]:
                directions, adjusted = _directions(sample, products, design, resampler)
        except Determined as error:
            warn(BlindSpotWarning, f"Nothing can be tested. {error}")
            dependence, records = nothing(), [Record(), Record()]
    panels = dependence.panels
    if adjusted is not None:
        panels = (curves_panel(y[0], x[0], adjusted, design, directions, words),)
        dependence = replace(dependence, regions=joint_regions(directions))

    def result(finding: Finding, *own: Record) -> TestResult:
        with trial():
            for record in (shared, *own):
                keep(record)
            return conclude(finding, sample, design, resampler)

    # The first record tells of the adjustment too.
    adjustment = Record(sentences=[s for s in records[0].sentences if s[0] == "adjustment"])
    adjustment.warnings = records[0].warnings
    tests = {"dependence": result(dependence, records[0]), "rises": None, "falls": None}
    for name, each in directions.items():
        tests[name] = result(replace(each, panels=panels), adjustment, records[1])
    for record in records:
        keep(record)
    given = f", given {in_words(v.name for v in z)}" * bool(z)
    explain(
        "question",
        f"We tested whether {in_words(v.name for v in y)} depends on {in_words(v.name for v in x)}"
        f"{given}{', and whether it rises or falls' * bool(directions)}.",
    )
    explain("draws", f"Each p-value comes from {resampler.n_resamples:,} draws.")
    settings = {"learner": model and model.name, **dependence.settings, **design.settings}
    return Relation(
        formula=formula,
        nobs=sample.nobs,
        n_dropped=sample.n_dropped,
        seed=resampler.seed,
        **tests,  # type: ignore[arg-type]
        **recorded(settings | {"n_resamples": resampler.n_resamples}),
        _words=words,
        _panels=panels,
    )


def _directions(
    sample: Sample, products: Products, design: Design, resampler: Resampler
) -> tuple[dict[str, Finding], Any]:
    """As `by_directions`, or nothing where they cannot be tested."""
    variables = [*sample.outcomes, *sample.covariates.variables()]
    unordered = [each.name for each in variables if each.kind == "categorical"]
    if unordered or len(variables) > 2:
        reason = f"{unordered[0]} has no order" if unordered else "a side has several variables"
        note(f"Only dependence is tested, as {reason}.")
    else:
        try:
            return by_directions(sample, design, resampler, products.basis)
        except Determined:
            raise
        except DataError as error:
            reason = "the controls leave too little for a slope"
            warn(BlindSpotWarning, f"Rises and falls could not be tested. {error}")
    decide("tests", "dependence alone", reason)
    return {}, None
