"""A study's findings in sentences, and its tables with their numbers rounded for reading."""

import math
from dataclasses import replace
from typing import Any

import pandas as pd

from .._base.arguments import ALPHA
from .._base.text import in_words, number, rounded, shown_pvalue
from .._data.labels import Labels
from .._methods.conditional.scan.regions import EVERYONE
from .._methods.wording import Outcome
from .dominance import CROSSING, NOTHING, UNDEFINED
from .findings import ArmFindings, Findings

_DID = {
    "lost": "lost",
    "gained": "gained",
    "below average": "did worse than average",
    "above average": "did better than average",
}
_MEASURES = {
    "sd": "Standard deviation",
    "gini": "Gini coefficient",
    "theil": "Theil index",
    "atkinson": "Atkinson index",
    "p90_p10": "90th over 10th percentile",
    "top_10": "Share of the top tenth, %",
    "bottom_40": "Share of the bottom two fifths, %",
    "win_probability": "Chance of doing better, %",
    "violation_ratio": "Violation ratio, %",
    "helped_at_least": "Helped, at least, %",
    "harmed_at_least": "Harmed, at least, %",
}


class Words:
    """For one outcome in one arm."""

    def __init__(self, arm: ArmFindings, labels: Labels, family: int) -> None:
        self.arm, self.labels, self.family, self.mean = arm, labels, family, arm.mean
        name, label, control = arm.groups
        self.outcome = labels.name(arm.outcome.name)
        self.treated, self.control = (labels.group(name, each) for each in (label, control))
        #: Whether both groups have names of their own, such as "trainees".
        self.named = all(labels.word(name, each) for each in (label, control))
        #: The treatment, where it is a thing that some got and the others did not.
        self.treatment = labels.name(name)
        self.is_switch = (label, control) == (1, 0) and arm.fit.either is None
        self.is_switch &= name in labels.names or not self.named
        self._capital = name in labels.names if self.is_switch else labels.word(name, label)
        if self.is_switch:
            self.treated = labels.word(name, label) or "treated"
            self.control = labels.word(name, control) or "controls"
        #: For a table's column of arms.
        self.short = labels.word(name, label) or (label if isinstance(label, str) else self.treated)
        #: Shares and ranks are told in percentage points.
        self.unit = 1 if arm.measure == "mean" else 100
        self.units = {"mean": "", "share": " points", "mean rank": " percentiles"}[arm.measure]
        #: With an instrument: the offer's effect, with the keys of `mean`.
        self.offer = {k.removeprefix("offer_"): v for k, v in arm.mean.items() if "offer_" in k}

    def size(self, value: float, precision: float | None = None) -> str:
        precision = self.unit * (precision or self.mean["se"])
        if self.unit > 1 and precision > 0.3:  # percentages have one decimal, unless they need more
            precision = 1
        return rounded(self.unit * value, precision)

    def interval(self, row: Any, sign: float = 1.0, precision: float | None = None) -> str:
        low, high = sorted([sign * row["lower"], sign * row["upper"]])
        if math.isinf(low) and math.isinf(high):
            return "unbounded"
        return f"{self.size(low, precision)} to {self.size(high, precision)}"

    @property
    def subject(self) -> str:
        """What the mean effect is a difference in."""
        outcome = self.arm.outcome
        if self.arm.measure != "share":
            return self.outcome if self.arm.measure == "mean" else f"the rank in {self.outcome}"
        event = outcome.shown(1) if outcome.scale else outcome.label(1)
        return f"the {replace(self.spoken, event=event).rate}"

    @property
    def spoken(self) -> Outcome:
        better = "higher" if self.arm.sign > 0 else "lower"
        return Outcome.of([replace(self.arm.outcome, better=better)])

    @property
    def is_bounded(self) -> bool:
        return math.isfinite(self.mean["upper"] - self.mean["lower"])

    @property
    def is_shown(self) -> bool:
        return self.mean["adjusted_pvalue"] <= ALPHA and self.is_bounded

    def effect(self) -> str:
        """The mean effect, in a sentence."""
        mean, sign = self.mean, math.copysign(1, self.mean["estimate"])
        units, average = self.units, " on average" * (self.arm.measure != "share")
        if not self.is_shown:
            whose = f"effect of {self.treatment} on"
            if not self.is_switch:
                whose = f"difference between {self.treated} and {self.control} in"
            if not self.is_bounded:
                return (
                    f"Nothing can be said about the size or the sign of the {whose} "
                    f"{self.subject}: the instrument is too weak, and the interval is unbounded."
                )
            allowing = f" once all {self.family} comparisons are allowed for"
            allowing *= mean["pvalue"] <= ALPHA
            return (
                f"No {'average ' * bool(average)}{whose} {self.subject} is shown"
                f"{' for the compliers' * bool(self.offer)}{allowing}: the estimate is "
                f"{self.size(mean['estimate'])}{units} (95% interval {self.interval(mean)})."
            )
        opening = f"{self.treatment} {'raised' if sign > 0 else 'lowered'} {self.subject}"
        if not self.is_switch:
            verb = "raised" if sign > 0 else "lowered"
            opening = f"{self.treated} {verb} {self.subject}"
            if self.named:
                how = "higher" if sign > 0 else "lower"
                subject = f"{how} {self.subject}"
                if self.arm.measure != "mean":
                    subject = f"a {how} {self.subject.removeprefix('the ')}"
                opening = f"{self.treated} had {subject} than {self.control},"
        if self.offer:
            opening = f"Among the compliers, {opening}"
        elif self._capital:
            opening = opening[0].upper() + opening[1:]
        ending = f" against {self.control}" * (not self.is_switch and not self.named)
        if self.arm.measure == "share":
            ending += f", from {self.size(mean['control'])}% to {self.size(mean['treated'])}%"
        if self.arm.sign < 0:
            ending += f", which is {'worse' if sign > 0 else 'better'}"
        return (
            f"{opening} by {self.size(abs(mean['estimate']))}{units}{average} (95% interval "
            f"{self.interval(mean, sign)}){ending}."
        )

    def evidence(self, row: dict[str, Any]) -> str:
        """Where a verdict of dominance rests."""
        verdict, found = row["verdict"], []
        for word in ("worse", "better"):
            if verdict == CROSSING or verdict.startswith(word):
                low, high = map(number, row[f"{word}_at"])
                found.append(f"{word} {f'at {low}' if low == high else f'from {low} to {high}'}")
        return " and ".join(found)

    def distribution(self, whose: bool) -> str:
        """The verdict in a sentence; nothing for two values, of which the mean says all."""
        if len(self.arm.fit.thresholds) <= 2 or not self.is_bounded:
            return ""
        first, second = self.arm.dominance
        subject = f"distribution of {self.outcome}"
        subject += f" for {self.treated}" * whose
        word, _, extent = first["verdict"].partition(" ")
        other = {"better": "worse", "worse": "better"}.get(word)
        if first["verdict"] == CROSSING:
            return f"The {subject} is {self.evidence(first)}: the two distributions cross."
        if extent == "throughout":
            return f"The {subject} is {word} throughout its middle 80%."
        if other:
            return f"Part of the {subject} is {word}, and no part is shown to be {other}."
        if second["verdict"].startswith(("worse", "better")):
            word = second["verdict"].partition(" ")[0]
            return f"The {subject} is {word} for some who dislike risk (dominance at order 2)."
        return f"No part of the {subject} is shown to be better or worse."

    def chance(self) -> str:
        """The chance of doing better, in a sentence."""
        if not ((row := self.arm.chance) and row["upper"] - row["lower"] < 1 and self.is_bounded):
            return ""
        return (
            f"A treated row does better than a random control {row['estimate']:.0%} of the time "
            f"({row['lower']:.0%} to {row['upper']:.0%}), counting ties as half."
        )

    def tail(self, row: dict[str, Any]) -> str:
        """For a gain or a loss that shows in a tail."""
        if row["tail"] is None:
            return ""
        end, (low, high) = row["tail"]
        more = (row["finding"] == "lost") == ((end == "lower") == (self.arm.sign > 0))
        where = f"{number(high)} or less" if end == "lower" else f"over {number(low)}"
        if end == "lower" and self.arm.sign < 0:
            where = f"under {number(high)}"
        elif end == "upper" and self.arm.sign < 0:
            where = f"{number(low)} or more"
        return f"{'more' if more else 'fewer'} have {self.outcome} of {where}"

    def subgroups(self, *whose: bool) -> list[str]:
        """A sentence for the first subgroup of each finding, naming the outcome and arm or not."""
        firsts = {row["finding"]: row for row in reversed(self.arm.subgroups)}
        places: dict[str, list[dict[str, Any]]] = {}
        for row in (firsts[finding] for finding in _DID if finding in firsts):
            if row["description"] != EVERYONE:
                places.setdefault(row["description"], []).append(row)
        sentences = []
        for place, rows in places.items():
            row, did = rows[0], in_words(_DID[each["finding"]] for each in rows)
            about = f" in {self.outcome}" * whose[0] + f" with {self.treated}" * whose[1]
            tail = f", in that {tail}" if (tail := self.tail(row)) else ""
            precision = self.precision(row)
            sentences.append(
                f"The {row['rows']:,} rows with {place} {did}{about}{tail}: their mean effect is "
                f"{self.size(row['estimate'], precision)}{' points' * (self.unit > 1)} "
                f"({self.interval(row, precision=precision)})."
            )
        return sentences

    def precision(self, row: Any) -> float:
        """About a standard error of a subgroup's effect or a quantile's."""
        width = row["upper"] - row["lower"]
        return float(max(width / 4, self.mean["se"]) if math.isfinite(width) else self.mean["se"])


def words_of(findings: Findings) -> list[Words]:
    return [Words(arm, findings.labels, findings.family) for arm in findings.arms]


def sentences(findings: Findings, most: int | None = None) -> list[str]:
    """The findings: of at most so many effects, and of as many subgroups."""
    words, several = words_of(findings), len(findings.arms) > 1
    told = words
    if most is not None and len(words) > most:
        found = (each for each in words if each.is_shown)
        told = sorted(found, key=lambda each: each.mean["pvalue"])[:most]
    lines = [each.effect() for each in words if each in told]
    if len(told) < len(words):
        count = sum(each.is_shown for each in words)
        lines.append(
            f"{count or 'None'} of the {len(words)} mean effects of "
            f"{findings.labels.name(words[0].arm.groups[0])} {'is' if count < 2 else 'are'} shown, "
            "once their number is allowed for."
        )
    # With several comparisons the table has the verdicts, so only a surprise needs a sentence.
    shapes = [each for each in words if not several or most is None or _surprises(each)]
    whose = len({each.treated for each in words}) > 1
    lines += [line for each in shapes[:most] if (line := each.distribution(whose))]
    if not several:
        lines += filter(None, [words[0].chance()])
    if findings.sides and any(each.is_bounded for each in words):
        outcomes = len(findings.outcome_names) > 1
        named = [line for each in words for line in each.subgroups(outcomes, whose)]
        lines += named[:most] or ["No particular subgroup is shown to have gained or lost."]
        if not named and any(arm.subgroups for arm in findings.arms):
            lines[-1] = "No subgroup is shown to differ from the average."
        if len(named[:most]) < len(named):
            lines.append(f"subgroups() lists {len(named) - len(named[:most])} more.")
    return lines + (_of_instrument(findings, words) if findings.validity else [])


def _of_instrument(findings: Findings, words: list[Words]) -> list[str]:
    """Who complies, what the offer itself did, and whether the instrument passes its test."""
    first = next(each for each in words if each.arm.fit is findings.fullest)
    settings, share = first.arm.fit.settings, first.mean["complier_share"]
    name, label = settings["instrument"], settings["offer"]
    offer = findings.labels.word(name, label) or (label == 1 and findings.labels.names.get(name))
    offer = offer or findings.labels.group(name, label)
    told = f"The compliers are those whom the offer ({offer}) moves to take the treatment"
    told += f": about {share:.{0 if share > 0.095 else 1}%} of all." if share > 0 else "."
    if len(words) == 1:
        precision = first.offer["se"]
        told += (
            f" The offer's own effect is {first.size(first.offer['estimate'], precision)}"
            f"{first.units} ({first.interval(first.offer, 1, precision)})."
        )
    assert findings.validity is not None
    pvalue = findings.validity.pvalue
    shown = f"(p {'= ' * (pvalue >= 0.001)}{shown_pvalue(pvalue)})"
    if pvalue <= ALPHA:
        return [told, f"The data contradict the instrument {shown}, so doubt all of this."]
    return [told, f"The instrument passes its test {shown}, which does not prove it valid."]


def which_is_better(findings: Findings) -> str:
    spoken = {each.outcome: each.spoken for each in words_of(findings)}
    if len(spoken) == 1:
        return next(iter(spoken.values())).better
    lower = [name for name, each in spoken.items() if each.prefers_lower]
    if len(lower) in (0, len(spoken)):
        return f"{'Lower' if lower else 'Higher'} values count as better."
    return f"Lower values count as better for {in_words(lower, 4)}, and higher ones for the rest."


def _surprises(words: Words) -> bool:
    verdict = words.arm.dominance[0]["verdict"]
    return verdict == CROSSING or (verdict != NOTHING and not words.is_shown)


def effects_table(findings: Findings) -> pd.DataFrame:
    """A row for each comparison, with its verdict at order 1."""
    words, rows = words_of(findings), []
    for each in words:
        mean, row = each.mean, {"outcome": _measured(each), "arm": each.short}
        row |= {name: each.size(mean[name]) for name in ("treated", "control")}
        row |= {"effect": each.size(mean["estimate"]), "95% interval": each.interval(mean)}
        if each.offer:
            row["offer's effect"] = each.size(each.offer["estimate"], each.offer["se"])
        row["adjusted p" if findings.family > 1 else "p"] = shown_pvalue(mean["adjusted_pvalue"])
        row["does better"] = f"{chance['estimate']:.0%}" if (chance := each.arm.chance) else "-"
        rows.append(row | {"distribution": each.arm.dominance[0]["verdict"]})
    return _without_constants(pd.DataFrame(rows))


def _measured(words: Words) -> str:
    return words.outcome + {"mean": "", "share": " (%)", "mean rank": " (rank)"}[words.arm.measure]


def _without_constants(table: pd.DataFrame) -> pd.DataFrame:
    """Without the arm or the outcome, where only the other varies."""
    spare = [name for name in ("arm", "outcome") if table[name].nunique() == 1]
    return table.drop(columns=spare[:1])


def quantiles_table(words: Words, qte: pd.DataFrame | None) -> pd.DataFrame:
    """The mean and any quantiles of one comparison."""
    rows = {_measured(words) if qte is None else "mean": words.mean}
    if qte is not None:
        rows |= {f"{row['prob']:.0%} quantile": row for row in qte.to_dict("records")}
    lines = [
        [
            name,
            *(words.size(row[key]) for key in ("treated", "control", "estimate")),
            words.interval(row),
            shown_pvalue(row["adjusted_pvalue"]) if "pvalue" in row else "",
        ]
        for name, row in rows.items()
    ]
    heads = "", words.treated, words.control, "effect", "95% interval", "p"
    return pd.DataFrame(lines, columns=list(heads))


def measures_table(words: Words, measures: pd.DataFrame) -> pd.DataFrame:
    """Of one comparison, without the mean. Shares are in percent."""
    lines = []
    for name, row in measures.drop("mean", errors="ignore").iterrows():
        word = _MEASURES[str(name)]
        unit, width = 100 if word.endswith("%") else 1, row["upper"] - row["lower"]
        precision = 1.0 if unit > 1 else width / 4
        *cells, low, high = (
            rounded(unit * row[key], precision)
            for key in ("treated", "control", "estimate", "lower", "upper")
        )
        interval = f"{low} to {high}".replace("-infinity to infinity", "unbounded")
        lines.append([word, *cells, interval, shown_pvalue(row["pvalue"])])
    heads = "", words.treated, words.control, "effect", "95% interval", "p"
    return pd.DataFrame(lines, columns=list(heads))


def dominance_table(findings: Findings) -> pd.DataFrame:
    rows = [
        {"outcome": each.outcome, "arm": each.treated, "order": order, "verdict": row["verdict"]}
        | {f"p, {word}": shown_pvalue(row[f"pvalue_{word}"]) for word in ("worse", "better")}
        | {"strongest": each.evidence(row)}
        for each in words_of(findings)
        for order, row in enumerate(each.arm.dominance, 1)
        if row["verdict"] != UNDEFINED
    ]
    return _without_constants(pd.DataFrame(rows))


def subgroups_table(findings: Findings) -> pd.DataFrame | None:
    rows = [
        {"outcome": _measured(each), "arm": each.treated, "subgroup": row["description"]}
        | {"finding": f"{row['finding']} ({tail})" if (tail := each.tail(row)) else row["finding"]}
        | {"rows": f"{row['rows']:,}", "effect": each.size(row["estimate"], each.precision(row))}
        | {"interval": each.interval(row, 1, each.precision(row)), "p": shown_pvalue(row["pvalue"])}
        for each in words_of(findings)
        for row in each.arm.subgroups
    ]
    if not rows:
        return None
    spare = {"outcome": len(findings.outcome_names), "arm": len({a.groups for a in findings.arms})}
    return pd.DataFrame(rows).drop(columns=[name for name, count in spare.items() if count == 1])
