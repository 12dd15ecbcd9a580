"""What every plot needs: axes to draw on, and labels that stay text and fit."""

from __future__ import annotations

import textwrap
from collections.abc import Collection, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from edaopt._validation import check_names
from edaopt.space._space import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

# In characters
_LINE_LENGTH, _NAME_LENGTH = 18, 60
_LOG_SPAN = 30
_SLANTED: dict[str, Any] = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}


def require_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError as error:
        raise ImportError("Plots need matplotlib: pip install matplotlib") from error


def get_axes(ax: Axes | None, size: tuple[float, float] | None = None) -> Axes:
    """The caller's axes, or new ones of the given size in inches."""
    if ax is not None:
        return ax
    require_matplotlib()
    from matplotlib import pyplot

    return pyplot.subplots(figsize=size, layout="constrained")[1]


def add_panel(
    ax: Axes, shape: tuple[int, int], row: int, column: int, box: tuple[float, ...]
) -> Axes:
    """Axes in a cell of a grid over ``ax``. ``box`` has their bounds, as shares of the cell."""
    down, across = shape
    bounds = np.add(box, (column, down - 1 - row, 0, 0)) / (across, down, across, down)
    return ax.inset_axes(tuple(bounds))


def apply_style(ax: Axes) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.3)


def choose_names(argument: str, names: Any, known: Iterable[Any], what: str) -> list[Any]:
    """One name or several as a list, each of which must be ``what``."""
    chosen = [names] if isinstance(names, str) else list(names)
    check_names(argument, chosen, known, what)
    return chosen


def looks_logarithmic(levels: Array) -> bool:
    """Whether sorted values span decades, and are more evenly spaced in their logarithms."""
    if len(levels) < 3 or not 0 < _LOG_SPAN * levels[0] < levels[-1]:
        return False
    even = np.arange(len(levels))
    return bool(np.corrcoef(even, np.log(levels))[0, 1] > np.corrcoef(even, levels)[0, 1])


def label_ticks(axis: Axis, places: Collection[float], labels: Iterable[Any], room: int) -> None:
    """Labels that need more than ``room`` characters side by side are slanted."""
    texts = [shorten(label, _LINE_LENGTH) for label in labels]
    crowded = axis is axis.axes.xaxis and max(map(len, texts)) * len(texts) > room
    axis.set_ticks(list(places), map(plain_text, texts), **(_SLANTED if crowded else {}))


def plain_text(label: Any) -> str:
    """A label that matplotlib draws as written, dollar signs included."""
    text = str(label).replace("$", r"\$")
    # A legend drops a label that starts with an underscore.
    return f"\N{ZERO WIDTH SPACE}{text}" if text.startswith("_") else text


def shorten(label: Any, length: int = _NAME_LENGTH) -> str:
    """A label on one line. A longer one loses its middle, since labels often differ at the end."""
    text, head = " ".join(str(label).split()), length // 2
    return text if len(text) <= length else f"{text[:head]}…{text[head + 1 - length :]}"


def wrap(name: Any) -> str:
    """A label in lines, broken at spaces and underscores; a very long one loses its middle."""
    marked = shorten(name).replace("_", "_\v")  # textwrap breaks only at white space
    return textwrap.fill(marked, _LINE_LENGTH, replace_whitespace=False).replace("\v", "")
