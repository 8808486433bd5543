"""What every plot shares. matplotlib is imported only when something is drawn."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from ._errors import ArgumentError, import_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Colours that stay apart under colour blindness: the two groups, then evidence against the null.
BLUE, ORANGE, RED, GREY = "#0072B2", "#E69F00", "#C1272D", "#777777"


class Panel(Protocol):
    """A picklable object that holds what one panel shows: a few curves, never the whole data."""

    def draw(self, ax: "Axes") -> None: ...


def literal(text: object) -> str:
    """Users' text for matplotlib, which reads "$" as mathematics and hides a label like "_a"."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def draw_panels(panels: Sequence[Panel], ax: Any = None, title: str | None = None) -> "Axes":
    """Draw side by side on a new figure, or on the axes given, one each; return the first."""
    pyplot = import_extra("matplotlib.pyplot", "plot", "Plotting")
    if ax is None:
        figure, ax = pyplot.subplots(
            1, len(panels), figsize=(5.2 * len(panels), 4.2), layout="constrained"
        )
        if title:
            figure.suptitle(literal(title), fontsize="medium", wrap=True)
    axes = list(np.ravel(ax))
    if not axes or not all(isinstance(each, pyplot.Axes) for each in axes):
        raise ArgumentError(f"ax must be matplotlib axes, one or several; got {ax!r:.60}.")
    for panel, each in zip(panels, axes, strict=False):
        panel.draw(each)
    return axes[0]
