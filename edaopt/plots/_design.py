"""A design's points, for every pair of factors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from edaopt._sheets._factors import Factors
from edaopt._validation import check_integer
from edaopt.plots._axes import (
    add_panel,
    choose_names,
    get_axes,
    label_ticks,
    looks_logarithmic,
    plain_text,
    wrap,
)
from edaopt.space._space import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_FACTORS = 8
MAX_TICKED_LEVELS = 6
MAX_NAMED_LEVELS = 20
_PANEL_INCHES = 1.6
_PANEL_BOX = (0, 0, 0.92, 0.92)
_TICK_ROOM = 16
_OLD_COLOR, _NEW_COLOR = "darkgrey", "C0"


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
    names = list(table)[:MAX_FACTORS] if columns is None else columns
    names = choose_names("columns", names, table, "a column of the design")
    if not 1 <= len(names) <= MAX_FACTORS:
        raise ValueError(f"Choose 1 to {MAX_FACTORS} columns of the design, got {len(names)}.")
    shown = [_column(name, table[name], _label_order(design, name, columns)) for name in names]
    n, n_existing = len(shown[0].values), check_integer("n_existing", n_existing, 0)
    if n_existing > n:
        raise ValueError(f"n_existing is {n_existing}, but the design has only {n} rows.")
    if len(shown) == 1:
        shown.append(_Column("run", np.arange(n, dtype=float), {}))
    side = len(shown) - 1
    ax = get_axes(ax, (_PANEL_INCHES * (side + 2),) * 2)
    size = float(np.clip(2500 / (max(n, 1) * side), 2, 36 / side**0.5))
    if side == 1:
        _panel(ax, shown[0], shown[1], n_existing, size)
    else:
        _grid(ax, shown, n_existing, size)
    if n_existing:
        from matplotlib.patches import Patch

        keys = [Patch(color=_OLD_COLOR, label="existing"), Patch(color=_NEW_COLOR, label="new")]
        ax.legend(handles=keys, loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)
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


def _label_order(design: Any, name: Any, columns: Any) -> list[str]:
    """The declared order of a column's labels; empty if there is none."""
    if isinstance(columns, Mapping):
        return Factors({name: columns[name]}).label_order().get(str(name), [])
    if hasattr(design, "columns") and hasattr(design[name].dtype, "categories"):
        return [str(label) for label in design[name].dtype.categories]
    return getattr(design, "attrs", {}).get("levels", {}).get(str(name), [])


def _column(key: Any, values: Array, order: list[str]) -> _Column:
    name = f"x{key}" if isinstance(key, int) else plain_text(wrap(key))
    if values.dtype.kind not in "iuf":
        cells = [str(value) for value in values]
        present = set(cells)
        labels = [label for label in dict.fromkeys([*order, *sorted(present)]) if label in present]
        places = {label: place for place, label in enumerate(labels)}
        ticks: dict[float, str] = dict(enumerate(labels)) if len(labels) <= MAX_NAMED_LEVELS else {}
        return _Column(name, np.array([places[cell] for cell in cells]), ticks)
    values = values.astype(float)
    levels = np.unique(values[np.isfinite(values)])
    if len(levels) <= min(MAX_TICKED_LEVELS, len(values) / 2):
        return _Column(name, values, {level: f"{level:g}" for level in levels})
    return _Column(name, values, {}, "log" if looks_logarithmic(levels) else "linear")


def _grid(ax: Axes, shown: list[_Column], n_existing: int, size: float) -> None:
    ax.set_axis_off()
    side = len(shown) - 1
    for row, y in enumerate(shown[1:]):
        for column, x in enumerate(shown[: row + 1]):
            panel = add_panel(ax, (side, side), row, column, _PANEL_BOX)
            _panel(panel, x, y, n_existing, size)
            panel.tick_params(labelsize="small", labelleft=column == 0, labelbottom=row == side - 1)
            panel.yaxis.label.set_visible(column == 0)
            panel.xaxis.label.set_visible(row == side - 1)


def _panel(ax: Axes, x: _Column, y: _Column, n_existing: int, size: float) -> None:
    points = np.column_stack([x.values, y.values])
    # The new marker counts every run at its place, so it shows as a ring around the old ones.
    for runs, colour in ((points, _NEW_COLOR), (points[:n_existing], _OLD_COLOR)):
        places, counts = np.unique(runs, axis=0, return_counts=True)
        if len(places):
            ax.scatter(places[:, 0], places[:, 1], np.minimum(size * counts, 400), colour, lw=0)
    ax.set(xscale=x.scale, yscale=y.scale, xlabel=x.name, ylabel=y.name)
    ax.margins(0.12)
    ax.minorticks_off()
    for axis, ticks in ((ax.xaxis, x.ticks), (ax.yaxis, y.ticks)):
        if ticks:
            label_ticks(axis, ticks, ticks.values(), _TICK_ROOM)
