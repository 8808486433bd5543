"""The test's own arguments, and the choice of method."""

from dataclasses import dataclass
from typing import Any

from .._arguments import check_choice, check_integer, is_number, listing
from .._errors import ArgumentError, DataError
from .checks import both_rare
from .columns import MAX_POINTS
from .conditioning import Triple

MAX_CONTINUOUS_Z, MAX_NEIGHBORS = 10, 5000


@dataclass(frozen=True)
class Options:
    """The method's own arguments, checked as far as they can be without the data."""

    method: str = "auto"
    statistic: str = "cvm"
    rectangles: Any = None
    points: Any = None
    neighbors: int | None = None
    kernel: str = "uniform"
    refit: Any = None

    def __post_init__(self) -> None:
        check_choice("method", self.method, ("auto", "rectangle", "residual"))
        check_choice("statistic", self.statistic, ("cvm", "ks"))
        check_choice("kernel", self.kernel, ("uniform", "epanechnikov"))
        if is_number(self.points):
            vars(self)["points"] = check_integer("points", self.points, 1, MAX_POINTS)
        if self.neighbors is not None:
            vars(self)["neighbors"] = check_integer("neighbors", self.neighbors, 2, MAX_NEIGHBORS)
        if not (self.refit is None or callable(self.refit)):
            raise ArgumentError(f"refit must be a function; got {self.refit!r:.60}.")
        if self.method == "residual" and self._bootstrapped:
            raise ArgumentError(
                "refit and kernel belong to the local bootstrap, which method='residual' does not "
                "use. Leave them out, or use method='rectangle'."
            )

    @property
    def _bootstrapped(self) -> bool:
        return self.refit is not None or self.kernel != "uniform"

    def method_for(self, triple: Triple) -> str:
        names = [variable.name for variable in triple.continuous]
        most = 1 if self.method == "residual" else MAX_CONTINUOUS_Z
        if len(names) > most:
            other = "use method='rectangle', or " if self.method == "residual" else ""
            raise DataError(
                f"Z has {len(names)} continuous variables ({listing(names)}), and this method "
                f"cannot hold its level with more than {most}: {other}condition on one index of "
                "them, such as a propensity score."
            )
        if self.method != "auto":
            return self.method
        plain = not self.rectangles and not self._bootstrapped
        return "residual" if plain and len(names) == 1 and not both_rare(triple) else "rectangle"
