"""What the plot shows: the estimated difference, with the significant regions marked."""

import math
from typing import Any, TypeAlias

import numpy as np

from ...._base.arguments import ALPHA
from ...._base.ranks import mid_ranks, tally, tally_whole
from ...._base.text import number
from ...._base.types import FloatArray
from ...._data.formula import Variable
from ...._inference.search import Column
from ...._results.plotting import (
    BLUE,
    GREY,
    RED,
    Panel,
    layer,
    panel,
    spacing_for_tail,
    with_value_labels,
)
from ..problem.definition import Problem
from .cells import LEAST_EXPOSURE, MOST_LEVELS, Cells, Judge
from .regions import EVERYONE, Subgroup, describe_values
from .terms import BoxTerms

_MOST_LINES = 15
_SIGNIFICANT, _BY_ITSELF = "significant at 5%", "significant by itself"
_PALE_RED = "#E08F92"
_MARK: dict[str, Any] = {"linestyle": "", "marker": "o", "color": "black", "label": _BY_ITSELF}

#: A subgroup's name, its difference with the standard error, and whether it is significant.
_Line: TypeAlias = tuple[str, float, float, bool]


def panels(
    problem: Problem,
    terms: BoxTerms,
    covariates: list[Variable],
    regions: list[Subgroup],
    critical_value: float,
) -> tuple[Panel]:
    significant = [region for region in regions if region.pvalue <= ALPHA]
    judge = Judge(problem, terms, len(covariates), critical_value if significant else math.inf)
    if len(covariates) > 1 or (
        len(covariates[0].levels) > MOST_LEVELS and covariates[0].kind == "categorical"
    ):
        return (_subgroups(judge, covariates, significant, regions[0]),)
    cells = Cells(problem, terms, covariates[0])
    if len(terms.thresholds) > 1:
        shown = _surface(judge, cells, significant)
        return (with_value_labels(shown, covariates[0], problem.sample.outcomes[0]),)
    return (with_value_labels(_profile(judge, cells, significant, regions[0]), covariates[0]),)


def _measure(problem: Problem, name: str) -> tuple[float, str]:
    """The factor to the plot's units, and what is plotted."""
    if (sides := problem.sides) is None:
        return 1, f"mean of {problem.title(name)}"
    outcome = sides.outcome
    if outcome.is_binary and problem.order == 1:
        return 100, f"{'rise' if outcome.prefers_lower else 'drop'} in the {outcome.rate} (points)"
    if problem.order == 1:
        side = "above" if outcome.prefers_lower else "at or below"
        return 100, f"extra share {side} the threshold (points)"
    if problem.order:
        tail = "excess over" if outcome.prefers_lower else "shortfall below"
        return 1, f"extra {tail} the threshold"
    return 1, f"{'rise' if outcome.prefers_lower else 'drop'} in the mean of {outcome.noun}"


def _title(problem: Problem, significant: list[Subgroup]) -> str:
    if (sides := problem.sides) is None:
        return "Red: against the null" + "; nowhere significantly" * (not significant)
    title = "{}: worse (red) or better (blue) than {}".format(*sides.titles)
    return title + "; nowhere significantly worse" * (not significant)


def _spacing(edges: FloatArray) -> tuple[float, ...]:
    return spacing_for_tail(edges, 3.5)


def _surface(judge: Judge, cells: Cells, significant: list[Subgroup]) -> Panel:
    problem, terms = judge.problem, judge.terms
    y, (factor, measure) = np.array(list(terms.thresholds)), _measure(problem, problem.outcome_name)
    middles = (y[:-1] + y[1:]) / 2
    edges = np.concatenate([[2 * y[0] - middles[0]], middles, [2 * y[-1] - middles[-1]]])
    values = factor * cells.means(terms.thresholds.values())
    table = {name: np.repeat(column, len(y)) for name, column in cells.columns().items()}
    table |= {
        name: np.tile(each, len(values))
        for name, each in (("y", y), ("y_low", edges[:-1]), ("y_high", edges[1:]))
    }
    marked = cells.significant(judge, list(terms.thresholds.values()), len(y))
    table |= {"difference": values.ravel(), "significant": marked.ravel()}
    curves: dict[str, Any] = {"difference": table}
    # Above order 1 the last thresholds can dwarf the rest.
    sizes = np.abs(values[np.isfinite(values)])
    top = float(np.quantile(sizes, 1 if problem.order == 1 else 0.85)) if sizes.any() else 1.0
    corners = "x_low", "x_high", "y_low", "y_high"
    layers = [
        layer(
            "cells",
            "difference",
            *corners,
            "difference",
            cmap="RdBu_r",
            limit=top or 1.0,
            label=measure,
        )
    ]
    outlines = [
        (
            left,
            right,
            edges[np.searchsorted(y, each.column.low)],
            edges[np.searchsorted(y, each.column.high) + 1],
        )
        for each in significant
        for left, right in zip(*cells.span(each), strict=True)
    ]
    if outlines:
        curves["regions"] = dict(zip(corners, np.transpose(outlines), strict=True))
        layers.append(layer("outlines", "regions", *corners, label=_SIGNIFICANT))
    if table["significant"].any():
        table["x"] = (table["x_low"] + table["x_high"]) / 2
        look = _MARK | {"where": ("significant", True), "markersize": 1.8}
        layers.append(layer("line", "difference", "x", "y", **look))
    labels = cells.covariate.title, f"threshold of {problem.outcome_title}"
    outcome = problem.sample.outcomes[0]
    levels = {number(outcome.shown(code)): code for code in y.tolist() if outcome.scale}
    spacing = () if cells.ticks else _spacing(cells.edges), () if levels else _spacing(edges)
    return panel(
        _title(problem, significant),
        labels,
        curves,
        layers,
        ticks=(cells.ticks, levels),
        spacing=spacing,
    )


def _profile(judge: Judge, cells: Cells, significant: list[Subgroup], first: Subgroup) -> Panel:
    """For a mean, a binary outcome, or the moment with the strongest evidence."""
    problem, terms = judge.problem, judge.terms
    at = terms.columns.index(first.column)
    factor, measure = _measure(problem, first.column.name)
    estimate = factor * cells.means([at])[:, 0]
    variances = problem.design.variances(terms.noise(at), cells.bin, len(estimate))
    reach = 2 * factor * np.sqrt(cells.smoother**2 @ variances) / np.maximum(cells.exposure, 1e-300)
    table = cells.columns() | {
        "x": (cells.edges[:-1] + cells.edges[1:]) / 2,
        "difference": estimate,
    }
    table |= {"lower": estimate - reach, "upper": estimate + reach, "worse": estimate > 0}
    table["significant"] = cells.significant(judge, [at], first.column.peers)[:, 0]
    curves: dict[str, Any] = {"difference": table}
    layers = [
        layer(
            "columns",
            "difference",
            "x_low",
            "x_high",
            "difference",
            where=("worse", worse),
            color=color,
            alpha=0.6,
        )
        for worse, color in ((True, RED), (False, BLUE))
    ]
    layers.append(
        layer(
            "intervals",
            "difference",
            "x",
            "lower",
            "upper",
            color="black",
            linewidth=0.8,
            label="± 2 standard errors",
        )
    )
    if table["significant"].any():
        look = _MARK | {"where": ("significant", True), "markersize": 4}
        layers.append(layer("line", "difference", "x", "difference", **look))
    spans = [cells.span(each) for each in significant if each.column == first.column]
    if spans:
        left, right = (np.concatenate(ends) for ends in zip(*spans, strict=True))
        low, high = np.nanmin(table["lower"], initial=0), np.nanmax(table["upper"], initial=0)
        curves["regions"] = {
            "x_low": left,
            "x_high": right,
            "low": 0 * left + low,
            "high": 0 * left + high,
        }
        layers.append(layer("outlines", "regions", *curves["regions"], label=_SIGNIFICANT))
    labels, spacing = (
        (cells.covariate.title, measure),
        (() if cells.ticks else _spacing(cells.edges), ()),
    )
    return panel(
        _title(problem, significant),
        labels,
        curves,
        layers,
        ticks=(cells.ticks, {}),
        spacing=spacing,
        zero_line=True,
    )


def _subgroups(
    judge: Judge, covariates: list[Variable], significant: list[Subgroup], first: Subgroup
) -> Panel:
    """The significant regions, everyone, and the thirds or levels of the telling covariates."""
    problem, terms = judge.problem, judge.terms
    at = terms.columns.index(first.column) if significant or problem.kind == "moments" else 0
    factor, measure = _measure(problem, terms.columns[at].name)

    def lines(cell: Any, names: list[str]) -> list[_Line]:
        exposure = np.bincount(cell, terms.exposure)
        sums = np.bincount(cell, terms.values(at))
        errors = np.sqrt(problem.design.variances(terms.noise(at), cell, len(names)))
        both = np.ones(len(names), bool)
        if problem.groups is not None:
            both = np.bincount(cell, problem.groups.treated) % np.bincount(cell) > 0
        scale = 1 / np.maximum(exposure, 1e-300)
        kept = np.flatnonzero(both & ((exposure >= LEAST_EXPOSURE) | (len(names) == 1)))
        own = 1.0 * (kept[:, None] == np.arange(len(names)))
        marks = judge.significant(cell, own, [at], terms.columns[at].peers)[:, 0]
        return [
            (names[j], sums[j] * scale[j], errors[j] * scale[j], marked)
            for j, marked in zip(kept, marks, strict=True)
        ]

    blocks = []
    for covariate in covariates:
        cell = (
            covariate.cells()[0] if covariate.kind == "categorical" else _thirds(covariate, terms)
        )
        names = [
            describe_values(covariate, np.unique(covariate.values[cell == j]))
            for j in range(cell.max() + 1)
        ]
        block = lines(cell, names)
        blocks.append(sorted(block, key=lambda line: -_z(line))[:8] if len(block) > 8 else block)
    shown: list[_Line] = [
        (
            each.place + f" ({_about(problem, each.column)})" * (each.column != first.column),
            each.difference,
            each.error,
            True,
        )
        for each in significant
    ]
    shown += [
        line
        for line in lines(np.zeros(len(terms.tested), int), [EVERYONE])
        if not any(not r.bounds for r in significant)
    ]
    for block in sorted(blocks, key=lambda block: -max(map(_z, block), default=-np.inf)):
        if len(shown) + len(block) <= _MOST_LINES:
            shown += [line for line in block if line[0] not in {each[0] for each in shown}]

    names = [line[0] for line in shown]
    estimate, error = (factor * np.array([line[j] for line in shown]) for j in (1, 2))
    kind = np.where(
        np.arange(len(shown)) < len(significant),
        "region",
        np.where(estimate > 0, "worse", "better"),
    )
    bounds = {"lower": estimate - 2 * error, "upper": estimate + 2 * error}
    table = {"subgroup": names, "kind": kind, "difference": estimate, **bounds}
    table["significant"] = [line[3] for line in shown]
    table["mark"] = np.where(table["significant"], "significant", kind)
    layers = [layer("vertical", "zero", "difference", color=GREY, linewidth=0.8)]
    for name, color in (("significant", RED), ("worse", _PALE_RED), ("better", BLUE)):
        if name in table["mark"]:
            look: dict[str, Any] = {"where": ("mark", name), "color": color}
            layers.append(layer("ranges", "subgroups", "lower", "subgroup", "upper", **look))
            look |= {"linestyle": "", "marker": "o", "markersize": 4.5}
            if name == "significant":
                look |= {"marker": "s", "markersize": 6, "label": _SIGNIFICANT}
            layers.append(layer("line", "subgroups", "difference", "subgroup", **look))
    if problem.order and (about := _about(problem, terms.columns[at])):
        measure += f", {about}"
    ticks = {name: -j for j, name in enumerate(names)}
    curves = {"subgroups": table, "zero": {"difference": [0.0]}}
    labels = f"{measure}, ±\N{NO-BREAK SPACE}2\N{NO-BREAK SPACE}s.e.", "subgroup"
    return panel(_title(problem, significant), labels, curves, layers, ticks=({}, ticks))


def _thirds(covariate: Variable, terms: BoxTerms) -> Any:
    ranks = mid_ranks(covariate.values, terms.exposure + 1e-9)
    few = len(np.unique(ranks)) <= 3
    return (tally(ranks) if few else tally_whole(3 * ranks))[1]


def _z(line: _Line) -> float:
    return line[1] / line[2] if line[2] else 0.0


def _about(problem: Problem, column: Column) -> str:
    if (sides := problem.sides) is None or math.isnan(column.low):
        return problem.title(column.name)
    if sides.outcome.is_binary:
        return ""
    over = sides.over(column.low, column.high)
    return f"averaged over {over}" if over else f"threshold {sides.outcome.place(column.low)}"
