"""The compliers' two arms, from those of the offer (Imbens and Rubin 1997; Abadie 2002).

With D the treatment taken and g = 1(Y <= z), the offer's effect on D is the compliers' share s. Its
effect on D g is s F1(z), and on (1 - D) g it is -s F0(z). So each curve is again a weighted sum of
indicators, and its influence is that of the offer's effect on D (g - F1(z)) / s, or the like.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from ..._base.errors import DataError
from ..._base.storing import storable
from ..._base.types import BoolArray, FloatArray
from ..._data.formula import Sample
from ..._data.groups import Groups
from ..._inference.terms import Difference, Rows
from .arms import Adjustment, Arm, choose_knots, rearranged, weighted_arm
from .fit import Fit
from .terms import Mean, loading_lines, source_lines


@storable
@dataclass(frozen=True, eq=False, kw_only=True)
class OfferAdjustment(Adjustment):
    """Its terms are the weights and the regressors of the offer's two arms."""

    offer: tuple[Arm, Arm]

    def summed(self, rows: Rows) -> FloatArray:
        return np.vstack([source_lines(arm, rows) for arm in self.offer]).T

    def evaluated(self, rows: Rows) -> FloatArray:
        return np.vstack([loading_lines(arm, rows) for arm in self.offer]).T


def take_up(offer: Fit, taken: BoolArray) -> Difference:
    """The first stage: the offer's effect on the share who take the treatment."""
    return Difference(*(Mean(replace(arm, outcome=taken.astype(float))) for arm in offer.arms))


def complier_fit(offer: Fit, sample: Sample, groups: Groups) -> Fit:
    """`groups` are by the treatment taken. The arms' masses are rearranged, unlike the weights."""
    contrast, n = offer.arms[0].weight - offer.arms[1].weight, sample.nobs
    share = float(contrast @ groups.treated)
    if abs(share) < 1e-9:
        raise DataError(
            f"The instrument has no first stage: {groups.describe(groups.treated_label)} is just "
            f"as common with {offer.arms[0].name} as with {offer.arms[1].name}. Nobody is shown to "
            "comply, so nothing can be said about compliers."
        )
    blocks: list[FloatArray] = []
    for sign, arm in zip((1, -1), offer.arms, strict=True):
        blocks.append(-sign * np.ones((1, 1)))
        blocks += [] if arm.adjustment is None else [sign * arm.adjustment.transform]
    transform, arms = scipy.linalg.block_diag(*blocks), []
    sides = (groups.treated_label, groups.treated, 1), (groups.control_label, ~groups.treated, -1)
    for label, member, sign in sides:
        arm = weighted_arm(groups.describe(label), offer.arms[0].outcome, member, contrast)
        parts = np.empty((n, 0)), member * sign / share, transform, np.ones(n)
        adjustment = OfferAdjustment(*parts, centered=True, offer=offer.arms)
        arms.append(rearranged(replace(arm, adjustment=adjustment)))
    assert offer.groups is not None
    named = {"instrument": offer.groups.name, "offer": offer.groups.treated_label}
    return replace(
        offer,
        sample=sample,
        arms=(arms[0], arms[1]),
        knots=choose_knots(offer.arms),
        settings=offer.settings | named | {"treated": groups.treated_label},
        groups=groups,
        scales=offer.multipliers.scales,
        arm_freedoms=(),
        unseen=None,
        offer=offer,
    )


def as_estimated(arm: Arm) -> Arm:
    """With the masses that its weights give, of which some are negative."""
    own = weighted_arm(arm.name, arm.outcome, arm.member, arm.weight)
    return replace(arm, masses=own.masses)
