"""The summary of `potential_outcomes`."""

from typing import TYPE_CHECKING

import pandas as pd

from .._report import Report, describe_settings, number
from . import wording

if TYPE_CHECKING:
    from .outcomes import PotentialOutcomes

SUMMARY_PROBS = (0.1, 0.25, 0.5, 0.75, 0.9)


def report(outcomes: "PotentialOutcomes") -> Report:
    sizes = ", ".join(f"{size:,} with {group}" for group, size in outcomes.group_sizes.items())
    rows = f"{outcomes.nobs:,} used ({sizes}); {outcomes.n_dropped:,} dropped for missing values"
    last, table = _table(outcomes)
    lines = [
        ("Formula", outcomes.formula),
        ("Outcomes", f"{outcomes._subject()}."),
        ("Rows", rows),
        ("Overlap", wording.overlap(outcomes._fit)),
        *(("Warning", warning) for warning in outcomes.warnings),
        *(("Note", note) for note in outcomes.notes),
        ("Settings", describe_settings({**outcomes.settings, "seed": outcomes.seed})),
    ]
    return Report("Potential outcomes (Donald and Hsu 2014)", lines + last, table)


def _table(outcomes: "PotentialOutcomes") -> tuple[list[tuple[str, str]], pd.DataFrame]:
    """The summary's last lines and its table, as suit the outcome."""
    columns = ["estimate", "se", "lower", "upper"]
    if outcomes._is_binary:
        title = f"{outcomes._means_name()}, and their difference, with 95% intervals."
        return [("Table", title)], outcomes.mean().set_index("group")[columns].rename_axis(None)
    if outcomes._is_ordinal:
        shares = wide(outcomes.cdf()).set_index("at")[:-1]
        title = "Shares at or below each level and their difference, with 95% intervals."
        table = shares[["treated", "control", *columns]]
        return [("Table", title)], table.rename(columns={"estimate": "effect"})
    means = outcomes.mean()
    told = [
        " ".join(map(number, (b, "(95% interval", low, "to", high))) + ")"
        for b, _, low, high in means[columns].to_numpy()
    ]
    lines = [
        ("Means", "; ".join(f"{told[j]} with {means['group'][j]}" for j in (0, 1)) + "."),
        ("Effect", f"{told[2]} on average, with standard error {number(means['se'][2])}."),
        ("Table", "Quantiles and their difference, with pointwise 95% intervals."),
    ]
    effects = outcomes.qte(SUMMARY_PROBS).set_index("prob")
    table = effects[["treated", "control", *columns, "mass_point"]]
    return lines, table.rename(columns={"estimate": "effect"})


def wide(curves: pd.DataFrame) -> pd.DataFrame:
    """The difference's rows, with both curves' estimates beside them."""
    effects = curves[curves["curve"] == "difference"].drop(columns="curve")
    for position, name in enumerate(("treated", "control"), start=1):
        effects.insert(position, name, curves["estimate"][curves["curve"] == name].to_numpy())
    return effects.reset_index(drop=True)
