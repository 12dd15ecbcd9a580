"""What every plot needs: axes to draw on, and labels that stay text and fit."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LINE_LENGTH = 18
_MAX_LINES = 4


def require_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError as error:
        raise ImportError("Plots need matplotlib: pip install matplotlib") from error


def get_axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.2)) -> Axes:
    """The caller's axes, or new ones of the given size in inches."""
    if ax is not None:
        return ax
    require_matplotlib()
    from matplotlib import pyplot

    return pyplot.subplots(figsize=size, layout="constrained")[1]


def label_depth_axis(ax: Axes) -> None:
    """Finish a chart whose horizontal axis is the depth of a ranked list."""
    from matplotlib.ticker import PercentFormatter

    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.set_xlabel("Share of the list contacted, best first")
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(True, alpha=0.3)
    ax.legend()


def plain_text(label: Any) -> str:
    """A label that matplotlib draws as written, dollar signs included."""
    text = str(label).replace("$", r"\$")
    # A legend drops a label that starts with an underscore.
    return f"\N{ZERO WIDTH SPACE}{text}" if text.startswith("_") else text


def shorten(label: Any, length: int) -> str:
    """A label on one line. A longer one loses its middle, since labels often differ at the end."""
    text, head = " ".join(str(label).split()), length // 2
    return text if len(text) <= length else f"{text[:head]}…{text[head + 1 - length :]}"


def wrap(name: Any) -> list[str]:
    """The lines of a label, broken at spaces and underscores; a very long one loses its middle."""
    marked = " ".join(str(name).split()).replace("_", "_\t")
    lines = [""]
    for word in marked.replace(" ", " \t").split("\t"):
        for piece in textwrap.wrap(word, _LINE_LENGTH, drop_whitespace=False):
            if len((lines[-1] + piece).rstrip()) > _LINE_LENGTH:
                lines.append("")
            lines[-1] += piece
    if len(lines) > _MAX_LINES:
        lines = [*lines[: _MAX_LINES - 2], lines[_MAX_LINES - 2].rstrip() + "…", lines[-1]]
    return [line.strip() for line in lines]
