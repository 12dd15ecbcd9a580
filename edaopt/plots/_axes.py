"""What every plot needs: axes to draw on, and labels that stay text and fit."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LINE_LENGTH = 18
_MAX_LINES = 4


def get_axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.2)) -> Axes:
    """The caller's axes, or new ones of the given size in inches."""
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need matplotlib: pip install matplotlib") from error
    return pyplot.subplots(figsize=size, layout="constrained")[1]


def plain_text(label: Any) -> str:
    """A label that matplotlib draws as written, dollar signs included."""
    text = str(label).replace("$", r"\$")
    # A legend drops a label that starts with an underscore.
    return f"\N{ZERO WIDTH SPACE}{text}" if text.startswith("_") else text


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
