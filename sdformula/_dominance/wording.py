"""Hypotheses and findings in the user's own names."""

import math

import numpy as np

from .._report import describe_range, number
from .contrast import Contrast
from .density import mass_points
from .fit import Fit

_ORDINALS = {1: "first order", 2: "second order", 3: "third order"}


def curve_name(target: str, order: int = 1) -> str:
    """What the curve is called."""
    if target != "distribution":
        return "Lorenz curve" if target == "lorenz" else "quantile"
    if order > 2:
        return f"distribution function integrated {order - 1} times"
    return "integrated distribution function" if order == 2 else "distribution function"


def population(fit: Fit) -> str:
    """Whom the distributions describe and what they adjust for, or "" for raw distributions."""
    if fit.groups is None or not (fit.adjusted or fit.settings["propensity"] == "known"):
        return ""
    whom = "in the whole population"
    if fit.settings["population"] == "treated":
        whom = f"among those with {fit.arms[0].name}"
    if fit.settings.get("n_trimmed"):
        whom += " left by trimming"
    if not fit.adjusted:
        return f"{whom}, weighting by the known propensity"
    part = fit.sample.covariates
    if fit.settings["estimator"] == "ipw":
        part = fit.sample.arguments.get("propensity_terms", part)
    names = [variable.name for variable in part.factors]
    terms = ", ".join(names) if len(names) <= 4 else f"{len(names)} covariates"
    return f"{whom}, adjusting for {terms}"


def hypotheses(contrast: Contrast) -> tuple[str, str]:
    """The null and the alternative."""
    fit, target = contrast.fit, contrast.target
    first, second = contrast.dominant.name, contrast.other.name
    subject, rival = first, second
    if fit.groups is not None:
        subject, rival = (f"{fit.outcome_name} with {name}" for name in (first, second))
    curve, points = curve_name(target.name, target.order), contrast.points
    span = describe_range(points[0], points[-1])
    if target.name == "distribution":
        order = _ORDINALS.get(target.order, f"order {target.order}")
        null = f"{subject} stochastically dominates {rival} at {order}"
        if any(map(math.isfinite, target.y_range)):
            null += f", at thresholds {span}"
        alternative = f"At some threshold the {curve} is higher for {first} than for {second}."
    else:
        where = f"at probabilities {span}" if len(points) > 1 else f"at probability {points[0]:g}"
        null = f"{subject} has quantiles at least as high as {rival}, {where}"
        if target.name == "lorenz":
            null = f"{subject} Lorenz dominates (is no more unequal than) {rival}"
            null += "" if (points[0], points[-1]) == (0, 1) else f", {where}"
        alternative = f"At some probability the {curve} is lower for {first} than for {second}."
    whom = population(fit)
    return f"{null}, {whom}." if whom else f"{null}.", alternative


def evidence(contrast: Contrast, peak: int) -> str:
    """Where the estimates speak most against the null."""
    if contrast.estimate[peak] <= 0:
        return "The estimated curves satisfy the null at every point."
    first, second = (number(curve[peak]) for curve in contrast.curves)
    target, point = contrast.target, number(contrast.points[peak])
    axis = contrast.fit.outcome_name if contrast.fit.groups else "the threshold"
    place = f"{axis} = {point}" if target.probs is None else f"probability {point}"
    return (
        f"Strongest at {place}, where the {curve_name(target.name, target.order)} is {first} for "
        f"{contrast.dominant.name} and {second} for {contrast.other.name}."
    )


def notes(contrast: Contrast) -> list[str]:
    """Where the test is narrower than its name."""
    found, grid = [], contrast.fit.settings["grid"]
    if contrast.target.probs is None and grid != "exact":
        found.append(f"The thresholds are {grid:,} quantiles of the outcome, with finer tails.")
    if contrast.target.order > 2:
        found.append("From order 3 the null is tested on the observed range of outcomes only.")
    return [*contrast.fit.notes, *found]


def location(contrast: Contrast, peak: int) -> dict[str, float]:
    point = float(contrast.points[peak])
    keys = ("y", "threshold") if contrast.target.probs is None else ("probability",)
    return dict.fromkeys(keys, point) | {"difference": float(contrast.estimate[peak])}


def overlap(fit: Fit) -> str:
    """The diagnostics in a sentence."""
    low, high = fit.overlap["score_range"]
    arms = "; ".join(
        f"{arm.name} has {fit.overlap['effective_rows'][key]:,.0f} effective rows, the largest "
        f"with {fit.overlap['largest_weight'][key]:.1%} of the weight"
        for key, arm in zip(("treated", "control"), fit.arms, strict=True)
    )
    return f"Propensity scores run from {low:.3g} to {high:.3g}; {arms}."


def mass_point_notes(fit: Fit) -> list[str]:
    """The values on which a quantile has no standard error."""
    values = np.union1d(*(arm.values[mass_points(arm)] for arm in fit.arms))
    if not len(values):
        return []
    shown = ", ".join(map(number, values[:5])) + (", ..." if len(values) > 5 else "")
    return [
        f"{fit.outcome_name} has mass points at {shown}. A quantile that falls on one has no "
        "standard error or band; the distribution function does."
    ]
