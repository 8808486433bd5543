"""Estimates of both potential outcomes' distributions (sections 2 to 4 and 6)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._arguments import DEFAULT_LEVEL, check_between, check_choice, check_coverage, check_integer
from .._errors import DataError
from .._glossary import with_shared_options
from .._plotting import Panel, draw_panels
from .._report import Report, describe_settings, json_ready
from .._resampling import Resampler
from .._types import FloatArray, Progress
from .._version import __version__
from . import wording
from .balance import balance, by_row
from .bands import bands, invert_bands, tail_floors
from .curves import balance_panel, estimate_panel, overlap_panel
from .density import density, mass_points
from .fit import Fit
from .influence import Curve, Distribution, Lorenz, Quantile
from .options import MAX_ORDER, check_points
from .thresholds import check_scale, choose_thresholds

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BOUNDS = ["lower", "upper", "uniform_lower", "uniform_upper"]
_SUMMARY_PROBS = (0.1, 0.25, 0.5, 0.75, 0.9)
_PLOTS = ("cdf", "density", "quantile", "qte", "lorenz", "overlap", "balance")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PotentialOutcomes:
    """The estimated distributions of an outcome with and without treatment.

    The methods return data frames with a row for each `curve` ("treated", "control" and their
    "difference") and point. `estimate` has the standard error `se`, the pointwise interval from
    `lower` to `upper`, and a band from `uniform_lower` to `uniform_upper` that holds over all of
    that curve's points at once. Every call reuses the seed.

    Attributes
    ----------
    formula : str
        The formula as it was given.
    nobs : int
        Rows used.
    n_dropped : int
        Rows dropped for a missing value.
    group_sizes : mapping
        Rows in each group, the treated first.
    overlap : mapping
        The propensity's "score_range", and each group's "effective_rows" and "largest_weight".
    scores, weights : pandas.Series
        Each row's propensity score, and its weight in its group's estimates, with mean 1 in each
        group. They have a value for every row of the data, missing where it was not used.
    seed : int
        Passing it as `rng` repeats the bands.
    settings : mapping
        The options in force, with every choice that was made for you.
    notes, warnings : tuple of str
        What else a reader should know, and the reasons, if any, to doubt the estimates.
    version : str
        The version of sdformula that computed it.
    """

    formula: str
    nobs: int
    n_dropped: int
    group_sizes: Mapping[str, int]
    overlap: Mapping[str, Any]
    seed: int
    settings: Mapping[str, Any]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    version: str = __version__
    _fit: Fit
    _threads: int = 1
    _progress: Progress = False

    @property
    def scores(self) -> pd.Series:
        """Each row's propensity score."""
        assert self._fit.scores is not None
        return by_row(self._fit, self._fit.scores, "score")

    @property
    def weights(self) -> pd.Series:
        """Each row's weight in its group's estimates."""
        first, second = (arm.weight * arm.member.sum() for arm in self._fit.arms)
        return by_row(self._fit, first + second, "weight")

    def balance(self) -> pd.DataFrame:
        """The covariates' standardised differences between the groups, before and after weighting.

        There is a row for each `term`, with its plain means among the `treated` and the `control`
        rows. `before` and `after` are differences in means, in standard deviations of the term.
        """
        return balance(self._fit)

    @with_shared_options
    def cdf(
        self,
        at: ArrayLike | None = None,
        *,
        order: int = 1,
        alpha: float | None = None,
        level: float = DEFAULT_LEVEL,
    ) -> pd.DataFrame:
        """Both distribution functions, or their integrals, and the difference.

        Parameters
        ----------
        at : array_like or None
            Outcome values; by default about 100 quantiles of the observed outcomes.
        order : int
            Integrate order - 1 times.
        """
        fit, order = self._fit, check_integer("order", order, 1, MAX_ORDER)
        points, positions = np.unique(self._points(at), return_inverse=True)
        reach = max(points[-1], fit.thresholds[-1]) - min(points[0], fit.thresholds[0])
        check_scale(fit.outcome_name, reach, order, moment=4)
        treated, control = (Distribution(arm, points, order, fit.knots) for arm in fit.arms)
        frames = self._bands(
            treated, control, check_coverage(alpha, level), tail_floors(fit.arms, points, order)
        )
        for name, frame in frames.items():
            most = 1.0 if order == 1 else math.inf
            _clip(frame, -most if name == "difference" else 0.0, most)
        return _stacked(frames, "at", points, positions)

    def density(
        self, at: ArrayLike | None = None, *, bandwidth: float | None = None
    ) -> pd.DataFrame:
        """Both densities, corrected at the boundaries, and the difference; estimates only.

        Mass points are left out, so a density integrates to the share of the other outcomes.

        Parameters
        ----------
        at : array_like or None
            Outcome values; by default 200 that span the observed outcomes.
        bandwidth : float or None
            The half-width of the biweight kernel; by default Silverman's rule, for each group.
        """
        fit = self._fit
        width = None if bandwidth is None else check_between("bandwidth", bandwidth, 0)
        even = np.linspace(fit.thresholds[0], fit.thresholds[-1], 200)
        points = even if at is None else check_points("at", at)
        if all(mass_points(arm).all() for arm in fit.arms):
            raise DataError(f"{fit.outcome_name!r} is discrete, so it has no density; use cdf().")
        treated, control = (density(arm, points, width) for arm in fit.arms)
        estimates = {"treated": treated, "control": control, "difference": treated - control}
        frames = {name: pd.DataFrame({"estimate": values}) for name, values in estimates.items()}
        return _stacked(frames, "at", points, np.arange(len(points)))

    @with_shared_options
    def quantile(
        self,
        probs: ArrayLike | None = None,
        *,
        alpha: float | None = None,
        level: float = DEFAULT_LEVEL,
    ) -> pd.DataFrame:
        """Both quantile functions and the difference.

        Where a quantile falls on a value that many rows share, such as zero earnings, the column
        `mass_point` is true, and the standard error and the bounds are missing. A uniform bound is
        infinite where the tail holds too few rows to give one.

        Parameters
        ----------
        probs : array_like or None
            Probabilities; by default 0.05, 0.1, ..., 0.95.
        """
        given = np.arange(1, 20) / 20 if probs is None else check_points("probs", probs, "quantile")
        points, positions = np.unique(given, return_inverse=True)
        treated, control = (Quantile(arm, points, self._fit.knots) for arm in self._fit.arms)
        frames = self._bands(treated, control, check_coverage(alpha, level))
        invert_bands(frames, (treated, control))
        for frame, curves in zip(
            frames.values(), ([treated], [control], [treated, control]), strict=True
        ):
            frame.loc[~np.all([c.regular for c in curves], axis=0), ["se", *_BOUNDS]] = np.nan
            frame["mass_point"] = np.any([c.on_mass_point for c in curves], axis=0)
        return _stacked(frames, "prob", points, positions)

    @with_shared_options
    def qte(
        self,
        probs: ArrayLike | None = None,
        *,
        alpha: float | None = None,
        level: float = DEFAULT_LEVEL,
    ) -> pd.DataFrame:
        """Quantile treatment effects: a row for each probability, with both quantiles.

        Mass points are marked as in `quantile`.

        Parameters
        ----------
        probs : array_like or None
            Probabilities; by default 0.05, 0.1, ..., 0.95.
        """
        curves = self.quantile(probs, alpha=alpha, level=level)
        effects = curves[curves["curve"] == "difference"].drop(columns="curve")
        for position, name in enumerate(("treated", "control"), start=1):
            effects.insert(position, name, curves["estimate"][curves["curve"] == name].to_numpy())
        return effects.reset_index(drop=True)

    @with_shared_options
    def lorenz(
        self,
        probs: ArrayLike | None = None,
        *,
        alpha: float | None = None,
        level: float = DEFAULT_LEVEL,
    ) -> pd.DataFrame:
        """Both Lorenz curves, the share of the total that the lowest have, and the difference.

        Parameters
        ----------
        probs : array_like or None
            Shares of the population; by default 0, 0.05, ..., 1.
        """
        given = np.arange(21) / 20 if probs is None else check_points("probs", probs, "lorenz")
        points, positions = np.unique(given, return_inverse=True)
        treated, control = (Lorenz(arm, points, self._fit.knots) for arm in self._fit.arms)
        frames = self._bands(treated, control, check_coverage(alpha, level))
        for name, frame in frames.items():
            _clip(frame, -1.0 if name == "difference" else 0.0, 1.0)
        return _stacked(frames, "prob", points, positions)

    def summary(self) -> str:
        """The design, the overlap and five quantile effects, as text."""
        return self._report().text()

    def to_dict(self) -> dict[str, Any]:
        """Every attribute, and the summary's effects as "qte", as values that JSON can hold."""
        public = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        return json_ready(public | {"qte": self.qte(_SUMMARY_PROBS)})

    def plot(self, ax: Any = None, *, kind: str | None = None) -> "Axes":
        """Draw the estimates with 95% bands, and return the first axes.

        Parameters
        ----------
        ax : matplotlib axes, a sequence of them, or None
            Where to draw, one panel on each; by default on a new figure.
        kind : {"cdf", "density", "quantile", "qte", "lorenz", "overlap", "balance"} or None
            One panel. By default "cdf", "qte" and, with covariates, "overlap".
        """
        kinds = ["cdf", "qte", "overlap"] if wording.population(self._fit) else ["cdf", "qte"]
        if kind is not None:
            kinds = [check_choice("kind", kind, _PLOTS)]
        return draw_panels([self._panel(each) for each in kinds], ax, self._subject())

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        return f"<PotentialOutcomes {self.formula!r}: nobs={self.nobs}>"

    def _repr_html_(self) -> str:
        return self._report().html()

    def _points(self, at: ArrayLike | None) -> FloatArray:
        if at is not None:
            return check_points("at", at)
        return choose_thresholds(self._fit.arms, 101)[0]

    def _bands(
        self, treated: Curve, control: Curve, level: float, floors: FloatArray | None = None
    ) -> dict[str, pd.DataFrame]:
        draws = self.settings["n_resamples"]
        resampler = Resampler(draws, self.seed, self._threads, self._progress)
        return bands(treated, control, self._fit.multipliers, resampler, level, floors)

    def _panel(self, kind: str) -> Panel:
        if kind == "overlap":
            return overlap_panel(self._fit)
        if kind == "balance":
            return balance_panel(self.balance())
        probs = {"quantile": np.arange(10, 91) / 100, "lorenz": np.arange(101) / 100}
        source = "quantile" if kind == "qte" else kind
        return estimate_panel(self._fit, kind, getattr(self, source)(probs.get(source)))

    def _subject(self) -> str:
        treated, control = self.group_sizes
        whom = wording.population(self._fit) or "not adjusted for covariates"
        return f"{self._fit.outcome_name} with {treated} and with {control}, {whom}"

    def _report(self) -> Report:
        effects = self.qte(_SUMMARY_PROBS).rename(columns={"estimate": "effect"}).set_index("prob")
        sizes = ", ".join(f"{size:,} with {group}" for group, size in self.group_sizes.items())
        lines = [
            ("Formula", self.formula),
            ("Outcomes", f"{self._subject()}."),
            (
                "Rows",
                f"{self.nobs:,} used ({sizes}); {self.n_dropped:,} dropped for missing values",
            ),
            ("Overlap", wording.overlap(self._fit)),
            *(("Warning", warning) for warning in self.warnings),
            *(("Note", note) for note in self.notes),
            ("Settings", describe_settings({**self.settings, "seed": self.seed})),
            ("Table", "Quantiles and their difference, with pointwise 95% intervals."),
        ]
        columns = ["treated", "control", "effect", "se", "lower", "upper", "mass_point"]
        return Report("Potential outcomes (Donald and Hsu 2014)", lines, effects[columns])


def _clip(frame: pd.DataFrame, low: float, high: float) -> None:
    """Keep bounds to possible values, but never on the wrong side of an imputed estimate."""
    estimate = frame[["estimate"]].to_numpy()
    frame[_BOUNDS] = frame[_BOUNDS].to_numpy().clip(estimate.clip(max=low), estimate.clip(min=high))


def _stacked(
    frames: dict[str, pd.DataFrame], axis: str, points: FloatArray, positions: Any
) -> pd.DataFrame:
    """One long frame, with each curve's rows in the order that the user asked for."""
    table = pd.concat([frame.iloc[positions] for frame in frames.values()], ignore_index=True)
    table.insert(0, axis, np.tile(points[positions], len(frames)))
    table.insert(0, "curve", np.repeat(list(frames), len(positions)))
    return table
