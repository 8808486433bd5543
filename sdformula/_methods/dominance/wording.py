"""Hypotheses and findings in the user's own names."""

import math
from typing import Any

import numpy as np

from ..._base.record import OWN, explain, note
from ..._base.text import describe_range, number
from .arms import mass_points
from .contrast import Contrast
from .fit import Fit
from .options import Target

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
    if fit.offer is not None:
        rest = population(fit.offer).removeprefix("in the whole population")
        rest = rest.removeprefix("among those ")
        return f"among the compliers{' ' * rest[:1].isalpha()}{rest}"
    if not fit.is_reweighted:
        return ""
    whom = "in the whole population"
    if fit.settings["population"] == "overlap":
        whom = "in the overlap population (those who could be in either group)"
    elif fit.settings["population"] == "treated" and fit.either is not None:
        whom = "among those in any treated arm"
    elif fit.settings["population"] in ("treated", "control"):
        whom = f"among those with {fit.arms[fit.settings['population'] == 'control'].name}"
    if fit.settings.get("n_trimmed"):
        whom += " left by trimming"
    if not fit.adjusted:
        return f"{whom}, weighting by the known propensity"
    part = fit.sample.covariates
    if fit.settings["estimator"] == "ipw":
        part = fit.sample.arguments.get("propensity_terms", part)
    names = [variable.name for variable in part.factors]
    names = names if len(names) <= 4 else sorted(part.sources)
    terms = ", ".join(names) if len(names) <= 4 else f"{len(part.sources)} covariates"
    return f"{whom}, adjusting for {terms}"


def source(fit: Fit) -> str:
    """Whose estimator it is."""
    if fit.offer is not None:
        return "of the compliers"
    robust = fit.adjusted and fit.settings["estimator"] == "doubly_robust"
    return "doubly robust" if robust else "Donald and Hsu 2014"


def title(contrast: Contrast) -> str:
    kind = {"distribution": "Stochastic", "lorenz": "Lorenz", "quantile": "Quantile"}
    if contrast.target.strict:
        return f"{kind[contrast.asked.name]} non-dominance test (Kaur, Rao and Singh 1994)"
    return f"{kind[contrast.asked.name]} dominance test ({source(contrast.fit)})"


def explain_statistic(contrast: Contrast, statistic: str) -> None:
    target, grid = contrast.target, contrast.fit.settings["grid"]
    norm = {
        "ks": "sqrt(n) times the largest value",
        "l1": "sqrt(n) times the integral",
        "l2": "n times the integrated square",
    }[statistic]
    where = (
        f", at {grid:,} quantiles of the outcome"
        if target.probs is None and grid != "exact"
        else ""
    )
    cited = " (Barrett and Donald 2003)"
    if statistic != "ks" or target.probs is not None:
        cited = f", in {OWN} variant of the test of Barrett and Donald (2003)"
    explain(
        "statistic",
        f"The statistic is {norm} of the violation, the difference in the "
        f"{curve_name(target.name, target.order)} where it speaks against the null{where}{cited}.",
    )
    explain("draws", "Null draws put normal multipliers on each row's influence function.")


def claim(target: Target) -> str:
    """Such as "dominance at second order, at thresholds from 0 to 1"."""
    if target.probs is not None:
        kind = "Lorenz dominance" if target.name == "lorenz" else "dominance of the quantiles"
        return f"{kind} at probabilities {describe_range(target.probs[0], target.probs[-1])}"
    where = f", at thresholds {describe_range(*target.y_range)},"
    sense = _ORDINALS.get(target.order, f"order {target.order}")
    return f"dominance at {sense}{where * any(map(math.isfinite, target.y_range))}"


def hypotheses(contrast: Contrast) -> tuple[str, str]:
    """The null and the alternative."""
    fit, target = contrast.fit, contrast.asked
    first, second = contrast.dominant.name, contrast.other.name
    subject, rival = first, second
    if fit.groups is not None:
        subject, rival = (f"{fit.outcome_name} with {name}" for name in (first, second))
    curve, settings = curve_name(target.name, target.order), contrast.settings()
    low, high = settings["y_range" if target.probs is None else "probs"]
    one, several = (
        ("threshold", "thresholds") if target.probs is None else ("probability", "probabilities")
    )
    where = (
        f", at {one} {number(low)}"
        if low == high
        else f", at {several} {describe_range(low, high)}"
    )
    verbs = "stochastically dominates", "does not stochastically dominate"
    sense = f" at {_ORDINALS.get(target.order, f'order {target.order}')}"
    if target.name == "quantile":
        verbs = "has quantiles at least as high as", "does not have quantiles as high as"
    elif target.name == "lorenz":
        verbs = "Lorenz dominates (is no more unequal than)", "does not Lorenz dominate"
    whole = (low, high) == (0, 1) if target.name == "lorenz" else target.probs is None
    if whole and not any(map(math.isfinite, target.y_range)):
        where = ""
    whom = f", {whom}" if (whom := population(fit)) else ""
    holds, fails = (
        f"{subject} {verb} {rival}{sense * (target.probs is None)}{where}{whom}" for verb in verbs
    )
    worse = "higher" if target.probs is None else "lower"
    if target.strict:
        how = "the curves touch or cross" if target is contrast.target else "its quantile is lower"
        return f"{fails}: {how} somewhere in that range.", f"{holds}."
    return f"{holds}.", f"At some {one} the {curve} is {worse} for {first} than for {second}."


def _place(contrast: Contrast, point: float) -> str:
    if contrast.target.probs is not None:
        return number(point)
    return number(contrast.fit.sample.outcomes[0].shown(point))


def evidence(contrast: Contrast, peak: int) -> str:
    """Where the estimates speak most against the null, or least for dominance."""
    target = contrast.target
    if not target.strict and contrast.violations(1.0)[peak] <= 0:
        return "The estimated curves satisfy the null at every point."
    first, second = (number(curve[peak]) for curve in contrast.curves)
    point = _place(contrast, contrast.points[peak])
    axis = contrast.fit.outcome_name if contrast.fit.groups else "the threshold"
    place = f"{axis} = {point}" if target.probs is None else f"probability {point}"
    return (
        f"{'Dominance is least clear' if target.strict else 'Strongest'} at {place}, where the "
        f"{curve_name(target.name, target.order)} is {first} for {contrast.dominant.name} and "
        f"{second} for {contrast.other.name}."
    )


def region(contrast: Contrast, low: float, high: float, largest: float) -> str:
    """Such as "earn 100 to 5000: the distribution function is up to 0.1 higher for ..."."""
    fit, target = contrast.fit, contrast.target
    axis, worse = fit.outcome_name if fit.groups else "threshold", "higher"
    if target.probs is not None:
        axis, worse = "probability", "lower"
    place, size = f"= {_place(contrast, low)}", number(largest)
    if low != high:
        place, size = f"{_place(contrast, low)} to {_place(contrast, high)}", f"up to {size}"
    return (
        f"{axis} {place}: the {curve_name(target.name, target.order)} is {size} {worse} for "
        f"{contrast.dominant.name} than for {contrast.other.name}"
    )


def add_notes(contrast: Contrast) -> None:
    """Where the test is narrower than its name."""
    grid = contrast.fit.settings["grid"]
    if contrast.target.probs is None and grid != "exact":
        note(f"The thresholds are {grid:,} quantiles of the outcome, with finer tails.")
    if contrast.asked is not contrast.target:
        note(
            "Some quantiles have no standard error, as on a value that many rows share, so the "
            "test compares the distribution functions between those quantiles."
        )
    if contrast.target.strict:
        note("Nothing is claimed outside that range: no data can show dominance far out.")
    elif contrast.target.order > 2:
        note("From order 3 the null is tested on the observed range of outcomes only.")


def location(contrast: Contrast, peak: int) -> dict[str, Any]:
    found: dict[str, Any] = {"probability": float(contrast.points[peak])}
    if contrast.target.probs is None:
        point = contrast.fit.sample.outcomes[0].shown(contrast.points[peak])
        found = dict.fromkeys(("y", "threshold"), point)
        if (probs := contrast.asked.probs) is not None:
            middle = np.mean([curve[peak] for curve in contrast.curves])
            found["probability"] = float(np.clip(middle, probs[0], probs[-1]))
    return found | {"difference": float(contrast.estimate[peak])}


def overlap(fit: Fit) -> str:
    """The diagnostics in a sentence."""
    low, high = fit.overlap["score_range"]
    arms = "; ".join(
        f"{arm.name} has {fit.overlap['effective_rows'][key]:,.0f} effective rows, the largest "
        f"with {fit.overlap['largest_weight'][key]:.1%} of the weight"
        for key, arm in zip(("treated", "control"), fit.assigned.arms, strict=True)
    )
    return f"Propensity scores run from {low:.3g} to {high:.3g}; {arms}."


def note_mass_points(fit: Fit) -> None:
    """The values on which a quantile has no standard error."""
    values = np.union1d(*(arm.values[mass_points(arm)] for arm in fit.arms))
    if not len(values) or fit.sample.outcomes[0].scale or len(fit.thresholds) <= 2:
        return
    shown = ", ".join(map(number, values[:5])) + (", ..." if len(values) > 5 else "")
    note(
        f"{fit.outcome_name} has mass points at {shown}. A quantile that falls on one has no "
        "standard error, and its bounds come from the band of the distribution function."
    )


def subject(fit: Fit) -> str:
    whom = population(fit) or "not adjusted for covariates"
    return f"{fit.outcome_name} with {fit.arms[0].name} and with {fit.arms[1].name}, {whom}"


def means_name(fit: Fit) -> str:
    outcome = fit.sample.outcomes[0]
    if fit.thresholds.tolist() != [0, 1]:
        return "Means"
    event = outcome.shown(1) if outcome.scale else outcome.label(1)
    return f"Risks of {outcome.name} = {number(event)}"
