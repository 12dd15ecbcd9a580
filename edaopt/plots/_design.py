"""A design's points, for every pair of factors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from edaopt._sheets._factors import Factors
from edaopt._validation import check_integer, check_names
from edaopt.plots._axes import get_axes, plain_text, shorten, wrap
from edaopt.space._space import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

MAX_FACTORS = 8
MAX_TICKED_LEVELS = 6
MAX_NAMED_LEVELS = 20
MAX_TICK_LENGTH = 18


class _Column(NamedTuple):
    name: str
    values: Array
    ticks: dict[float, str]  # empty for a continuous factor
    scale: str = "linear"


def plot_design(
    design: Any,
    *,
    columns: Sequence[Any] | Mapping[Any, Any] | None = None,
    n_existing: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """Scatter a design's runs for each pair of factors.

    Where runs coincide, as they do for two discrete factors, the marker's area counts them.

    Parameters
    ----------
    design : pandas.DataFrame or array_like of shape (n, d)
    columns : sequence or dict, optional
        Up to eight factors to show, by name or, for an array, by index. The first eight by default.
        Labels keep the order that `design` or a pandas categorical gave them. A file forgets
        it; pass the dict of factors here to restore it.
    n_existing : int, default 0
        Draw this many leading rows in grey, to show what an extension added.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
        With three factors or more, the panels are its ``child_axes``.

    Examples
    --------
    >>> from edaopt.plots import plot_design
    >>> from edaopt.qmc import design
    >>> runs = design({"heat": (150, 220), "flour": ["rye", "wheat"]}, 10, rng=0)
    >>> plot_design(runs).get_ylabel()
    'flour'
    """
    table = _table(design)
    names = _chosen(table, columns)
    shown = [_column(name, table[name], _label_order(design, name, columns)) for name in names]
    n = len(shown[0].values)
    if check_integer("n_existing", n_existing, 0) > n:
        raise ValueError(f"n_existing is {n_existing}, but the design has only {n} rows.")
    if len(shown) == 1:
        shown.append(_Column("run", np.arange(n, dtype=float), {}))
    side = len(shown) - 1
    longest_tick = max((len(tick) for c in shown for tick in c.ticks.values()), default=0)
    margin = 1.2 + 0.08 * longest_tick + 0.2 * max(c.name.count("\n") for c in shown)
    ax = get_axes(ax, (max(5.0, margin + 1.6 * side),) * 2)
    size = float(np.clip(2500 / (max(n, 1) * side), 1.5, 36 / side**0.5))
    if side == 1:
        handles = _panel(ax, shown[0], shown[1], int(n_existing), size)
    else:
        handles = _grid(ax, shown, int(n_existing), size)
    if n_existing:
        place = (
            {"loc": "upper right"}
            if side > 1
            else {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": 2}
        )
        ax.legend(handles, ["existing", "new"], frameon=False, **place)
    if columns is None and len(table) > MAX_FACTORS:
        ax.set_title(f"The first {MAX_FACTORS} of {len(table)} factors")
    return ax


def _table(design: Any) -> dict[Any, Array]:
    if hasattr(design, "columns"):
        return {name: np.asarray(design[name]) for name in design.columns}
    array = np.asarray(design)
    if array.ndim != 2:
        raise ValueError(f"design must be a DataFrame or have shape (n, d), got {array.shape}.")
    return dict(enumerate(array.T))


def _chosen(table: dict[Any, Array], columns: Any) -> list[Any]:
    names = list(table)[:MAX_FACTORS] if columns is None else columns
    names = [names] if isinstance(names, str) else list(names)
    if not 1 <= len(names) <= MAX_FACTORS:
        raise ValueError(f"Choose 1 to {MAX_FACTORS} columns of the design, got {len(names)}.")
    check_names("columns", names, table, "a column of the design")
    return names


def _label_order(design: Any, name: Any, columns: Any) -> list[str]:
    """The declared order of a column's labels; empty if there is none."""
    if isinstance(columns, Mapping):
        return Factors({name: columns[name]}).label_order().get(str(name), [])
    if hasattr(design, "columns") and hasattr(design[name].dtype, "categories"):
        return [str(label) for label in design[name].dtype.categories]
    return getattr(design, "attrs", {}).get("levels", {}).get(str(name), [])


def _column(key: Any, values: Array, order: list[str]) -> _Column:
    name = f"x{key}" if isinstance(key, int) else plain_text("\n".join(wrap(key)))
    if values.dtype.kind not in "iuf":
        cells = [str(value) for value in values]
        present = set(cells)
        labels = [label for label in dict.fromkeys([*order, *sorted(present)]) if label in present]
        places = {label: place for place, label in enumerate(labels)}
        codes = np.array([places[cell] for cell in cells])
        named = enumerate(labels if len(labels) <= MAX_NAMED_LEVELS else [])
        ticks: dict[float, str] = {
            i: plain_text(shorten(text, MAX_TICK_LENGTH)) for i, text in named
        }
        return _Column(name, codes.astype(float), ticks)
    values = values.astype(float)
    levels = np.unique(values[np.isfinite(values)])
    if len(levels) <= min(MAX_TICKED_LEVELS, len(values) / 2):
        return _Column(name, values, {level: f"{level:g}" for level in levels})
    return _Column(name, values, {}, "log" if _looks_logarithmic(levels) else "linear")


def _looks_logarithmic(levels: Array) -> bool:
    """Whether sorted values span decades, and are more evenly spaced in their logarithms."""
    if len(levels) < 3 or not 0 < 30 * levels[0] < levels[-1]:
        return False
    even = np.arange(len(levels))
    return bool(np.corrcoef(even, np.log(levels))[0, 1] > np.corrcoef(even, levels)[0, 1])


def _grid(ax: Axes, shown: list[_Column], n_existing: int, size: float) -> list[Any]:
    ax.set_axis_off()
    side = len(shown) - 1
    for row, y in enumerate(shown[1:]):
        for column, x in enumerate(shown[: row + 1]):
            corner = (column / side, (side - 1 - row) / side)
            panel = ax.inset_axes((*corner, 0.92 / side, 0.92 / side))
            handles = _panel(panel, x, y, n_existing, size)
            panel.tick_params(labelsize="small", labelleft=column == 0, labelbottom=row == side - 1)
            panel.yaxis.label.set_visible(column == 0)
            panel.xaxis.label.set_visible(row == side - 1)
    return handles


def _panel(ax: Axes, x: _Column, y: _Column, n_existing: int, size: float) -> list[Any]:
    from matplotlib.lines import Line2D

    points = np.column_stack([x.values, y.values])
    # The new marker counts every run at its place, so it shows as a ring around the old ones.
    for runs, colour in ((points, "C0"), (points[:n_existing], "0.7")):
        places, counts = np.unique(runs, axis=0, return_counts=True)
        if len(places):
            areas = np.minimum(size * counts, 400)
            ax.scatter(places[:, 0], places[:, 1], areas, color=colour, linewidths=0)
    ax.set(xscale=x.scale, yscale=y.scale, xlabel=x.name, ylabel=y.name)
    ax.margins(0.2 if x.ticks else 0.12, 0.2 if y.ticks else 0.06)
    _set_ticks(ax.xaxis, x)
    _set_ticks(ax.yaxis, y)
    return [Line2D([], [], marker="o", linestyle="", color=colour) for colour in ("0.7", "C0")]


def _set_ticks(axis: Axis, column: _Column) -> None:
    from matplotlib.ticker import NullLocator

    axis.set_minor_locator(NullLocator())
    if column.ticks:
        crowded = axis is axis.axes.xaxis and sum(map(len, column.ticks.values())) > 14
        slant: dict[str, Any] = {"rotation": 40, "ha": "right"} if crowded else {}
        axis.set_ticks(list(column.ticks), list(column.ticks.values()), **slant)
