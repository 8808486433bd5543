"""The attributes by which maketables sets a study beside other fits in a journal's table."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from .._base.text import in_words, number
from .findings import ArmFindings, Findings
from .instrument import t_ratio
from .wording import words_of

_TOKENS = {"estimate": "b", "se": "se", "pvalue": "p", "lower": "ci95l", "upper": "ci95u"}
_TOKENS |= {"adjusted_pvalue": "p_adjusted"}


def term_names(findings: Findings, level: str = "{}[T.{}]") -> list[str]:
    """As a regression would name each arm's coefficient, after the outcome if there are several."""

    def name(arm: ArmFindings) -> str:
        variable, label, control = arm.groups
        is_dummy = (label, control) == (1, 0) and arm.fit.either is None
        term = variable if is_dummy and label is not True else level.format(variable, number(label))
        return f"{term} on {arm.outcome.name}" if len(findings.outcome_names) > 1 else term

    return [name(arm) for arm in findings.arms]


class Tabulated:
    _findings: Findings
    nobs: int
    settings: Mapping[str, Any]

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        index = pd.Index(term_names(self._findings), name="Coefficient")
        table = pd.DataFrame([arm.mean for arm in self._findings.arms], index)
        table = table[list(_TOKENS)].rename(columns=_TOKENS)
        return table.assign(t=table["b"] / table["se"])

    @property
    def __maketables_depvar__(self) -> str:
        return in_words(self._findings.outcome_names, 3)

    @property
    def __maketables_var_labels__(self) -> dict[str, str]:
        findings, labels = self._findings, dict(self._findings.labels.names)
        for term, words in zip(term_names(findings), words_of(findings), strict=True):
            arm = words.treatment if words.is_switch else words.treated
            if len(findings.outcome_names) > 1:
                labels[term] = f"{arm} on {words.outcome}"
            elif findings.labels.word(*words.arm.groups[:2]):
                labels.setdefault(term, arm)
        return labels

    @property
    def __maketables_vcov_info__(self) -> dict[str, Any]:
        cluster = self.settings.get("cluster")
        return {"vcov_type": "CR2" if cluster else "HC2", "clustervar": cluster}

    def __maketables_stat__(self, key: str) -> Any:
        cluster, alone = self.settings.get("cluster"), len(self._findings.outcome_names) == 1
        return {
            "N": self.nobs,
            "n_clusters": self.settings.get("n_clusters"),
            "se_type": f"by: {cluster}" if cluster else "hetero",
            "first_stage_f": t_ratio(self._findings.fullest) ** 2
            if self._findings.validity
            else None,
            "control_mean": self._findings.arms[0].mean["control"] if alone else None,
        }.get(key)

    @property
    def __maketables_stat_labels__(self) -> dict[str, str]:
        return {"control_mean": "Control mean", "first_stage_f": "First-stage F"}

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return ["N", "control_mean", *["first_stage_f"] * bool(self._findings.validity)]
